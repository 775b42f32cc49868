"""The event loop of a service."""

import asyncio
import socket
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

JOB_THREADS = 16


class ServiceLoop(asyncio.SelectorEventLoop):
    """Looks each name up on a thread of its own.

    A look-up cannot be cancelled. On the threads that the store and the solver share, a few slow
    names would hold up every round.
    """

    def __init__(self) -> None:
        super().__init__()
        self.set_default_executor(ThreadPoolExecutor(JOB_THREADS))
        self._lookups: dict[object, Future[Any]] = {}

    async def getaddrinfo(self, host: Any, port: Any, **hints: int) -> Any:
        """Those who ask the same while a look-up runs share its answer."""
        question = (host, port, *sorted(hints.items()))
        if (answer := self._lookups.get(question)) is None:
            answer = self._lookups[question] = Future()
            answer.set_running_or_notify_cancel()  # Now one who gives up cannot cancel it.

            def look_up() -> None:
                try:
                    answer.set_result(socket.getaddrinfo(host, port, **hints))
                except Exception as error:
                    answer.set_exception(error)

            answer.add_done_callback(lambda _: self._lookups.pop(question))
            threading.Thread(target=look_up, name="look-up", daemon=True).start()
        return await asyncio.wrap_future(answer)
