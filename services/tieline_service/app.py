"""The parts of an application that both services share."""

from importlib.metadata import version

from fastapi import FastAPI, Response
from fastapi.middleware.cors import CORSMiddleware
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from starlette.types import Lifespan

from tieline.client.resources import Health, Identity
from tieline.protocol import VERSION_HEADER
from tieline_service.access import Calling, Keyring, Role, allow
from tieline_service.events import Announcing, event_routes
from tieline_service.gate import Gate
from tieline_service.latest import LatestRound
from tieline_service.methods import Methods
from tieline_service.metrics import Measured
from tieline_service.problems import DOCUMENTED, handle_errors
from tieline_service.settings import Settings
from tieline_service.store import Store
from tieline_service.web import docs_routes

_DESCRIPTION = """Power is in MW and money in USD. Periods count from 0.

In a path, `latest` stands for the id of the newest round, and `latest-cleared` for that of the
newest with a result.
"""


def base_app(
    title: str,
    settings: Settings,
    keyring: Keyring,
    store: Store,
    lifespan: Lifespan[FastAPI],
    registry: CollectorRegistry,
) -> FastAPI:
    """With health, metrics, tokens, limits, events, `/docs` and problem documents."""
    app = FastAPI(
        title=title,
        description=_DESCRIPTION,
        version=version("tieline"),
        lifespan=lifespan,
        responses=DOCUMENTED,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    handle_errors(app)
    app.add_middleware(Announcing, log=store.events)
    app.add_middleware(Methods, router=app.router)
    app.add_middleware(LatestRound, store=store)
    app.add_middleware(Gate, keyring=keyring, max_body_bytes=settings.max_body_bytes)
    if settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"],
            allow_headers=[
                "Authorization",
                "Content-Type",
                "Idempotency-Key",
                "Last-Event-ID",
                VERSION_HEADER,
            ],
            expose_headers=["Location", "Retry-After", "Content-Disposition", "Content-Location"],
        )
    app.add_middleware(Measured, registry=registry)

    @app.get("/healthz", tags=["service"])
    async def health() -> Health:
        """Answers once the service can run a round at full speed."""
        return Health()

    @app.get("/metrics", tags=["service"], response_class=Response)
    def metrics() -> Response:
        """Prometheus metrics."""
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    @app.get("/v1/me", tags=["service"], dependencies=allow(Role.OPERATOR, Role.VIEWER, Role.DER))
    async def identify(caller: Calling) -> Identity:
        """The role of the token that was sent."""
        return Identity(role=caller.role.value, der=caller.der)

    app.include_router(event_routes(store.events, keyring, settings.max_streams))
    app.include_router(docs_routes(title))
    return app
