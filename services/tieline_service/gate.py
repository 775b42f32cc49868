"""What every request passes first: its token and its size, before any of its body is parsed."""

import asyncio
import logging

from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from tieline.protocol import FORMAT_VERSION, VERSION_HEADER
from tieline_service.access import Keyring
from tieline_service.problems import problem

log = logging.getLogger(__name__)


class Gate:
    def __init__(self, app: ASGIApp, keyring: Keyring, max_body_bytes: int) -> None:
        self._app, self._keyring, self._limit = app, keyring, max_body_bytes
        self._too_large = f"a request body may hold at most {max_body_bytes} bytes"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not scope["path"].startswith("/v1/"):
            return await self._app(scope, receive, send)
        headers = Headers(scope=scope)
        caller = self._keyring.identify(headers.get("authorization", ""))
        if caller is None:
            return await problem(401, "send a valid bearer token")(scope, receive, send)
        if int(headers.get("content-length", 0)) > self._limit:
            return await problem(413, self._too_large)(scope, receive, send)
        scope.setdefault("state", {})["caller"] = caller
        # Every body is JSON, so `curl -d` needs no header.
        MutableHeaders(scope=scope)["content-type"] = "application/json"
        received, answered = 0, False

        async def counted() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > self._limit:
                raise HTTPException(413, self._too_large)
            return message

        async def uncached(message: Message) -> None:
            nonlocal answered
            if message["type"] == "http.response.start":
                answered = True
                reply = MutableHeaders(scope=message)
                reply["cache-control"], reply["x-content-type-options"] = "no-store", "nosniff"
                reply[VERSION_HEADER] = str(FORMAT_VERSION)
            await send(message)

        try:
            await self._app(scope, counted, uncached)
        except asyncio.CancelledError:
            if not answered:
                await problem(503, "the service is stopping")(scope, receive, send)
        except Exception:
            # The cause may name something private, so it goes to the log alone.
            log.exception("request failed")
            if not answered:
                await problem(500, "the service's log has the cause")(scope, receive, send)
        return None
