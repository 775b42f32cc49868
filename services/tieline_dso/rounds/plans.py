"""What the DERs follow: a confirmed order, or else the last schedule that covers each period.

It is the rule by which the TSO holds the tie, so the two agree while they cannot talk.
"""

from collections.abc import Iterator
from datetime import UTC, datetime
from functools import partial
from itertools import accumulate
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, TypeAdapter

from tieline.client import DsoRound, Setpoints, StartingValue
from tieline.client.dso_resources import ShedMw
from tieline.grid import Span
from tieline.protocol import Horizon
from tieline.protocol.call import OFFER_SHARE
from tieline_dso.model import Delivery
from tieline_dso.model.devices.base import Plan, plan_of
from tieline_dso.store import DsoStore
from tieline_service.history import Found, covering, rounds_near
from tieline_service.problems import found

Source = Literal["confirmed", "independent"]
SOURCES: tuple[Source, ...] = ("confirmed", "independent")
PLAN = TypeAdapter(Plan)
_POSITIONS = ("voltage_pu", "steps")
_ORDER_OVER_OFFER = (
    1 - OFFER_SHARE
) / OFFER_SHARE  # An order is due this much later than its offer.


class Checked(BaseModel):
    """Setpoints that were checked against the feeder as it stood, and given out."""

    round_id: str  # the latest then
    made_at: datetime
    revision: str
    horizon: Horizon
    starting: dict[str, StartingValue]
    plan: Plan
    shed_mw: ShedMw
    limit_broken_until: datetime | None
    warnings: list[str]


def stored_plan(store: DsoStore, source: Source, round_id: str) -> Plan | None:
    """With the stores and flexible loads that took no part."""
    if not (body := store.record(round_id, "alone" if source == "independent" else "delivery")):
        return None
    idle = PLAN.validate_json(store.record(round_id, "idle") or "{}")
    if source == "independent":
        return PLAN.validate_json(body) | idle
    return plan_of(Delivery.model_validate_json(body).setpoints) | idle


def plans_over(
    store: DsoStore, span: Span, up_to: str | None = None
) -> Iterator[tuple[Source, Found[Plan]]]:
    """The plan that counts in each period that has one."""
    near, missing = rounds_near(store, span, up_to), np.ones(span.periods, bool)
    for source in SOURCES:
        for one in covering(near, span, partial(stored_plan, store, source), missing):
            yield source, one


def is_decided(store: DsoStore, now: DsoRound) -> bool:
    """Whether a round has its order, or has gone without one."""
    if now.state in ("confirmed", "failed") or store.is_superseded(now.id):
        return True
    if store.record(now.id, "withdrawn"):
        return True
    due = now.call.deadline
    return bool(due and datetime.now(UTC) - due > _ORDER_OVER_OFFER * abs(due - now.called_at))


def latest_decided(store: DsoStore) -> DsoRound:
    return found(_latest(store), "confirmed order")


def is_latest(store: DsoStore, now: DsoRound) -> bool:
    latest = _latest(store)
    return latest is not None and latest.id == now.id


def _latest(store: DsoStore) -> DsoRound | None:
    """A round without an order and without any plan for its periods hides no earlier one."""
    for now in store.newest_first():
        plans = plans_over(store, now.call.horizon.span, now.id)
        if now.confirmation or (is_decided(store, now) and any(plans)):
            return now
    return None


def setpoints_of(store: DsoStore, now: DsoRound, ders: list[str]) -> list[Setpoints]:
    """For a round that is decided. With no DERs named, for all that took part."""
    found(now if is_decided(store, now) else None, "confirmed order")
    if (plan := stored_plan(store, "confirmed", now.id)) is None:
        return stitched(store, now.call.horizon.span, ders, now.id)
    idle: dict[str, list[Any]] = {"p_mw": [0.0] * now.call.horizon.periods}
    return [
        Setpoints(der=der, round_id=now.id, horizon=now.call.horizon, **plan.get(der, idle))
        for der in ders or plan
    ]


def stitched(
    store: DsoStore, span: Span, ders: list[str], round_id: str, *, as_checked: bool = True
) -> list[Setpoints]:
    """From all rounds up to that one. A DER is idle wherever no plan has it.

    With `as_checked`, what was checked while that round was the latest goes before them.
    """
    plans = list(plans_over(store, span, round_id))
    basis = np.full(span.periods, "zero", object)
    for source, one in plans:
        basis[one.periods] = source
    planned = [one for _, one in plans]
    checks = checks_over(store, span, round_id) if as_checked else []
    checked = [Found(one.round_id, one.span, one.held.plan, one.periods) for one in checks]
    made, horizon = [], Horizon(**span._asdict())
    for der in ders or dict.fromkeys(der for one in planned + checked for der in one.held):
        wanted, safe = (_joined(der, span, sources) for sources in (planned, planned + checked))
        keys = {"round_id": round_id, "horizon": horizon, "basis": basis.tolist()}
        made.append(Setpoints(der=der, repaired=_differ(wanted, safe), **keys, **safe))
    return made


def checks_over(store: DsoStore, span: Span, round_id: str) -> list[Found[Checked]]:
    """The newest check in each period, of those made while that round was the latest."""
    dated = [(str(serial), checked) for serial, checked in store.checks(round_id, round_id)]

    def read(serial: str) -> Checked:
        return Checked.model_validate_json(store.check(int(serial)))

    return list(covering(dated, span, read, np.ones(span.periods, bool)))


def _joined(der: str, span: Span, plans: list[Found[Plan]]) -> dict[str, Any]:
    """Where plans overlap, the later in the list counts."""
    series = {"p_mw": np.full(span.periods, None)}
    for one in plans:
        for column in series.values():
            column[one.periods] = None
        for key, values in one.held.get(der, {}).items():
            column = series.setdefault(key, np.full(span.periods, None))
            column[one.periods] = [values[place] for place in one.places(span)]
    return {key: _idle_in_gaps(key, values.tolist()) for key, values in series.items()}


def _differ(wanted: dict[str, Any], safe: dict[str, Any]) -> bool:
    """In what a DER follows. Its energy only results from that."""
    pairs = [(wanted.get(key) or 0.0, safe.get(key) or 0.0) for key in ("p_mw", "q_mvar")]
    pairs += [(wanted[key], safe[key]) for key in _POSITIONS if wanted.get(key) and safe.get(key)]
    return any(np.abs(np.subtract(*pair)).max() > 1e-6 for pair in pairs)


def _idle_in_gaps(key: str, values: list[Any]) -> list[Any] | None:
    """An idle battery keeps its charge and a tap changer its position, if a plan has given one."""
    if key not in ("energy_mwh", *_POSITIONS):
        return [value or 0 for value in values]
    kept: list[Any] = list(accumulate(values, lambda last, value: last if value is None else value))
    return None if None in kept else kept
