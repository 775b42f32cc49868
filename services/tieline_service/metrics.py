"""Prometheus metrics of requests. Labels are route templates, so they hold nobody's data."""

import logging
import time
from http import HTTPMethod

from prometheus_client import (
    CollectorRegistry,
    Counter,
    GCCollector,
    Histogram,
    PlatformCollector,
    ProcessCollector,
)
from starlette.types import ASGIApp, Message, Receive, Scope, Send

log = logging.getLogger(__name__)

JOB_BUCKETS_S = (0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120, 600)


def new_registry() -> CollectorRegistry:
    """Each application has its own, so that two in one process never show each other's counts."""
    registry = CollectorRegistry()
    for collector in (ProcessCollector, PlatformCollector, GCCollector):
        collector(registry=registry)
    return registry


class Measured:
    def __init__(self, app: ASGIApp, registry: CollectorRegistry) -> None:
        self._app = app
        self._requests = Counter(
            "tieline_requests",
            "Requests answered",
            ["method", "route", "status"],
            registry=registry,
        )
        self._seconds = Histogram(
            "tieline_request_seconds", "Time to answer a request", ["route"], registry=registry
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started = time.perf_counter()

        async def measured(message: Message) -> None:
            if message["type"] == "http.response.start":
                route = getattr(scope.get("route"), "path", "other")
                method = scope["method"] if scope["method"] in HTTPMethod.__members__ else "other"
                status = message["status"]
                self._requests.labels(method, route, status).inc()
                self._seconds.labels(route).observe(time.perf_counter() - started)
                log.debug("request", extra={"method": method, "route": route, "status": status})
            await send(message)

        await self._app(scope, receive, measured)
