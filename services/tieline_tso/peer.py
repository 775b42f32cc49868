"""A DSO over HTTP: retries, long polls, limits on size and the version of the messages."""

import asyncio
import gzip
import io
import logging
import math
import time
import zlib
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any, cast

import httpx
from pydantic import ValidationError
from tenacity import AsyncRetrying, retry_if_exception_type, wait_exponential, wait_random

from tieline.client.http import connection
from tieline.client.resources import FaultKind, ProblemDocument
from tieline.protocol import Call, Order
from tieline.protocol.message import Message
from tieline.protocol.versions import ADDITIONS_HEADER
from tieline_tso.dso import FaultError
from tieline_tso.members import Member
from tieline_tso.settings import TsoSettings

log = logging.getLogger(__name__)

LONG_POLL_S = 20
LEAST_POLL_S = 0.25
CONNECT_S = 5
BACKOFF_S = 1
SMALL_REPLY_BYTES = 2**16
RETRIED = (408, 429, 500, 502, 503, 504)
# The faults that a DSO may state about itself.
STATED = ("late", "infeasible", "horizon", "exact-refused", "input", "order-refused")


class PassingFaultError(FaultError):
    """A fault that another try may not meet."""


class Peer:
    def __init__(self, member: Member | None, settings: TsoSettings) -> None:
        self._member, self._settings = member, settings
        self._failure: FaultError | None = None
        self._failed_at = -math.inf

    async def call(self, call: Call, patience_s: float) -> bytes:
        """Send the call, and wait for the offer."""
        limit = self._settings.max_offer_bytes
        poll = {"params": {"wait_s": LONG_POLL_S}, "timeout": _timeout(2 * LONG_POLL_S)}
        async with self._session(patience_s, "offer") as http:
            asked = time.monotonic()
            body = await self._post(http, "/v1/calls", call, limit, **poll)
            while body is None:
                await asyncio.sleep(asked + LEAST_POLL_S - time.monotonic())
                asked = time.monotonic()
                body = await self._send(http, "GET", f"/v1/offers/{call.round_id}", limit, **poll)
            return body

    async def order(self, order: Order, patience_s: float) -> bytes:
        """Send the order, and wait for its confirmation."""
        async with self._session(patience_s, "confirmation") as http:
            return await self._post(http, "/v1/orders", order, SMALL_REPLY_BYTES) or b""

    @asynccontextmanager
    async def _session(self, patience_s: float, awaited: str) -> AsyncIterator[httpx.AsyncClient]:
        member = self._member
        if not (member and member.link.url and member.token):
            raise FaultError("unreachable", "it needs TIELINE_DSO_URLS and TIELINE_DSO_TOKENS")
        try:
            options = connection(member.link.url, member.token, self._settings.ca_file)
            options["headers"] |= {"Content-Type": "application/json", "Accept-Encoding": "gzip"}
            async with (
                httpx.AsyncClient(**options, timeout=_timeout(None)) as http,
                asyncio.timeout(patience_s),
            ):
                yield http
        except TimeoutError:
            if self._failure and time.monotonic() - self._failed_at < 2 * BACKOFF_S:
                raise self._failure from None
            raise FaultError("late", f"no {awaited} within {max(patience_s, 0):.3g} s") from None
        except (httpx.InvalidURL, UnicodeError) as error:
            raise FaultError("unreachable", f"its url cannot be used: {error}") from None

    async def _post(
        self, http: httpx.AsyncClient, path: str, message: Message, limit: int, **options: Any
    ) -> bytes | None:
        """Send a message in a form that a DSO of any release reads."""
        body, additions = message.for_any_peer()
        headers = {ADDITIONS_HEADER: additions} if additions else {}
        return await self._send(http, "POST", path, limit, content=body, headers=headers, **options)

    async def _send(
        self, http: httpx.AsyncClient, method: str, path: str, limit: int, **options: Any
    ) -> bytes | None:
        """Calls and orders are idempotent, so each is tried until ``retry_s`` has been waited."""
        retrying = AsyncRetrying(
            retry=retry_if_exception_type(PassingFaultError),
            wait=wait_exponential(0.1, max=BACKOFF_S) + wait_random(0, 0.1),
            stop=lambda tries: tries.idle_for >= self._settings.retry_s,
            reraise=True,
        )
        return await retrying(self._try, http, method, path, limit, **options)

    async def _try(
        self, http: httpx.AsyncClient, method: str, path: str, limit: int, **options: Any
    ) -> bytes | None:
        try:
            async with http.stream(method, path, **options) as reply:
                if reply.status_code == 200:
                    return await _read(reply, limit)
                body = await _read(reply, SMALL_REPLY_BYTES)
            if reply.status_code == 202:
                return None
            self._failure = _refusal(reply.status_code, body)
        except httpx.ReadTimeout:
            self._failure = PassingFaultError("late", "it takes requests but does not answer")
        except httpx.HTTPError as error:
            self._failure = PassingFaultError("unreachable", str(error) or type(error).__name__)
        self._failed_at = time.monotonic()
        log.info("a request failed", extra={"url": http.base_url, "cause": self._failure})
        raise self._failure


def _timeout(read_s: float | None) -> httpx.Timeout:
    return httpx.Timeout(read_s, connect=CONNECT_S)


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
    return FaultError("denied" if status in (401, 403) else "failed", detail)
