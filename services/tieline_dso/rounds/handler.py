"""A DSO's side of a round: a call becomes an offer, and an order becomes setpoints."""

import asyncio
import logging
import re
import secrets
import time
from datetime import UTC, datetime, timedelta
from functools import partial

from prometheus_client import CollectorRegistry

from tieline.client import DsoRound, Fault, SignedMessage
from tieline.client.resources import MAX_DEADLINE_S, ROUND_ID, FaultKind
from tieline.errors import InfeasibleError, InputError, TielineError
from tieline.grid import DsoCase, dump_dso, parse_dso
from tieline.protocol import Call, HorizonError, Offer, Order
from tieline_dso.inputs.snapshot import DsoInputs, Snapshot
from tieline_dso.model import (
    BasePoints,
    DeadlineError,
    ExactRefusedError,
    Offered,
    OrderError,
    deliver,
    make_offer,
)
from tieline_dso.model.adjustments import Adjustments
from tieline_dso.model.devices.base import Plan, plan_of
from tieline_dso.model.job import seconds_left
from tieline_dso.model.offers.earlier import Earlier
from tieline_dso.rounds.metrics import HandlerMetrics
from tieline_dso.rounds.order_queue import OrderQueue
from tieline_dso.rounds.plans import PLAN
from tieline_dso.settings import DsoSettings
from tieline_dso.store import DsoStore, Kind
from tieline_dso.workers.pools import open_pool
from tieline_dso.workers.slots import Slots
from tieline_service.logs import current_round
from tieline_service.memory import compute
from tieline_service.problems import RefusalError, found
from tieline_service.starting import STARTING
from tieline_service.store import insistently

log = logging.getLogger(__name__)

_FIRST_SIGNED = 2  # the version of the messages from which there are transcripts

# Only these errors are written to be read by another operator.
SHAREABLE: dict[type[Exception], FaultKind] = {
    HorizonError: "horizon",
    ExactRefusedError: "exact-refused",
    OrderError: "order-refused",
    DeadlineError: "late",
    InfeasibleError: "infeasible",
}


class RoundHandler:
    def __init__(
        self,
        store: DsoStore,
        inputs: DsoInputs,
        settings: DsoSettings,
        slots: Slots,
        registry: CollectorRegistry,
    ) -> None:
        self._store, self._inputs, self._settings, self._slots = store, inputs, settings, slots
        self._admitting, self._turn = asyncio.Lock(), asyncio.Lock()
        self._orders = OrderQueue(partial(self._require_room, what="orders"))
        self.jobs: dict[str, asyncio.Task[None]] = {}
        self._last_work: dict[str, Earlier] = {}  # by its round
        self._metrics = HandlerMetrics(registry, lambda: len(self.jobs))

    def resume(self) -> None:
        for unfinished in self._store.unfinished():
            self._enqueue(unfinished)

    async def take_call(self, call: Call) -> None:
        """Store the call with the inputs as they are now, and start on its offer."""
        if not re.fullmatch(ROUND_ID, call.round_id):
            raise RefusalError(422, f"round_id: must match {ROUND_ID}")
        async with self._admitting:
            if earlier := self._store.round(call.round_id):
                if earlier.call != call:
                    raise RefusalError(409, "this round has had another call")
                return
            self._require_room(len(self.jobs), "calls")
            new = await asyncio.to_thread(self._record_call, call)
            if not new.fault:
                self._enqueue(new)

    async def take_order(
        self, order: Order, sent: SignedMessage, version: int, wait_s: float | None
    ) -> DsoRound | None:
        """Apply an order once. The same order again gets the same confirmation.

        `version` is that of the newest messages which the TSO reads. None means that `wait_s` has
        passed, and the work goes on.
        """
        work = partial(self._apply, order, sent, version)
        return await self._orders.outcome(f"apply {order.model_dump_json()}", work, wait_s)

    async def withdraw(
        self, order: Order, sent: SignedMessage, wait_s: float | None
    ) -> DsoRound | None:
        """Make sure that an order is never applied, unless that has happened already."""
        work = partial(self._withdraw, order, sent)
        return await self._orders.outcome(f"withdraw {order.model_dump_json()}", work, wait_s)

    def _require_room(self, queued: int, what: str) -> None:
        if queued >= self._settings.max_queued:
            raise RefusalError(429, f"{queued} {what} are queued, which is the limit")

    def _record_call(self, call: Call) -> DsoRound:
        offer_id = f"offer-{secrets.token_hex(8)}"
        new = DsoRound(id=call.round_id, called_at=datetime.now(UTC), call=call, offer_id=offer_id)
        records: dict[Kind, bytes] = {}
        try:
            present = self._inputs.for_call(call)
            records = _records_of(present)
            unused = ((der, began.note) for der, began in present.starting.items() if began.note)
            new.warnings = [f"{der}: {note}, and was not used" for der, note in unused]
            new.warnings += _missed_targets(present.idle)
        except HorizonError as error:
            new.state, new.fault, new.cause = "failed", _shareable(error), str(error)
            self._metrics.calls.labels(new.state).inc()
        self._store.save_round(new, records)
        return new

    def _enqueue(self, now: DsoRound) -> None:
        async def job() -> None:
            current_round.set(now.id)
            try:
                async with self._turn:
                    records = await compute(self._answer, now)
                    await insistently(partial(self._store.save_round, now, records))
                    self._metrics.calls.labels(now.state).inc()
            finally:
                del self.jobs[now.id]

        self.jobs[now.id] = asyncio.create_task(job())

    def _answer(self, now: DsoRound) -> dict[Kind, bytes]:
        log.info("call received")
        started, records = time.monotonic(), dict[Kind, bytes]()
        try:
            records = self._project(now)
            now.state, now.offer_seconds = "offered", time.monotonic() - started
            log.info("offer made", extra={"seconds": now.offer_seconds})
            self._metrics.seconds.observe(now.offer_seconds)
        except Exception as error:
            now.state, now.fault, now.cause = "failed", _shareable(error), str(error)
        return records

    def _project(self, now: DsoRound) -> dict[Kind, bytes]:
        latest = now.called_at + timedelta(seconds=MAX_DEADLINE_S)
        due = min(now.call.deadline or latest, latest)
        call = now.call.model_copy(update={"deadline": due})

        with (
            self._slots.hold(waiting=lambda: seconds_left(due.timestamp())),
            open_pool(self._slots, self._settings.dask_address) as pool,
        ):
            later = self._store.record(now.id, "later")
            offer, base_points, alone, now.offer_reason, adjustments, work = make_offer(
                self._inputs_of(now),
                call,
                offer_id=now.offer_id,
                executor=pool,
                later=parse_dso(later) if later else None,
                earlier=self._last_work.get(call.after_round_id or ""),
            )
        self._last_work = {now.id: work} if work else {}
        if periods := adjustments.broken_periods:
            until = call.horizon.span.start_of(periods).isoformat()
            now.warnings.append(f"{adjustments.cause}; a limit is broken until {until}")
            log.warning(now.warnings[-1])
        records: dict[Kind, bytes] = {"offer": offer.model_dump_json().encode()}
        records["adjustments"] = adjustments.dump()
        if base_points:
            records["backing"] = base_points.dump()
        if alone is not None:
            records["alone"] = PLAN.dump_json(plan_of(alone))
        return records

    def _round_of(self, order: Order) -> DsoRound:
        now = found(self._store.round_of_offer(order.offer_id), "such offer")
        current_round.set(now.id)
        if now.order and now.order != order:
            raise RefusalError(409, "this offer has had another order", "order-refused")
        return now

    def _withdraw(self, order: Order, sent: SignedMessage) -> DsoRound:
        now = self._round_of(order)
        found(self._store.record(now.id, "offer"), "such offer")
        if not (now.confirmation or self._store.record(now.id, "withdrawn")):
            self._store.save_round(now, {"withdrawn": sent.model_dump_json().encode()})
            log.warning("order withdrawn", extra={"order": order.id})
        return now

    def _apply(self, order: Order, sent: SignedMessage, version: int) -> DsoRound:
        if (now := self._round_of(order)).confirmation:
            return now
        if self._store.record(now.id, "withdrawn"):
            raise RefusalError(409, "the order for this offer was withdrawn", "order-refused")
        published = found(self._store.record(now.id, "offer"), "such offer")
        if self._store.is_superseded(now.id):
            raise RefusalError(409, "the order of a later round is in force", "order-refused")
        try:
            with self._slots.hold():
                delivery = deliver(self._inputs_of(now), self._offered(now, published), order)
        except Exception as error:
            fault = _shareable(error)
            raise RefusalError(422, fault.detail, fault.kind) from None
        now.state, now.order, now.confirmed_at = "confirmed", order, datetime.now(UTC)
        # The transcript must hold the confirmation as it is sent, without keys that the TSO lacks.
        now.confirmation = delivery.confirmation.for_version(max(version, _FIRST_SIGNED))
        now.warnings += _missed_targets(plan_of(delivery.setpoints))
        now.signed = bool(sent.signature)
        as_sent, delivered = sent.model_dump_json().encode(), delivery.model_dump_json().encode()
        revision = self._inputs.revision(now.call.horizon.span).encode()
        self._store.save_round(now, {"order": as_sent, "delivery": delivered, "revision": revision})
        self._metrics.orders.inc()
        log.info("order applied", extra={"order": order.id})
        self._store.forget_rounds(self._settings.keep_rounds, {now.id, *self.jobs.copy()})
        return now

    def _inputs_of(self, now: DsoRound) -> DsoCase:
        return parse_dso(self._store.record(now.id, "inputs") or b"")

    def _offered(self, now: DsoRound, published: bytes) -> Offered:
        base_points = self._store.record(now.id, "backing")
        adjustments = self._store.record(now.id, "adjustments")
        return Offered(
            Offer.read(published),
            BasePoints.parse(base_points) if base_points else None,
            reason=now.offer_reason,
            adjustments=Adjustments.parse(adjustments) if adjustments else Adjustments(),
        )


def _records_of(present: Snapshot) -> dict[Kind, bytes]:
    records: dict[Kind, bytes] = {
        "inputs": dump_dso(present.case),
        "starting": STARTING.dump_json(present.starting),
        "idle": PLAN.dump_json(present.idle),
    }
    return records | {"later": dump_dso(present.later)} if present.later else records


def _missed_targets(plan: Plan) -> list[str]:
    missed = ((der, sum(series.get("unmet_mwh") or ())) for der, series in plan.items())
    return [f"{der} misses its target by {mwh:,.3f} MWh" for der, mwh in missed if mwh >= 5e-4]


def _shareable(error: Exception) -> Fault:
    """Log an error in full, and give what the TSO may know of it."""
    log.warning("refused", extra={"cause": error}, exc_info=not isinstance(error, TielineError))
    for safe, kind in SHAREABLE.items():
        if isinstance(error, safe):
            return Fault(kind=kind, detail=str(error))
    if isinstance(error, InputError):
        return Fault(kind="input", detail="its own data cannot be used; its log has the cause")
    return Fault(kind="failed", detail="its computation failed; its log has the cause")
