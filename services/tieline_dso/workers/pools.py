"""Where a DSO's projections run: on this machine's free cores, or on a Dask cluster."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from functools import partial
from typing import Any, ParamSpec, TypeVar

from tieline_dso.workers.cluster import ClusterPool, connect
from tieline_dso.workers.slots import POLL_S, Slot, Slots

P = ParamSpec("P")
T = TypeVar("T")


class SlotPool(Executor):
    """One thread on the slot that the caller holds, and one more on each slot that is free."""

    def __init__(self, slots: Slots) -> None:
        self._slots = slots
        self._guard = threading.Lock()
        self._tasks: deque[tuple[Future[Any], Callable[[], Any]]] = deque()
        self._threads: list[threading.Thread] = []
        self._lent, self._asked_at = False, -math.inf

    def submit(self, fn: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        future: Future[T] = Future()
        with self._guard:
            self._tasks.append((future, partial(fn, *args, **kwargs)))
            self._recruit()
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Nobody reads a result after this, so tasks that have not started never do."""
        with self._guard:
            while self._tasks:
                self._tasks.pop()[0].cancel()
        for thread in self._threads if wait else ():
            thread.join()

    def _recruit(self) -> None:
        slot = None
        if self._lent and time.monotonic() > self._asked_at + POLL_S:
            slot = self._slots.try_take()
            self._asked_at = -math.inf if slot else time.monotonic()
        if slot or not self._lent:
            self._lent = True
            self._threads.append(threading.Thread(target=self._drain, args=[slot], daemon=True))
            self._threads[-1].start()

    def _drain(self, slot: Slot | None) -> None:
        while task := self._next(slot):
            future, work = task
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(work())
                except Exception as error:
                    future.set_exception(error)

    def _next(self, slot: Slot | None) -> tuple[Future[Any], Callable[[], Any]] | None:
        with self._guard:
            if len(self._tasks) > 1:
                self._recruit()
            if self._tasks:
                return self._tasks.popleft()
            if slot:
                self._slots.release(slot)
            else:
                self._lent = False
            return None


@contextmanager
def open_pool(slots: Slots, dask_address: str | None) -> Iterator[Executor]:
    """The cluster if one is set and works, and otherwise this machine."""
    with SlotPool(slots) as here:
        if dask_address and (client := connect(dask_address)):
            with ClusterPool(client, here) as there:
                yield there
        else:
            yield here
