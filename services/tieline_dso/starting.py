"""The output or the charge from which each DER starts a round."""

from collections.abc import Mapping
from datetime import datetime

from tieline.client import Reading, StartingValue
from tieline.grid import Span
from tieline.grid.devices import KINDS, Device, Store
from tieline.grid.span import seconds_between
from tieline_dso.bids import Submission
from tieline_dso.model.devices import DEVICES
from tieline_dso.model.devices.base import Carried
from tieline_dso.plans import Plan, plans_over, stored_plan
from tieline_dso.store import DsoStore
from tieline_service.starting import STARTING, Seam, Told, newer_reading


def carried(device: Device) -> Carried | None:
    """The device's state, if it has one."""
    return next(kind.carried for kind in DEVICES if kind.table == KINDS[type(device)])


class Start:
    """The start of one round. `values` gathers where each DER that was asked for began."""

    def __init__(
        self, store: DsoStore, span: Span, after: str | None, measured: Mapping[str, list[Told]]
    ) -> None:
        self._time, self._measured = span.start, measured
        self.values: dict[str, StartingValue] = {}
        self._seam, self._plan = _seam(store, span, after) if after else (None, {})
        body = self._seam and store.record(self._seam.round_id, "starting")
        self._earlier = STARTING.validate_json(body) if body else {}

    def of(self, terms: Device, sent: Submission | None) -> Device:
        """The terms, from the DER's starting value and with a store's end target."""
        if (state := carried(terms)) is None:
            return terms
        told, standing = list(self._measured.get(terms.id, ())), getattr(terms, state.initial)
        is_bid = bool(sent and getattr(sent.bid, state.initial, None) is not None)
        if sent and is_bid:
            told.append(
                ("bid", Reading(unit=terms.id, value=standing, time=None, posted_at=sent.at))
            )
        renewed = state.renewed_at(terms, self._time) if state.renewed_at else None
        told = [one for one in told if not _is_void(one[1].time, renewed)]
        scheduled = self._scheduled(terms.id, state, renewed)
        own = newer_reading(told, self._time, self._seam if scheduled else None) or scheduled
        own = self.values[terms.id] = own or StartingValue(value=standing, source="file")
        least, most = state.range_of(terms)
        own.value = own.value and min(max(own.value, least), most)
        keys = {state.initial: own.value}
        if isinstance(terms, Store):
            # The target is handed down, so that no measurement and no schedule moves it.
            earlier = self._earlier.get(terms.id)
            own.final_mwh = (
                standing if not earlier or earlier.final_mwh is None else earlier.final_mwh
            )
            keys["final_mwh"] = (
                min(own.final_mwh, most) if terms.final_mwh is None else terms.final_mwh
            )
        return terms.model_copy(update=keys)

    def _scheduled(
        self, der: str, state: Carried, renewed: datetime | None
    ) -> StartingValue | None:
        if (seam := self._seam) is None:
            return None
        if values := self._plan.get(der, {}).get(state.setpoint):
            value, time = values[seam.period], seam.span.start_of(seam.period + 1)
        elif earlier := self._earlier.get(der):  # It was left out of that round, and so was idle.
            value, time = (earlier.value or 0.0) * state.lasts, seam.span.start
        else:
            return None
        return seam.value(0.0 if _is_void(time, renewed) else value)


def _is_void(time: datetime | None, renewed: datetime | None) -> bool:
    return bool(time and renewed and seconds_between(time, renewed) >= 0)


def _seam(store: DsoStore, span: Span, after: str) -> tuple[Seam | None, Plan]:
    """The order of that round or, if the DSO got none, what its DERs followed instead."""
    if (plan := stored_plan(store, "confirmed", after)) is not None and (now := store.round(after)):
        return Seam.of(after, now.call.horizon.span, now.called_at, span.start), plan
    for _, one in plans_over(store, span.part(-1, 1)):
        if now := store.round(one.round_id):
            seam = Seam.of(one.round_id, one.span, now.called_at, span.start)
            return seam._replace(source="fallback"), one.held
    for now in store.newest_first():  # They have been idle since their last order ended.
        earlier = now.call.horizon.span
        if earlier.position(span.start) > earlier.periods and (
            plan := stored_plan(store, "confirmed", now.id)
        ):
            idle = {der: own | {"p_mw": [0.0] * earlier.periods} for der, own in plan.items()}
            seam = Seam.of(now.id, earlier, now.called_at, span.start)
            return seam._replace(source="fallback"), idle
    return None, {}
