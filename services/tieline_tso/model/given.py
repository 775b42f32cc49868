"""What a clearing starts from: the TSO's case, the offers, and the ties that are held."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from tieline.arrays import Bools, Floats
from tieline.errors import InputError
from tieline.grid import TsoCase
from tieline.lp import Expression, placement
from tieline.lp.offers import AnyOffer, CompactOffer
from tieline.protocol import Horizon
from tieline_tso.model.availability import Availability

Schedules = Mapping[str, Sequence[float]]


class Given(NamedTuple):
    case: TsoCase
    offers: dict[str, CompactOffer]  # in the order of the case
    held_mw: Floats
    losses_mw: Floats | float = 0.0  # by period and bus

    @classmethod
    def of(cls, case: TsoCase, offers: Mapping[str, AnyOffer], held: Schedules | None) -> Self:
        horizon, dsos = Horizon.of(case.profiles), [link.id for link in case.config.dso]
        for dso, offer in offers.items():
            if dso not in dsos:
                raise InputError(f"the TSO has no DSO named {dso!r}")
            offer.horizon.require_same(horizon, f"the offer of {dso}", "the TSO")
        ordered = [dso for dso in dsos if dso in offers]
        return cls(
            case,
            {dso: CompactOffer.of(offers[dso]) for dso in ordered},
            held_mw(case, ordered, held or {}),
        )

    def all_ties(self, ordered_mw: Expression) -> Expression:
        """The power of every tie, from that of the DSOs with an offer."""
        dsos = self.case.config.dso
        places = [k for k, link in enumerate(dsos) if link.id in self.offers]
        placed: Expression = ordered_mw @ placement(places, len(dsos))
        return placed + self.held_mw


def held_mw(case: TsoCase, ordered: list[str], held: Schedules) -> Floats:
    """The fixed tie schedules, with zeros for the DSOs that are ordered, or are cut off."""
    periods = case.profiles.periods
    fixed = np.zeros((periods, len(case.config.dso)))
    for k, link in enumerate(case.config.dso):
        if link.id not in ordered:
            schedule = held.get(link.id, link.fallback_schedule_mw(periods))
            if len(schedule) != periods:
                cause = f"has {len(schedule)} values for {periods} periods"
                raise InputError(f"the schedule at which {link.id} is held {cause}")
            fixed[:, k] = schedule
    return np.where(cut_off_ties(case), 0.0, fixed)


def cut_off_ties(case: TsoCase) -> Bools:
    """By period and DSO: whether outages cut its tie off from the grid."""
    buses = [case.network.bus_index(link.bus) for link in case.config.dso]
    return Availability(case).cut_off[:, buses]
