"""The round, steps 2 to 4: call every DSO, clear their offers, send the orders and settle.

The clearing and all orders are stored in one commit before the first order leaves. So a round
that was interrupted earlier has changed nothing anywhere and ends as failed, and one that was
interrupted later sends the very same orders again.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from functools import cache, partial
from typing import Literal

from tieline.arrays import Floats
from tieline.client import DsoProgress, Fault, Round
from tieline.errors import InfeasibleError, InputError, TielineError
from tieline.grid import TsoCase
from tieline.lp.offers import CompactOffer
from tieline.protocol import Call, Horizon, Order
from tieline.protocol.call import OFFER_SHARE
from tieline_service.memory import compute
from tieline_service.starting import STARTING
from tieline_service.store import insistently
from tieline_tso.dso_client.replies import Dso, FaultError, read_confirmation, read_offer
from tieline_tso.model import PreDispatch, make_call, make_order, pre_dispatch
from tieline_tso.rounds import market
from tieline_tso.rounds.accounts import Ledger, add_up, enter, received
from tieline_tso.rounds.setting import Setting
from tieline_tso.store import Record

log = logging.getLogger(__name__)


class Coordinator:
    """Takes `now` to its end.

    `prepare` gives its setting, `dsos` each DSO by its id, and `indicate` the calls' prices.
    """

    def __init__(
        self,
        now: Round,
        prepare: Callable[[], Setting],
        dsos: Callable[[str], Dso],
        ledger: Ledger,
        indicate: Callable[[TsoCase, Mapping[str, Floats]], PreDispatch] = pre_dispatch,
    ) -> None:
        self._round, self._prepare, self._dsos, self._ledger = now, cache(prepare), dsos, ledger
        self._indicate = indicate
        self._saving, self._parsing = asyncio.Lock(), asyncio.Semaphore(2)
        self._started = time.monotonic()
        self._seconds_before = now.seconds or 0

    async def run(self) -> None:
        now = self._round
        log.info("round started", extra={"phase": now.phase})
        try:
            if now.phase == "queued":
                now.started_at = datetime.now(UTC)
                setting = await asyncio.to_thread(self._prepare)
                await self._clear(setting, await self._collect_offers(setting))
            if now.phase == "ordering":
                await self._send_orders()
                return await self._save(*await compute(add_up, now, self._ledger, self._prepare))
            detail = "the TSO stopped before it sent any order; start another round"
            now.error = Fault(kind="interrupted", detail=detail)
        except (InfeasibleError, InputError) as error:
            kind: Literal["infeasible", "input"]
            kind = "infeasible" if isinstance(error, InfeasibleError) else "input"
            now.error = Fault(kind=kind, detail=str(error))
        except Exception as error:
            log.exception("round failed")
            detail = str(error) if isinstance(error, TielineError) else "see the TSO's log"
            now.error = Fault(kind="failed", detail=detail)
        now.status, now.phase = "failed", "done"
        return await self._save()

    async def _collect_offers(self, setting: Setting) -> dict[str, CompactOffer]:
        now, request, case = self._round, self._round.request, setting.case
        now.phase, now.horizon = "calling", Horizon.of(case.profiles)
        now.dsos = {link.id: DsoProgress() for link in case.config.dso}
        prices, peaks, ranges = (
            await compute(self._indicate, case, setting.last_prices)
            if now.dsos
            else PreDispatch({}, {})
        )
        due = datetime.now(UTC) + timedelta(seconds=self._seconds_left(OFFER_SHARE))
        calls = {
            dso: make_call(
                case,
                dso,
                round_id=now.id,
                prices=prices.get(dso),
                peak_price=peaks.get(dso),
                price_range=ranges.get(dso),
                offer=request.offer,
                method=request.method,
                deadline=due,
                after_round_id=request.after,
            )
            for dso in now.dsos
        }
        await self._save(
            ("starting", "", STARTING.dump_json(setting.starting)),
            *(("call", dso, call.model_dump_json()) for dso, call in calls.items()),
        )
        offers = await asyncio.gather(*(self._call(dso, call) for dso, call in calls.items()))
        return {offer.dso: offer for offer in offers if offer}

    async def _call(self, dso: str, call: Call) -> CompactOffer | None:
        progress, called = self._round.dsos[dso], time.monotonic()
        with self._isolating(dso, "held"):
            reply = await self._dsos(dso).call(call, self._seconds_left(OFFER_SHARE))
            progress.offer_seconds = time.monotonic() - called
            async with self._parsing, asyncio.timeout(self._patience_s()):
                offer = await asyncio.to_thread(read_offer, reply.body, call, dso)
        if progress.fault:
            await self._save()
            return None
        progress.state, progress.offer_kind = "offered", offer.kind
        progress.facets, progress.offer_bytes = offer.facets, len(reply.body)
        progress.signed = bool(reply.signature)
        progress.dimensions = offer.dimensions
        await self._save(*received("offer", dso, reply))
        log.info("offer received", extra={"dso": dso, "facets": offer.facets})
        return offer

    async def _clear(self, setting: Setting, offers: dict[str, CompactOffer]) -> None:
        now, case, fallback = self._round, setting.case, cache(setting.fallback)
        now.phase = "clearing"
        await self._save()
        (clearing, set_aside), alone = await asyncio.gather(
            compute(market.clear_what_fits, case, offers, fallback),
            compute(market.independent, case, offers),
        )
        for dso, fault in set_aside.items():
            self._mark(dso, "held", fault)
        for dso, basis in market.held_at(case, clearing.held, fallback).items():
            now.dsos[dso].held_at = basis
        now.warnings = market.warnings(setting, clearing, now.dsos, fallback)
        for warning in now.warnings:
            log.warning(warning)
        records: list[Record] = [("clearing", "", clearing.model_dump_json())]
        for dso in offers.keys() - set_aside:
            order = make_order(clearing, offers[dso], order_id=f"{now.id}.{dso}")
            records.append(("order", dso, order.model_dump_json()))
            now.dsos[dso].state = "ordered"
        if alone and not set_aside:
            records.append(("independent", "", alone.model_dump_json()))
            now.independent_cost = alone.total_cost
        now.phase, now.tie_mw = "ordering", {dso: clearing.tie_mw[dso] for dso in now.dsos}
        await self._save(*records)

    async def _send_orders(self) -> None:
        now = self._round
        calls = await asyncio.to_thread(self._ledger.records, now.id, "call")
        orders = await asyncio.to_thread(self._ledger.records, now.id, "order")
        await asyncio.gather(
            *(
                self._order(dso, Order.model_validate_json(body), Call.read(calls[dso]))
                for dso, body in orders.items()
                if now.dsos[dso].state == "ordered"
            )
        )

    async def _order(self, dso: str, order: Order, call: Call) -> None:
        progress = self._round.dsos[dso]
        with self._isolating(dso, "unconfirmed"):
            reply = await self._dsos(dso).order(order, self._patience_s())
            confirmation = read_confirmation(reply.body, order, call)
        if progress.fault:
            return await self._save(("inquiry", dso, ""))
        enter(progress, confirmation)
        if progress.fault:
            log.warning(f"DSO {progress.state}", extra={"dso": dso, **progress.fault.model_dump()})
        else:
            log.info("order confirmed", extra={"dso": dso})
        return await self._save(*received("confirmation", dso, reply))

    @contextmanager
    def _isolating(self, dso: str, state: Literal["held", "unconfirmed"]) -> Iterator[None]:
        """Whatever goes wrong with one DSO stops that DSO alone."""
        try:
            yield
        except FaultError as error:
            self._mark(dso, state, error.fault)
        except TimeoutError:
            self._mark(dso, state, Fault(kind="late", detail="its offer took too long to check"))
        except Exception:
            log.exception("a DSO's reply could not be used", extra={"dso": dso})
            self._mark(dso, state, Fault(kind="failed", detail="see the TSO's log"))

    def _mark(self, dso: str, state: Literal["held", "unconfirmed"], fault: Fault) -> None:
        progress = self._round.dsos[dso]
        progress.state, progress.fault = state, fault
        log.warning(f"DSO {state}", extra={"dso": dso, **fault.model_dump()})

    def _seconds_left(self, share: float) -> float:
        return share * self._round.request.deadline_s - (time.monotonic() - self._started)

    def _patience_s(self) -> float:
        """To the deadline, but a DSO never pays for time that the TSO's own solver took."""
        return max(self._seconds_left(1), (1 - OFFER_SHARE) * self._round.request.deadline_s)

    async def _save(self, *records: Record) -> None:
        """Saves go in the order asked, so stored progress never runs ahead of its records."""
        self._round.seconds = self._seconds_before + time.monotonic() - self._started
        now = self._round
        save = partial(self._ledger.save_round, now.id, now.status, now.model_dump_json(), records)
        async with self._saving:
            await insistently(save)
