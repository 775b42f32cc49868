"""Server-sent events: rounds, their progress, and changes of an operator's inputs."""

import json
import time
from collections import Counter
from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import APIRouter, Header, Query, Request, Response
from fastapi.responses import StreamingResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from tieline_service.access import Calling, Keyring, Role, allow
from tieline_service.event_log import EventLog
from tieline_service.methods import IS_HEAD
from tieline_service.problems import problem

STREAMS_PER_DER = 4
MEDIA_TYPE = "text/event-stream"
_OF_ROUNDS = ("/v1/rounds", "/v1/calls", "/v1/orders", "/v1/withdrawals")

LastEventId = Annotated[str | None, Header(description="Resume after the event with this id")]
Listening = Annotated[
    float | None, Query(ge=0, le=86_400, description="End the stream after this many seconds")
]


class Announcing:
    """Publishes a `change` after each request that has changed an input of the next round."""

    def __init__(self, app: ASGIApp, log: EventLog) -> None:
        self._app, self._log = app, log

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["method"] in ("GET", "HEAD"):
            return await self._app(scope, receive, send)

        async def announced(message: Message) -> None:
            is_done = message["type"] == "http.response.start" and message["status"] < 300
            if is_done and scope["path"] not in _OF_ROUNDS:
                change = json.dumps({"method": scope["method"], "path": scope["path"]})
                self._log.publish("change", change, scope.get("path_params", {}).get("der"))
            await send(message)

        return await self._app(scope, receive, announced)


class _Stream(StreamingResponse):
    """It counts among the open ones from its first byte to its last, however it ends."""

    media_type = MEDIA_TYPE

    def __init__(
        self, events: AsyncIterator[bytes], der: str | None, open_: Counter[str | None], most: int
    ) -> None:
        super().__init__(events, headers={"X-Accel-Buffering": "no"})
        self._der, self._open, self._most = der, open_, most

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if self._open.total() >= self._most:
            refusal = problem(429, f"{self._most} streams are open, which is the limit")
            return await refusal(scope, receive, send)
        if self._der and self._open[self._der] >= STREAMS_PER_DER:
            refusal = problem(429, f"a DER may have {STREAMS_PER_DER} streams open")
            return await refusal(scope, receive, send)
        self._open[self._der] += 1
        try:
            return await super().__call__(scope, receive, send)
        finally:
            self._open[self._der] -= 1


def event_routes(log: EventLog, keyring: Keyring, max_streams: int) -> APIRouter:
    router, open_streams = APIRouter(tags=["service"]), Counter[str | None]()

    @router.get(
        "/v1/events",
        dependencies=allow(Role.OPERATOR, Role.VIEWER, Role.DER),
        response_class=Response,
        responses={200: {"content": {MEDIA_TYPE: {}}}},
    )
    async def stream_events(
        request: Request,
        caller: Calling,
        last_event_id: LastEventId = None,
        wait_s: Listening = None,
    ) -> Response:
        """Server-sent events: `round` at each step of a round, and `change` after each input.

        `reset` begins a new stream, or one that cannot be resumed: read the state again. A DER
        gets the rounds and its own changes.
        """
        if request.scope.get(IS_HEAD):
            return Response(media_type=MEDIA_TYPE)
        until = time.monotonic() + (float("inf") if wait_s is None else wait_s)

        def is_admitted() -> bool:
            return keyring.identify(request.headers["authorization"]) == caller

        events = log.follow(last_event_id or "", caller.der, is_admitted, until)
        return _Stream(events, caller.der, open_streams, max_streams)

    return router
