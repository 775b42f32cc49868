"""Requests to one DSO: retries, limits on size, and what a refusal means."""

import asyncio
import gzip
import io
import logging
import math
import random
import time
import zlib
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import Any, NamedTuple, cast

import httpx
from pydantic import ValidationError
from tenacity import AsyncRetrying, RetryCallState, retry_if_exception_type

from tieline.client.resources import FaultKind, ProblemDocument
from tieline.protocol.signatures import SIGNATURE_HEADER, Signed
from tieline_tso.dso_client.replies import FaultError

log = logging.getLogger(__name__)

CONNECT_S = 5
LONG_POLL_S = 5.0
_QUICK_FAILURE_S = 0.2
FIRST_BACKOFF_S, BACKOFF_S = 0.1, 1
SMALL_REPLY_BYTES = 2**16
RETRIED = (408, 429, 500, 502, 503, 504)
# The faults that a DSO may state about itself.
STATED = ("late", "infeasible", "horizon", "exact-refused", "input", "order-refused")


class PassingFaultError(FaultError):
    """A fault that another try may not meet."""


class NoSuchThingError(FaultError):
    """The DSO itself, and not a proxy in front of it, answered 404."""


class Reply(NamedTuple):
    status: int
    message: Signed
    location: str | None
    url: httpx.URL


class HttpTransport:
    """Each request is idempotent, so it is tried again until `retry_s` after its first failure.

    A request lets the DSO hold its reply for `LONG_POLL_S`. After one that failed slowly, as behind
    a proxy with a shorter timeout, that is cut to half of the time that it took.
    """

    def __init__(self, http: httpx.AsyncClient, retry_s: float, patience_s: float) -> None:
        self.http, self._retry_s = http, retry_s
        self._due = time.monotonic() + patience_s
        self._failure: FaultError | None = None
        self._failed_at, self._give_up, self._not_before = -math.inf, math.inf, -math.inf
        self._connecting, self._wait_s = False, LONG_POLL_S

    async def send(
        self, method: str, url: httpx.URL | str, limit: int, read_s: float | None, **options: Any
    ) -> Reply:
        """A reply of 200, 202 or 204. Raises `FaultError` for any other."""
        await asyncio.sleep(self._not_before - time.monotonic())
        self._give_up = math.inf
        retrying = AsyncRetrying(
            retry=retry_if_exception_type(PassingFaultError),
            wait=self._pause_s,
            stop=lambda _: self._failed_at >= self._give_up or self._not_before > self._due,
            reraise=True,
        )
        return await retrying(self._try, method, url, limit, read_s, **options)

    def cause_of_delay(self) -> FaultError | None:
        """Why the time ran out, unless the DSO was simply slow."""
        if self._connecting:
            return PassingFaultError("unreachable", "no connection could be made in time")
        return self._failure if time.monotonic() - self._failed_at < 2 * BACKOFF_S else None

    def _pause_s(self, tries: RetryCallState) -> float:
        backoff_s = min(FIRST_BACKOFF_S * 2.0 ** min(tries.attempt_number - 1, 10), BACKOFF_S)
        again = min(self._failed_at + backoff_s + random.uniform(0, 0.1), self._give_up)
        return max(again, self._not_before) - self._failed_at

    async def _try(
        self, method: str, url: httpx.URL | str, limit: int, read_s: float | None, **options: Any
    ) -> Reply:
        connect_s = min(CONNECT_S, max(self._give_up - time.monotonic(), BACKOFF_S / 2))
        options |= {"timeout": httpx.Timeout(read_s, connect=connect_s)}
        url = httpx.URL(url).copy_merge_params({"wait_s": f"{self._wait_s:.3g}"})
        asked = time.monotonic()
        try:
            async with self.http.stream(
                method, url, extensions={"trace": self._trace}, **options
            ) as reply:
                status, headers = reply.status_code, reply.headers
                body = await _read(reply, limit if status == 200 else SMALL_REPLY_BYTES)
            self._not_before = time.monotonic() + _retry_after_s(headers)
            if status in (200, 202, 204):
                message = Signed(body, headers.get(SIGNATURE_HEADER))
                return Reply(status, message, headers.get("location"), reply.url)
            self._failure = _refusal(status, body)
        except httpx.ReadTimeout:
            self._failure = PassingFaultError("late", "it takes requests but does not answer")
        except httpx.ConnectTimeout:
            self._failure = PassingFaultError("unreachable", "connecting to it times out")
        except httpx.HTTPError as error:
            self._failure = PassingFaultError("unreachable", str(error) or type(error).__name__)
        self._failed_at, self._connecting = time.monotonic(), False
        self._give_up = min(self._give_up, self._failed_at + self._retry_s)
        if (took_s := self._failed_at - asked) > _QUICK_FAILURE_S:
            self._wait_s = min(self._wait_s, took_s / 2)
        log.info("a request failed", extra={"url": self.http.base_url, "cause": self._failure})
        raise self._failure

    async def _trace(self, event: str, _: object) -> None:
        if event.endswith(".started") and not event.endswith("close.started"):
            self._connecting = not event.startswith("http")


def _retry_after_s(headers: httpx.Headers) -> float:
    """The header holds seconds or a date. One that cannot be read asks for no wait."""
    text = headers.get("retry-after", "").strip()
    if text.isascii() and text.isdecimal():
        return float(text)
    with suppress(ValueError, OverflowError):
        return parsedate_to_datetime(text).timestamp() - time.time()
    return 0.0


async def _read(reply: httpx.Response, limit: int) -> bytes:
    """The body, which must be within the limit both as it travels and once it is unpacked."""
    too_large = FaultError("malformed", f"its reply is larger than the limit of {limit:,} bytes")
    if int(reply.headers.get("content-length", 0)) > limit:
        raise too_large
    received = bytearray()
    async for chunk in reply.aiter_raw():  # httpx would unpack a chunk to any size.
        received += chunk
        if len(received) > limit:
            raise too_large
    body = bytes(received)
    if reply.headers.get("content-encoding", "").lower() == "gzip":
        body = await asyncio.to_thread(_unpacked, body, limit + 1)
    if len(body) > limit:
        raise too_large
    return body


def _unpacked(packed: bytes, most: int) -> bytes:
    """The first bytes of a gzip stream."""
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(packed)) as stream:
            return stream.read(most)
    except (OSError, EOFError, zlib.error) as error:
        raise FaultError("malformed", f"its reply is not valid gzip: {error}") from None


def _refusal(status: int, body: bytes) -> FaultError:
    try:
        problem = ProblemDocument.model_validate_json(body)
    except ValidationError:
        problem = ProblemDocument(title="", status=status, detail="no problem document")
    detail = f"HTTP {status}: {problem.detail}"
    if status in RETRIED:
        return PassingFaultError("unreachable" if status > 500 else "failed", detail)
    if problem.code in STATED:
        return FaultError(cast(FaultKind, problem.code), problem.detail)
    if status == 404 and problem.title:
        return NoSuchThingError("failed", detail)
    return FaultError("denied" if status in (401, 403) else "failed", detail)
