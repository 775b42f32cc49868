"""Where a failed DSO's tie is held: at `fallback_mw`, or else on the last schedule that it has."""

from collections.abc import Callable, Mapping
from functools import cache, cached_property, partial

import numpy as np
from pydantic import BaseModel

from tieline.arrays import Floats
from tieline.client import Round
from tieline.client.resources import Basis
from tieline.grid import DsoLink, Span
from tieline.grid.time.span import blend
from tieline.protocol import Offer
from tieline_service.history import Dated, covering, rounds_near
from tieline_tso.inputs.members import Member
from tieline_tso.rounds.setting import Fallback
from tieline_tso.store import TsoStore


def flowing_mw(done: Round, dso: str) -> list[float]:
    """A tie's schedule in a round that was cleared, with any shortfall that its DSO reported."""
    return list(np.add(done.tie_mw[dso], done.dsos[dso].shortfall_mw or 0.0).tolist())


class _TiePrices(BaseModel):
    """The one key of a stored clearing that a later round reads."""

    tie_prices: dict[str, list[float]]


class Fallbacks:
    """For one round. A DSO's schedules are read only if it fails."""

    def __init__(self, store: TsoStore, span: Span, members: Mapping[str, Member]) -> None:
        self._store, self._span, self._members = store, span, members
        self._round = cache(store.round)

    def links(self) -> tuple[DsoLink, ...]:
        """The ties, each with the `fallback_mw` of these periods, and 0 where it has none."""
        given = (
            (m.link, np.nan_to_num(self._given_mw(m)).tolist()) for m in self._members.values()
        )
        return tuple(link.model_copy(update={"fallback_mw": tuple(mw)}) for link, mw in given)

    def of(self, dso: str) -> Fallback:
        tie_mw = self._given_mw(self._members[dso])
        missing = np.isnan(tie_mw)
        bases = np.where(missing, "zero", "fallback_mw").astype(object)
        readers: dict[Basis, Callable[[str, str], list[float] | None]] = {
            "confirmed": self._confirmed_mw,
            "independent": self._independent_mw,
        }
        for basis, read in readers.items():
            for one in covering(self._near, self._span, partial(read, dso), missing):
                tie_mw[one.periods] = blend([(one.span, one.held)], self._span)[one.periods]
                bases[one.periods] = basis
        return Fallback(np.nan_to_num(tie_mw).tolist(), bases.tolist())

    def last_prices(self) -> dict[str, Floats]:
        """At each tie, those of the last round that was cleared for some of the periods."""
        read, missing = (
            partial(self._store.record, kind="clearing"),
            np.ones(self._span.periods, bool),
        )
        if (last := next(covering(self._near, self._span, read, missing), None)) is None:
            return {}
        prices = _TiePrices.model_validate_json(last.held).tie_prices
        return {dso: blend([(last.span, at_tie)], self._span) for dso, at_tie in prices.items()}

    @cached_property
    def _near(self) -> list[Dated]:
        return rounds_near(self._store, self._span)

    def _given_mw(self, member: Member) -> Floats:
        given = member.link.fallback_mw
        if isinstance(given, tuple):
            return blend([(member.fallback_span, given)], self._span)
        return np.full(self._span.periods, given if member.link.has_fallback else np.nan)

    def _confirmed_mw(self, dso: str, round_id: str) -> list[float] | None:
        done = self._round(round_id)
        if done and dso in done.dsos and done.dsos[dso].state in ("confirmed", "short"):
            return flowing_mw(done, dso)
        return None

    def _independent_mw(self, dso: str, round_id: str) -> list[float] | None:
        body = self._store.record(round_id, "offer", dso)
        alone = Offer.read(body).independent if body else None
        return alone.tie_mw if alone else None
