"""All that a round takes from the TSO's side, as it is when the round starts."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from tieline.arrays import Floats
from tieline.client import StartingValue
from tieline.client.resources import Basis
from tieline.grid import TsoCase


class Fallback(NamedTuple):
    """Where a DSO's tie is held in each period if it has no usable offer, and why there."""

    tie_mw: list[float]
    basis: list[Basis]


class Setting(NamedTuple):
    case: TsoCase  # over the round's periods, from its starting outputs
    starting: dict[str, StartingValue]  # by generator row, from 1
    fallback: Callable[[str], Fallback]
    last_prices: Mapping[str, Floats] = {}  # at each tie, with NaN where no round has any

    @classmethod
    def of(cls, case: TsoCase) -> "Setting":
        """For a round that follows no other."""
        links, periods = {link.id: link for link in case.config.dso}, case.profiles.periods

        def fallback(dso: str) -> Fallback:
            basis: Basis = "fallback_mw" if links[dso].has_fallback else "zero"
            return Fallback(list(links[dso].fallback_schedule_mw(periods)), [basis] * periods)

        return cls(case, {}, fallback)
