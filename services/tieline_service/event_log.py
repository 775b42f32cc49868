"""The latest events of a service.

All streams read this one log, and each holds only its place in it. So publishing never waits for
a reader, and a reader that stalls takes no more memory.
"""

import asyncio
import secrets
import threading
import time
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from typing import Literal, NamedTuple

KEPT_EVENTS = 256
# Events come in bursts. One write for several keeps many streams from slowing a round.
_GATHERING_S, _AT_A_TIME = 0.1, 8
_HEARTBEAT_S = 10  # within the timeouts of proxies, of which 15 s is a common one


class _Entry(NamedTuple):
    number: int
    text: bytes
    der: str | Literal[True] | None  # which DER may read it; True is any


class EventLog:
    """Any thread may publish. An id is of one start of the service, since the log is not stored."""

    def __init__(self) -> None:
        self._start, self._newest = secrets.token_hex(4), 0
        self._entries, self._lock = deque[_Entry](maxlen=KEPT_EVENTS), threading.Lock()
        self._loop: asyncio.AbstractEventLoop | None = None
        self._news = asyncio.Event()
        self._waking: asyncio.TimerHandle | None = None

    def publish(self, name: str, data: str, der: str | Literal[True] | None = None) -> None:
        """`data` is one line of JSON."""
        with self._lock:
            self._newest += 1
            self._entries.append(_Entry(self._newest, self._text(self._newest, name, data), der))
        if self._loop:
            with suppress(RuntimeError):  # The service has stopped.
                self._loop.call_soon_threadsafe(self._wake_soon)

    async def follow(
        self, last_id: str, der: str | None, is_admitted: Callable[[], bool], until: float
    ) -> AsyncIterator[bytes]:
        """The events after one, until a time of the monotonic clock or the end of the token.

        `der` is the reader, if that is a DER.
        """
        self._loop, seen = asyncio.get_running_loop(), self._number_of(last_id)
        while is_admitted():
            news = self._news
            if entries := self._after(seen):
                seen = entries[-1].number
                if own := [one.text for one in entries if der is None or one.der in (True, der)]:
                    yield b"".join(own)
            elif (left_s := until - time.monotonic()) <= 0:
                return
            else:
                try:
                    async with asyncio.timeout(min(left_s, _HEARTBEAT_S)):
                        await news.wait()
                except TimeoutError:
                    yield b":\n\n"

    def _after(self, seen: int) -> list[_Entry]:
        """The next few events, or a `reset` if the log no longer has them."""
        with self._lock:
            if 0 <= (behind := self._newest - seen) <= len(self._entries):
                return [self._entries[k] for k in range(-behind, 0)[:_AT_A_TIME]]
            return [_Entry(self._newest, self._text(self._newest, "reset", "{}"), True)]

    def _number_of(self, event_id: str) -> int:
        start, _, number = event_id.partition("-")
        is_ours = start == self._start and number.isdecimal() and len(number) < 20
        return int(number) if is_ours else -1

    def _text(self, number: int, name: str, data: str) -> bytes:
        return f"id: {self._start}-{number}\nevent: {name}\ndata: {data}\n\n".encode()

    def _wake_soon(self) -> None:
        if self._waking is None:
            self._waking = asyncio.get_running_loop().call_later(_GATHERING_S, self._wake)

    def _wake(self) -> None:
        self._news.set()
        self._news, self._waking = asyncio.Event(), None
