"""The queue of rounds. One runs at a time, and each ends even if the service was killed in it."""

import asyncio
import logging
import secrets
from datetime import UTC, datetime

from prometheus_client import CollectorRegistry

from tieline.client import Round, RoundRequest
from tieline_service.keys import KeyBook
from tieline_service.logs import current_round
from tieline_service.problems import RefusalError, refusing_bad_input
from tieline_tso.dso_client.connection import DsoConnection
from tieline_tso.dso_client.signer import OrderSigner
from tieline_tso.inputs.members import Member
from tieline_tso.inputs.snapshot import TsoInputs
from tieline_tso.rounds.coordinator import Coordinator
from tieline_tso.rounds.metrics import RoundMetrics
from tieline_tso.rounds.reconciliation import Reconciliation
from tieline_tso.rounds.setting import Setting
from tieline_tso.settings import TsoSettings
from tieline_tso.store import TsoStore

log = logging.getLogger(__name__)


class RoundQueue:
    def __init__(
        self,
        store: TsoStore,
        inputs: TsoInputs,
        keys: KeyBook,
        settings: TsoSettings,
        registry: CollectorRegistry,
    ) -> None:
        self._store, self._inputs, self._settings = store, inputs, settings
        self._admitting, self._turn = asyncio.Lock(), asyncio.Lock()
        self.jobs: dict[str, asyncio.Task[None]] = {}
        self._keys = keys
        self._reconciliation = Reconciliation(
            store, lambda *ids: self._peer(inputs.members.all, *ids), inputs.setting
        )
        self._metrics = RoundMetrics(
            registry,
            queued=lambda: len(self.jobs),
            unanswered=lambda: len(self._reconciliation.jobs),
            dsos=lambda: inputs.members.all,
        )

    def resume(self) -> None:
        for round_id, dso in self._store.open_inquiries():
            self._reconciliation.open(round_id, dso)
        for unfinished in self._store.unfinished():
            self._enqueue(unfinished)

    async def start(self, request: RoundRequest, idempotency_key: str | None) -> Round:
        async with self._admitting:
            if idempotency_key and (earlier := self._store.round_with_key(idempotency_key)):
                if earlier.request != request:
                    raise RefusalError(409, "this Idempotency-Key came with another request")
                return earlier
            if len(self.jobs) >= self._settings.max_queued:
                raise RefusalError(429, f"{len(self.jobs)} rounds are queued, which is the limit")
            after = request.after
            if after and after not in self.jobs and not self._store.record(after, "clearing"):
                raise RefusalError(422, "after: no round of that id has been cleared or is queued")
            await asyncio.to_thread(self._require_data, request)
            now = datetime.now(UTC)
            round_id = f"{now:%Y%m%d-%H%M%S}-{secrets.token_hex(4)}"
            new = Round(id=round_id, request=request, created_at=now)
            await asyncio.to_thread(self._store.add_round, new, idempotency_key)
            self._enqueue(new.model_copy(deep=True))
            return new

    async def close(self) -> None:
        jobs = [*self.jobs.values(), *self._reconciliation.jobs]
        for job in jobs:
            job.cancel()
        await asyncio.gather(*jobs, return_exceptions=True)

    def _enqueue(self, waiting: Round) -> None:
        self.jobs[waiting.id] = asyncio.create_task(self._run(waiting))

    async def _forget_old_rounds(self) -> None:
        async with self._admitting:
            followed = [waiting.request.after for waiting in self._store.unfinished()]
            keep, spared = self._settings.keep_rounds, {*self.jobs, *followed}
            await asyncio.to_thread(self._store.forget_rounds, keep, spared)

    async def _run(self, now: Round) -> None:
        current_round.set(now.id)
        try:
            async with self._turn:
                await self._coordinator(now).run()
                await self._forget_old_rounds()
        finally:
            del self.jobs[now.id]
        log.info("round ended", extra={"status": now.status, "seconds": now.seconds})
        self._metrics.count(now)
        for dso in self._store.records(now.id, "inquiry"):
            self._reconciliation.open(now.id, dso)

    def _require_data(self, request: RoundRequest) -> None:
        with refusing_bad_input():
            self._inputs.window(request)

    def _coordinator(self, now: Round) -> Coordinator:
        """The round on the inputs as they are when it starts, with each DSO over HTTP."""
        members = self._inputs.members.all

        def prepare() -> Setting:
            nonlocal members
            with self._inputs.forecasts.lock:
                members = self._inputs.members.all
                return self._inputs.setting(now)

        return Coordinator(now, prepare, lambda dso: self._peer(members, now.id, dso), self._store)

    def _peer(self, members: dict[str, Member], round_id: str, dso: str) -> DsoConnection:
        return DsoConnection(
            members.get(dso), self._settings, OrderSigner(self._keys, self._store, round_id, dso)
        )
