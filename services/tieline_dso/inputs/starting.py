"""The output or the charge from which each DER starts a round."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from functools import cache, partial
from math import ceil
from typing import NamedTuple

from tieline.client import DsoRound, Reading, StartingValue
from tieline.grid import Network, Span
from tieline.grid.devices import Device
from tieline.grid.devices.base import EnergyStore
from tieline_dso.inputs.bids import Submission
from tieline_dso.model.devices import DEVICES
from tieline_dso.model.devices.base import Carried, Plan
from tieline_dso.rounds.plans import Checked, plans_over, stored_plan
from tieline_dso.store import DsoStore
from tieline_service.starting import (
    STARTING,
    MeasuredState,
    Source,
    Told,
    Track,
    scheduled_value,
    starting_value,
)


def carried(device: Device) -> Carried | None:
    """The device's state, if it has one."""
    return next(kind.carried for kind in DEVICES if kind.table == device.table)


class _Followed(NamedTuple):
    """A plan that the DERs followed, which was made from the inputs at `known_at`."""

    round_id: str
    span: Span
    known_at: datetime
    source: Source
    starting: dict[str, StartingValue]
    plan: Plan

    @classmethod
    def of(cls, store: DsoStore, now: DsoRound, source: Source, plan: Plan) -> "_Followed":
        starting = STARTING.validate_json(store.record(now.id, "starting") or "{}")
        return cls(now.id, now.call.horizon.span, now.called_at, source, starting, plan)

    def track(self, der: str, state: Carried) -> Track | None:
        initial, values = self.starting.get(der), self.plan.get(der, {}).get(state.setpoint)
        if initial and not values:  # It was left out of that plan, and so was idle.
            values = [(initial.value or 0.0) * state.lasts] * self.span.periods
        if not values:
            return None
        return Track(self.round_id, self.span, self.known_at, self.source, initial, values)


class Start:
    """The start of one round. `values` gathers where each DER that was asked for began."""

    def __init__(
        self, store: DsoStore, span: Span, after: str | None, measured: Mapping[str, list[Told]]
    ) -> None:
        self._time, self._measured = span.start, measured
        self.values: dict[str, StartingValue] = {}
        self._followed = _followed(store, span, after) if after else None
        self._in_force = cache(partial(_in_force, store, span, None))

    def of(self, filed: Device, terms: Device, sent: Submission | None) -> Device:
        """The terms with a bid, from the DER's starting value and with a store's end target."""
        if (state := carried(terms)) is None:
            return terms
        told, standing = list(self._measured.get(terms.id, ())), getattr(terms, state.initial)
        if sent and sent.taken_for and getattr(sent.bid, state.initial, None) is not None:
            times = {"time": None, "posted_at": sent.at, "taken_for": sent.taken_for}
            told.append(("bid", Reading(unit=terms.id, value=standing, **times)))
        began = self.values[terms.id] = self._value(
            terms, state, told, getattr(filed, state.initial)
        )
        least, most = state.range_of(terms)
        began.value = began.value and min(max(began.value, least), most)
        keys = {state.initial: began.value}
        if isinstance(terms, EnergyStore):
            # The target is handed down, so that no measurement and no schedule moves it.
            earlier = self._followed and self._followed.starting.get(terms.id)
            began.final_mwh = (
                standing if not earlier or earlier.final_mwh is None else earlier.final_mwh
            )
            keys["final_mwh"] = (
                min(began.final_mwh, most) if terms.final_mwh is None else terms.final_mwh
            )
        return terms.model_copy(update=keys)

    def with_steps(self, network: Network) -> Network:
        """With each regulator and capacitor where the plan that was followed has left it."""
        if not (network.unbalanced and network.unbalanced.steps):
            return network
        followed, steps = self._followed or self._in_force(self._time), []
        passed = ceil(followed.span.position(self._time)) if followed else 0
        for one in network.unbalanced.steps:
            began = followed and followed.starting.get(one.id)
            planned = (
                followed.plan.get(one.id, {}).get("steps", [])[: max(passed, 0)] if followed else []
            )
            if followed and planned:
                began = StartingValue(
                    value=planned[-1], source=followed.source, round_id=followed.round_id
                )
            began = self.values[one.id] = began or StartingValue(value=one.position, source="file")
            steps.append(
                one._replace(position=min(max(int(began.value or 0), one.least), one.most))
            )
        return replace(network, unbalanced=replace(network.unbalanced, steps=tuple(steps)))

    def _value(
        self, terms: Device, carried: Carried, told: list[Told], filed: float | None
    ) -> StartingValue:
        start, renewed_at = self._time, carried.renewed_at
        state = MeasuredState(carried.lasts, renewed_at(terms, start) if renewed_at else None)

        def track_at(time: datetime) -> Track | None:
            followed = self._in_force(time)
            return followed.track(terms.id, carried) if followed else None

        before = self._followed.track(terms.id, carried) if self._followed else None
        began = scheduled_value(before, start, state) if before else None
        began = began or StartingValue(value=filed, source="file")
        if not told:
            return began
        before = before or track_at(start)
        return starting_value(told, start, state, otherwise=began, before=before, track_at=track_at)


def _followed(store: DsoStore, span: Span, after: str) -> _Followed | None:
    """The order of that round or, if the DERs followed something else, that.

    If the round starts later than this one, the one that it followed stands in.
    """
    now = store.round(after)
    while now and (position := now.call.horizon.span.position(span.start)) <= 0:
        earlier = store.round(now.call.after_round_id or "") if position else None
        if earlier is None or earlier.called_at >= now.called_at:
            rerun = _Followed.of(store, now, "schedule", {})
            if rerun.starting:
                return rerun
            break
        now = earlier
    found = _in_force(store, span, now.id if now else None, span.start)
    has_gap = not found or found.span.position(span.start) > found.span.periods
    if now and has_gap and (plan := stored_plan(store, "confirmed", now.id)) is not None:
        return _Followed.of(store, now, "end-state", plan)
    if found and found.source == "schedule" and not (now and found.round_id == now.id):
        return found._replace(source="fallback")
    return found


def _in_force(store: DsoStore, span: Span, up_to: str | None, time: datetime) -> _Followed | None:
    """What the DERs followed just before a time, of all that was planned up to some round."""
    period = span.part(ceil(span.position(time)) - 1, 1)
    source, one = next(plans_over(store, period, up_to), (None, None))
    ordered_in = one.round_id if one and source == "confirmed" else None
    for serial, checked in store.checks(ordered_in, up_to):
        if checked.covers(period).all():
            check = Checked.model_validate_json(store.check(serial))
            made_at, starting = check.made_at, check.starting
            return _Followed(check.round_id, checked, made_at, "fallback", starting, check.plan)
    if one and (now := store.round(one.round_id)):
        return _Followed.of(store, now, "schedule" if ordered_in else "fallback", one.held)
    for now in store.newest_first():  # They have been idle since their last order ended.
        earlier = now.call.horizon.span
        if earlier.position(time) > earlier.periods and (
            plan := stored_plan(store, "confirmed", now.id)
        ):
            idle = {der: series | {"p_mw": [0.0] * earlier.periods} for der, series in plan.items()}
            return _Followed.of(store, now, "fallback", idle)
    return None
