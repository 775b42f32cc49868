"""Orders and withdrawals run one at a time, and outlive the requests that brought them."""

import asyncio
from collections.abc import Callable

from tieline.client import DsoRound
from tieline_service.memory import compute

_KEPT_S = 60  # how long an outcome waits for a TSO that was between two polls


class OrderQueue:
    """`require_room` is told how many jobs or requests wait, and raises if too many do."""

    def __init__(self, require_room: Callable[[int], None]) -> None:
        self._require_room, self._turn = require_room, asyncio.Lock()
        self._jobs: dict[str, asyncio.Task[DsoRound]] = {}
        self._requests = 0

    async def outcome(
        self, key: str, work: Callable[[], DsoRound], wait_s: float | None
    ) -> DsoRound | None:
        """That of the job with this key, which is started if need be. None while it still runs."""
        self._require_room(self._requests)
        if (job := self._jobs.get(key)) is None:
            self._require_room(sum(not other.done() for other in self._jobs.values()))
            job = self._jobs[key] = asyncio.create_task(self._in_turn(work))
            job.add_done_callback(lambda done: self._forget_later(key, done))
        self._requests += 1
        try:
            await asyncio.wait([job], timeout=wait_s)
        finally:
            self._requests -= 1
        if not job.done():
            return None
        self._forget(key, job)
        return job.result()

    async def _in_turn(self, work: Callable[[], DsoRound]) -> DsoRound:
        async with self._turn:
            return await compute(work)

    def _forget_later(self, key: str, job: asyncio.Task[DsoRound]) -> None:
        if not job.cancelled():
            job.exception()  # A refusal that nobody collects has been logged already.
        job.get_loop().call_later(_KEPT_S, self._forget, key, job)

    def _forget(self, key: str, job: asyncio.Task[DsoRound]) -> None:
        if self._jobs.get(key) is job:
            del self._jobs[key]
