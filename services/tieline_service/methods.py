"""HEAD and Allow, as RFC 9110 has them."""

from http import HTTPMethod

from starlette.datastructures import MutableHeaders
from starlette.routing import Match, Router
from starlette.types import ASGIApp, Message, Receive, Scope, Send

IS_HEAD = "tieline.is_head"  # in the scope, for a route whose body has no end
_ROUTED = (HTTPMethod.GET, HTTPMethod.POST, HTTPMethod.PUT, HTTPMethod.PATCH, HTTPMethod.DELETE)


class Methods:
    """Answers HEAD as GET, whose body the server then leaves out. A 405 lists every method."""

    def __init__(self, app: ASGIApp, router: Router) -> None:
        self._app, self._router = app, router

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        asked = dict(scope)
        # The server keeps the scope that it made, and must still read HEAD in it.
        routed = asked | {"method": "GET", IS_HEAD: True} if scope["method"] == "HEAD" else scope

        async def completed(message: Message) -> None:
            if message["type"] == "http.response.start":
                scope["route"] = routed.get("route")
                if message["status"] == 405:
                    MutableHeaders(scope=message)["allow"] = self._allowed(asked)
            await send(message)

        return await self._app(routed, receive, completed)

    def _allowed(self, scope: Scope) -> str:
        def is_routed(method: str) -> bool:
            matches = (route.matches({**scope, "method": method}) for route in self._router.routes)
            return any(match is Match.FULL for match, _ in matches)

        methods = [method.value for method in _ROUTED if is_routed(method.value)]
        return ", ".join(sorted([*methods, "HEAD"] if "GET" in methods else methods))
