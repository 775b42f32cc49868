"""The services' own round, with each DSO's model called directly and nothing stored."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from datetime import UTC, datetime
from functools import partial
from typing import NamedTuple, TypeVar

from threadpoolctl import threadpool_limits

from tieline.client import Round, RoundRequest
from tieline.client.resources import MAX_DEADLINE_S
from tieline.errors import InfeasibleError, InputError, TielineError
from tieline.grid import DsoCase, FederationCase
from tieline.protocol import Call, Method, Offer, OfferRequest, Order
from tieline.protocol.signatures import Signed
from tieline_dso.model import Delivery, Offered, deliver, make_offer
from tieline_tso.dso_client.replies import FaultError
from tieline_tso.model import Clearing, Outcome, PreDispatch, pre_dispatch
from tieline_tso.rounds.coordinator import Coordinator
from tieline_tso.rounds.setting import Setting
from tieline_tso.store import Kind, Record

T = TypeVar("T")
Announce = Callable[[str], object]
_ERRORS = {"infeasible": InfeasibleError, "input": InputError}


class BothSides(NamedTuple):
    """Everything that a round produced, at the TSO and at the DSOs. The mappings are by DSO."""

    round: Round
    offered: dict[str, Offered]
    clearing: Clearing
    deliveries: dict[str, Delivery]
    outcome: Outcome

    @property
    def offers(self) -> dict[str, Offer]:
        return {dso: offered.offer for dso, offered in self.offered.items()}


def run_round(
    federation: FederationCase,
    *,
    offer: OfferRequest = "auto",
    method: Method = "accelerated",
    prices: Mapping[str, list[float]] | None = None,
    executor: Executor | None = None,
    announce: Announce = lambda _: None,
) -> BothSides:
    """Run one round, with the DSOs working in turn. Any fault but a shortfall is raised.

    `prices` replaces the TSO's indicative prices, by DSO. `executor` projects the periods.
    """
    request = RoundRequest(offer=offer, method=method, deadline_s=MAX_DEADLINE_S)
    now, ledger = Round(id="local", request=request, created_at=datetime.now(UTC)), _Memory()
    bench = _Bench(executor, announce)
    dsos = {case.config.id: _LocalDso(case, bench) for case in federation.dsos}
    indicate = pre_dispatch if prices is None else lambda *_: PreDispatch(dict(prices), {})
    with threadpool_limits(1):  # as in a service: the matrices are too small for BLAS's threads
        asyncio.run(
            Coordinator(
                now, partial(Setting.of, federation.tso), dsos.__getitem__, ledger, indicate
            ).run()
        )
    if bench.error:
        raise bench.error
    faults = {federation.tso.config.id: now.error} | {d: p.fault for d, p in now.dsos.items()}
    for operator, fault in faults.items():
        if fault and fault.kind != "shortfall":
            raise _ERRORS.get(fault.kind, TielineError)(f"{operator}: {fault.detail}")
    return BothSides(
        now,
        {dso: local.offered for dso, local in dsos.items()},
        Clearing.model_validate_json(ledger.records(now.id, "clearing")[""]),
        {dso: local.delivery for dso, local in dsos.items()},
        Outcome.model_validate_json(ledger.records(now.id, "outcome")[""]),
    )


class _Bench:
    """Runs the DSOs' work in turn, and none after the first error."""

    def __init__(self, executor: Executor | None, announce: Announce) -> None:
        self.executor, self._announce, self._turn = executor, announce, asyncio.Lock()
        self.error: Exception | None = None

    async def run(self, step: str, work: Callable[[], T]) -> T:
        async with self._turn:
            if self.error is None:
                self._announce(step)
                try:
                    return await asyncio.to_thread(work)
                except Exception as error:
                    self.error = error
        raise FaultError("failed", str(self.error))


class _LocalDso:
    offered: Offered
    delivery: Delivery

    def __init__(self, case: DsoCase, bench: _Bench) -> None:
        self._case, self._id, self._bench = case, case.config.id, bench

    async def call(self, call: Call, patience_s: float) -> Signed:
        self.offered = await self._bench.run(
            f"Offer of {self._id}",
            lambda: make_offer(self._case, call, offer_id=self._id, executor=self._bench.executor),
        )
        return Signed(self.offered.offer.model_dump_json().encode())

    async def order(self, order: Order, patience_s: float) -> Signed:
        self.delivery = await self._bench.run(
            f"Setpoints of {self._id}", lambda: deliver(self._case, self.offered, order)
        )
        return Signed(self.delivery.confirmation.model_dump_json().encode())


class _Memory:
    """A ledger of one round."""

    def __init__(self) -> None:
        self._records: dict[Kind, dict[str, bytes]] = defaultdict(dict)

    def save_round(self, round_id: str, status: str, body: str, records: Iterable[Record]) -> None:
        for kind, dso, text in records:
            self._records[kind][dso] = text.encode() if isinstance(text, str) else text

    def records(self, round_id: str, kind: Kind) -> dict[str, bytes]:
        return self._records[kind]
