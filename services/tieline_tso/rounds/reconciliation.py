"""Finding out what became of the orders that a round left unconfirmed.

The TSO withdraws each. The DSO answers with its confirmation if it had applied the order, and
otherwise promises that it never will. Either way both stores then tell the same story.
"""

import asyncio
import logging
from collections.abc import Callable

from tieline.client import Round
from tieline.protocol import Call, Order
from tieline_service.logs import current_round
from tieline_tso.dso_client.connection import DsoConnection
from tieline_tso.dso_client.replies import FaultError, read_confirmation
from tieline_tso.dso_client.transport import NoSuchThingError, PassingFaultError
from tieline_tso.rounds.accounts import add_up, enter, received
from tieline_tso.rounds.setting import Setting
from tieline_tso.store import Record, TsoStore

log = logging.getLogger(__name__)

PATIENCE_S = 30
FIRST_PAUSE_S = 2
PAUSE_S, PAUSE_IF_REFUSED_S = 10, 600  # the longest


class Reconciliation:
    """`peer` gives a DSO as it is now, by the ids of a round and of that DSO."""

    def __init__(
        self,
        store: TsoStore,
        peer: Callable[[str, str], DsoConnection],
        setting: Callable[[Round], Setting],
    ) -> None:
        self._setting = setting
        self._store, self._peer, self._amending = store, peer, asyncio.Lock()
        self.jobs: set[asyncio.Task[None]] = set()

    def open(self, round_id: str, dso: str) -> None:
        job = asyncio.create_task(self._pursue(round_id, dso))
        self.jobs.add(job)
        job.add_done_callback(self.jobs.discard)

    async def _pursue(self, round_id: str, dso: str) -> None:
        current_round.set(round_id)
        pause_s = FIRST_PAUSE_S
        while True:
            await asyncio.sleep(pause_s)
            try:
                return await self._ask(round_id, dso)
            except Exception as error:
                log.info("an order is still unconfirmed", extra={"dso": dso, "cause": error})
                refused = isinstance(error, FaultError) and not (
                    isinstance(error, PassingFaultError) or error.fault.kind == "late"
                )
                pause_s = min(2 * pause_s, PAUSE_IF_REFUSED_S if refused else PAUSE_S)

    async def _ask(self, round_id: str, dso: str) -> None:
        stored = [self._store.record(round_id, kind, dso) for kind in ("call", "order")]
        if not (stored[0] and stored[1]):
            return None  # The round has been forgotten.
        call, order = Call.read(stored[0]), Order.read(stored[1])
        try:
            applied, reply = await self._peer(round_id, dso).withdraw(order, PATIENCE_S)
        except NoSuchThingError:
            note = f"{dso} cannot say whether it applied its order"
            return await self._amend(round_id, dso, note, [])
        if not applied:
            note = f"{dso} did not apply its order, and follows its own fallback"
            return await self._amend(round_id, dso, note, received("withdrawal", dso, reply))
        confirmation = read_confirmation(reply.body, order, call)

        def confirm(now: Round) -> list[Record]:
            enter(now.dsos[dso], confirmation)
            return add_up(now, self._store, lambda: self._setting(now), {dso: reply.body})

        note = f"{dso} confirmed after the round had ended"
        return await self._amend(round_id, dso, note, received("confirmation", dso, reply), confirm)

    async def _amend(
        self,
        round_id: str,
        dso: str,
        note: str,
        records: list[Record],
        change: Callable[[Round], list[Record]] = lambda _: [],
    ) -> None:
        """Close the inquiry in one commit with the round, its records and those of `change`."""

        def save(now: Round) -> None:
            now.warnings.append(note)
            every: list[Record] = [*records, *change(now), ("inquiry-closed", dso, "")]
            self._store.save_round(now.id, now.status, now.model_dump_json(), every)

        async with self._amending:
            if now := self._store.round(round_id):
                await asyncio.to_thread(save, now)
                log.warning(note, extra={"dso": dso})
