"""The setpoints in force: the plans of `plans.py`, checked against the feeder as it stands.

An order stands as it was confirmed until something changes. From then on, and in any period that
has no order, the plan is checked and if need be repaired. Each check is stored, so that all DERs
get parts of one schedule, and so that the next check or round starts from what they were told.
"""

import logging
import threading
from datetime import UTC, datetime
from functools import lru_cache
from math import ceil, floor

import numpy as np

from tieline.client import DsoRound, Setpoints, SetpointsInForce
from tieline.grid import Span, parse_dso
from tieline.grid.time.span import MAX_PERIODS, seconds_between
from tieline.protocol import Horizon
from tieline_dso.inputs.snapshot import DsoInputs
from tieline_dso.model import Delivery, TieLimits
from tieline_dso.model.repair import repair
from tieline_dso.rounds.plans import Checked, checks_over, is_latest, setpoints_of, stitched
from tieline_dso.store import DsoStore
from tieline_service.history import Found, covering, rounds_near
from tieline_service.starting import is_news, time_of

log = logging.getLogger(__name__)

_SERIES = {
    "p_mw",
    "q_mvar",
    "voltage_pu",
    "steps",
    "energy_mwh",
    "charge_mw",
    "discharge_mw",
    "curtailed_mw",
}


class InForce:
    def __init__(self, store: DsoStore, inputs: DsoInputs) -> None:
        self._store, self._inputs, self._checking = store, inputs, threading.Lock()
        self._closed_rows = lru_cache(1)(self._read_closed_rows)

    def setpoints(self, now: DsoRound, span: Span | None, ders: list[str]) -> SetpointsInForce:
        """`now` is the latest round that is decided. With no DERs named, for all."""
        asked = span or now.call.horizon.span
        with self._checking:
            self._check_if_due(now, asked, has_start=span is not None)
        checks = checks_over(self._store, asked, now.id)
        if span is None and not checks:
            each = setpoints_of(self._store, now, ders)
        else:
            each = stitched(self._store, asked, ders, now.id)
        horizon = Horizon(**asked._asdict())
        result = SetpointsInForce(
            horizon=horizon, ders=each, shed_mw={}, limit_broken_until=None, warnings=[]
        )
        if not ders:
            self._add_findings(result, now)
        return result

    def of_round(self, now: DsoRound, ders: list[str]) -> list[Setpoints]:
        """Its order. If it had none, the fallback, which is checked while it is the latest."""
        is_recent = self._store.record(
            now.id, "idle"
        )  # An earlier release's round stays as it was.
        if is_recent and not now.confirmation and is_latest(self._store, now):
            return self.setpoints(now, None, ders).ders
        return setpoints_of(self._store, now, ders)

    def _check_if_due(self, now: DsoRound, asked: Span, *, has_start: bool) -> None:
        first = self._first_to_come(asked, has_start=has_start)
        takes_readings = has_start and first == 0
        order_end = floor(asked.position(now.call.horizon.span.end))
        if first >= asked.periods:
            return
        if self._order_stands(now, asked.start_of(first), takes_readings):
            if order_end >= asked.periods:
                return
            first, takes_readings = max(first, order_end), takes_readings and order_end <= 0
        due = asked.part(first, asked.periods - first)
        if not self._check_stands(now, due, takes_readings):
            # It goes to the end of the round, so that DERs which ask for other lengths agree.
            periods = min(max(asked.periods, order_end) - first, MAX_PERIODS)
            self._check(now, asked.part(first, periods), takes_readings)

    def _first_to_come(self, asked: Span, *, has_start: bool) -> int:
        """The periods before it have passed, by the clock or else by the latest reading."""
        clock = datetime.now(asked.start.tzinfo or self._inputs.zone)
        if 0 <= (position := asked.position(clock)) < asked.periods:
            return floor(position)
        times = [] if has_start else [reading.time for reading in self._inputs.measurements.all()]
        reached = (ceil(asked.position(time)) for time in times if time)
        return max((period for period in reached if 0 <= period < asked.periods), default=0)

    def _order_stands(self, now: DsoRound, start: datetime, takes_readings: bool) -> bool:
        """A bid or forecast that came between the offer and the order is for the next round."""
        span = now.call.horizon.span
        if (
            not now.confirmation
            or span.position(start) < 0
            or checks_over(self._store, span, now.id)
        ):
            return False
        revision = self._store.record(now.id, "revision")  # Stores before version 5 have none.
        return (
            self._closed_rows(now.id) == self._inputs.register.network.branches.row.tolist()
            and (revision is None or revision.decode() == self._inputs.revision(span))
            and not self._inputs.has_bid_since(now.confirmed_at or now.called_at)
            and not self._has_news(span.start, now.called_at, start, takes_readings)
        )

    def _read_closed_rows(self, round_id: str) -> list[int]:
        """Of the feeder behind a round's offer."""
        case = parse_dso(self._store.record(round_id, "inputs") or b"")
        return list(case.network.branches.row.tolist())

    def _check_stands(self, now: DsoRound, due: Span, takes_readings: bool) -> bool:
        """Whether the newest check covers these periods, and nothing has changed since."""
        checks = self._store.checks(now.id, now.id)
        if not checks or not checks[0][1].covers(due).all():
            return False
        serial, span = checks[0]
        check = Checked.model_validate_json(self._store.check(serial))
        return (
            check.revision == self._inputs.revision(span)
            and not self._inputs.has_bid_since(check.made_at)
            and not self._has_news(span.start, check.made_at, due.start, takes_readings)
        )

    def _has_news(
        self, planned_from: datetime, known_at: datetime, until: datetime, takes_readings: bool
    ) -> bool:
        """Whether there is a reading up to some time that a plan lacks."""
        return any(
            is_news(reading, planned_from, known_at)
            and bool(takes_readings or reading.time or reading.taken_for)
            and seconds_between(time_of(reading, until), until) >= 0
            for reading in self._inputs.measurements.all()
        )

    def _check(self, now: DsoRound, span: Span, takes_readings: bool) -> None:
        span, made_at = self._local(span), datetime.now(UTC)
        present = self._inputs.snapshot(span, now.id, takes_readings=takes_readings)
        wanted = {
            setpoints.der: setpoints.model_dump(include=_SERIES, exclude_none=True)
            for setpoints in stitched(self._store, span, [], now.id, as_checked=False)
        }
        tie = TieLimits.agreed(present.case, now.call.import_mw, now.call.export_mw)
        plan, shed_mw, broken_periods, warnings = repair(present.case, tie, wanted)
        check = Checked(
            round_id=now.id,
            made_at=made_at,
            revision=present.revision,
            horizon=Horizon(**span._asdict()),
            starting=present.starting,
            plan=plan | present.idle,
            shed_mw=shed_mw,
            limit_broken_until=span.start_of(broken_periods) if broken_periods else None,
            warnings=warnings,
        )
        for warning in warnings:
            log.warning(warning)
        self._store.save_check(now.id, check.horizon, check.model_dump_json())

    def _add_findings(self, result: SetpointsInForce, now: DsoRound) -> None:
        """The shedding and the broken limits of each check or order that is in force."""
        span, store = result.horizon.span, self._store
        checks = checks_over(store, span, now.id)
        missing = ~np.any([np.zeros(span.periods, bool), *(one.periods for one in checks)], axis=0)

        def delivery(round_id: str) -> Delivery | None:
            body = store.record(round_id, "delivery")
            return Delivery.model_validate_json(body) if body else None

        orders = list(covering(rounds_near(store, span, now.id), span, delivery, missing))
        untils = [one.held.limit_broken_until for one in checks]
        untils += [one.held.confirmation.limit_broken_until for one in orders]
        positions = [span.position(until) for until in untils if until]
        if max(positions, default=0) > 0:
            result.limit_broken_until = span.start_of(ceil(max(positions)))
        in_force: list[Found[Checked] | Found[Delivery]] = [*checks, *orders]
        for one in in_force:
            result.warnings += one.held.warnings
            for bus, mw in one.held.shed_mw.items():
                at_bus = result.shed_mw.setdefault(bus, [0.0] * span.periods)
                for t, place in zip(np.flatnonzero(one.periods), one.places(span), strict=True):
                    at_bus[t] = mw[place]

    def _local(self, span: Span) -> Span:
        return span._replace(start=self._inputs.forecasts.calendar.local(span.start))
