"""A DSO over HTTP: calls, orders and withdrawals, and the polls for their answers."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from functools import partial

import httpx

from tieline.client.http import connection
from tieline.protocol import Call, Order
from tieline.protocol.signatures import SIGNATURE_HEADER, Signed
from tieline.protocol.versions import ADDITIONS_HEADER
from tieline_tso.dso_client.replies import FaultError
from tieline_tso.dso_client.signer import OrderSigner
from tieline_tso.dso_client.transport import SMALL_REPLY_BYTES, HttpTransport, Reply
from tieline_tso.inputs.members import Member
from tieline_tso.settings import TsoSettings

LEAST_POLL_S = 0.25
_OFFER_READ_S = 40

Ask = Callable[[], Awaitable[Reply]]


class DsoConnection:
    def __init__(self, member: Member | None, settings: TsoSettings, signer: OrderSigner) -> None:
        self._member, self._settings, self._signer = member, settings, signer

    async def call(self, call: Call, patience_s: float) -> Signed:
        """Send the call, and wait for the offer."""
        body, additions = call.for_any_peer()
        async with self._session(patience_s, "offer") as wire:
            send = partial(wire.send, limit=self._settings.max_offer_bytes, read_s=_OFFER_READ_S)
            headers, usual = _beside(additions), f"/v1/offers/{call.round_id}"
            first = partial(send, "POST", "/v1/calls", content=body, headers=headers)

            def poll(pending: Reply) -> Ask:
                # A DSO behind a proxy may not know the prefix of its own address.
                url = (pending.location != usual and _location(pending)) or httpx.URL(usual)
                return partial(send, "GET", url)

            reply = await _answer(first, poll)
        return await asyncio.to_thread(self._signer.check, "offer", reply.message)

    async def order(self, order: Order, patience_s: float) -> Signed:
        """Send the order, and wait for its confirmation."""
        sent, reply = await self._post("/v1/orders", order, patience_s)
        return await asyncio.to_thread(self._signer.check, "confirmation", reply.message, sent.body)

    async def withdraw(self, order: Order, patience_s: float) -> tuple[bool, Signed]:
        """Whether the DSO had applied the order, with its confirmation or else its promise."""
        sent, reply = await self._post("/v1/withdrawals", order, patience_s)
        applied = reply.status == 200
        check = partial(self._signer.check, "confirmation" if applied else "withdrawal")
        return applied, await asyncio.to_thread(check, reply.message, sent.body)

    async def _post(self, path: str, order: Order, patience_s: float) -> tuple[Signed, Reply]:
        sent, additions = await asyncio.to_thread(self._signer.sign, order)
        async with self._session(patience_s, "confirmation") as wire:
            send = partial(wire.send, limit=SMALL_REPLY_BYTES, read_s=None)
            headers = _beside(additions, sent.signature)
            first = partial(send, "POST", path, content=sent.body, headers=headers)

            def poll(pending: Reply) -> Ask | None:
                return partial(send, "GET", url) if (url := _location(pending)) else None

            return sent, await _answer(first, poll)

    @asynccontextmanager
    async def _session(self, patience_s: float, awaited: str) -> AsyncIterator[HttpTransport]:
        member = self._member
        if not (member and member.link.url and member.token):
            raise FaultError("unreachable", "it needs TIELINE_DSO_URLS and TIELINE_DSO_TOKENS")
        try:
            options = connection(member.link.url, member.token, self._settings.ca_file)
            options["headers"] |= {"Content-Type": "application/json", "Accept-Encoding": "gzip"}
            async with httpx.AsyncClient(**options) as http:
                wire = HttpTransport(http, self._settings.retry_s, patience_s)
                async with asyncio.timeout(patience_s):
                    yield wire
        except TimeoutError:
            late = FaultError("late", f"no {awaited} within {max(patience_s, 0):.3g} s")
            raise wire.cause_of_delay() or late from None
        except (httpx.InvalidURL, UnicodeError) as error:
            raise FaultError("unreachable", f"its url cannot be used: {error}") from None


def _beside(additions: str | None, signature: str | None = None) -> dict[str, str]:
    headers = {ADDITIONS_HEADER: additions, SIGNATURE_HEADER: signature}
    return {name: text for name, text in headers.items() if text}


async def _answer(ask: Ask, poll: Callable[[Reply], Ask | None]) -> Reply:
    """The first reply that is not 202. `poll` may turn one that is into the next request."""
    directed = False
    while True:
        asked = time.monotonic()
        if (reply := await ask()).status != 202:
            return reply
        if reply.location or not directed:
            ask, directed = poll(reply) or ask, True
        await asyncio.sleep(asked + LEAST_POLL_S - time.monotonic())


def _location(pending: Reply) -> httpx.URL | None:
    """Where a 202 points, if that is within the DSO's own origin. Its token goes nowhere else."""
    with suppress(httpx.InvalidURL, ValueError):
        if pending.location:
            there = pending.url.join(pending.location)
            if _origin(there) == _origin(pending.url):
                return there
    return None


def _origin(url: httpx.URL) -> tuple[object, ...]:
    return url.scheme, url.userinfo, url.raw_host, url.port
