"""Fixed addresses for the latest round and all that belongs to it."""

import asyncio
import re
from urllib.parse import quote

from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from tieline_service.store import Store

_ALIAS = re.compile(r"(/v1/(?:rounds|offers)/)(latest|latest-cleared)(/.*)?")


class LatestRound:
    """Puts a round's id in the place of an alias. `Content-Location` then has the whole path."""

    def __init__(self, app: ASGIApp, store: Store) -> None:
        self._app, self._store = app, store

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not (alias := _ALIAS.fullmatch(scope["path"])):
            return await self._app(scope, receive, send)
        round_id = await asyncio.to_thread(self._id_of, alias[2])
        scope["path"] = f"{alias[1]}{round_id}{alias[3] or ''}"

        async def located(message: Message) -> None:
            if message["type"] == "http.response.start" and message["status"] < 300:
                MutableHeaders(scope=message)["content-location"] = quote(scope["path"])
            await send(message)

        return await self._app(scope, receive, located)

    def _id_of(self, alias: str) -> str:
        """A TSO may give a round such a name, and that round then keeps it."""
        if self._store.value("SELECT 1 FROM rounds WHERE id = ?", alias):
            return alias
        return self._store.newest_id(cleared=alias != "latest") or alias
