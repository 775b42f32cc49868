"""What the DERs follow: a confirmed order, or else the last schedule that covers each period.

It is the rule by which the TSO holds the tie, so the two agree while they cannot talk.
"""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from functools import partial
from itertools import accumulate
from typing import Any, Literal

import numpy as np
from pydantic import TypeAdapter

from tieline.client import DsoRound, Setpoints
from tieline.grid import Span
from tieline.protocol import Horizon
from tieline.protocol.call import OFFER_SHARE
from tieline_dso.model import Delivery
from tieline_dso.model.devices.base import DeviceSetpoints
from tieline_dso.store import DsoStore
from tieline_service.history import Found, covering, rounds_near
from tieline_service.problems import RefusalError, found

Plan = dict[str, dict[str, list[Any]]]  # by DER, and then by the keys of `Setpoints`
Source = Literal["confirmed", "independent"]
SOURCES: tuple[Source, ...] = ("confirmed", "independent")
_PLAN = TypeAdapter(Plan)
_ORDER_OVER_OFFER = (
    1 - OFFER_SHARE
) / OFFER_SHARE  # An order is due this much later than its offer.


def dump_plan(setpoints: Mapping[str, DeviceSetpoints]) -> bytes:
    return _PLAN.dump_json({der: own.for_der() for der, own in setpoints.items()})


def stored_plan(store: DsoStore, source: Source, round_id: str) -> Plan | None:
    if source == "independent":
        body = store.record(round_id, "alone")
        return _PLAN.validate_json(body) if body else None
    if not (body := store.record(round_id, "delivery")):
        return None
    return {der: own.for_der() for der, own in Delivery.model_validate_json(body).setpoints.items()}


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
    """A round without an order and without any plan for its periods hides no earlier one."""
    for now in store.newest_first():
        plans = plans_over(store, now.call.horizon.span, now.id)
        if now.confirmation or (is_decided(store, now) and any(plans)):
            return now
    raise RefusalError(404, "there is no confirmed order")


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


def stitched(store: DsoStore, span: Span, ders: list[str], round_id: str) -> list[Setpoints]:
    """From all rounds up to that one. A DER is idle wherever no plan has it."""
    plans = list(plans_over(store, span, round_id))
    basis = np.full(span.periods, "zero", object)
    for source, one in plans:
        basis[one.periods] = source
    made = []
    for der in ders or dict.fromkeys(der for _, one in plans for der in one.held):
        series = {"p_mw": np.full(span.periods, None)}
        for _, one in plans:
            for key, values in one.held.get(der, {}).items():
                own = series.setdefault(key, np.full(span.periods, None))
                own[one.periods] = [values[place] for place in one.places(span)]
        keys: dict[str, Any] = {
            key: _idle_in_gaps(key, values.tolist()) for key, values in series.items()
        }
        horizon = Horizon(**span._asdict())
        made.append(
            Setpoints(der=der, round_id=round_id, horizon=horizon, basis=basis.tolist(), **keys)
        )
    return made


def _idle_in_gaps(key: str, values: list[Any]) -> list[Any] | None:
    """An idle battery keeps its charge and a tap changer its voltage, if a plan has given one."""
    if key not in ("energy_mwh", "voltage_pu"):
        return [value or 0 for value in values]
    kept: list[Any] = list(accumulate(values, lambda last, value: last if value is None else value))
    return None if None in kept else kept
