"""Builds a DSO's application."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing

from fastapi import FastAPI

from tieline.client.transcript import TSO
from tieline.grid import DsoCase
from tieline.polyhedra import warm_up
from tieline_dso.inputs.snapshot import DsoInputs
from tieline_dso.inputs.tokens import DerTokens
from tieline_dso.model.warm_up import warm_up_physics
from tieline_dso.page import PAGE
from tieline_dso.rounds.fallback import InForce
from tieline_dso.rounds.handler import RoundHandler
from tieline_dso.rounds.signer import OfferSigner
from tieline_dso.routes.ders import der_routes
from tieline_dso.routes.feeder import feeder_routes
from tieline_dso.routes.peer import peer_routes
from tieline_dso.routes.rounds import round_routes
from tieline_dso.settings import DsoSettings
from tieline_dso.store import DsoStore
from tieline_dso.workers.slots import Slots
from tieline_service.access import Keyring, Role
from tieline_service.app import base_app
from tieline_service.forecasts import forecast_routes
from tieline_service.keys import KeyBook, key_routes
from tieline_service.measurements import measurement_routes
from tieline_service.metrics import new_registry
from tieline_service.web import page_routes


def create_app(case: DsoCase, settings: DsoSettings) -> FastAPI:
    store = DsoStore(settings.state_dir, case.config.id)
    inputs, der_tokens = DsoInputs(case.with_physics(settings.physics), store), DerTokens(store)
    slots = Slots(settings.slots_dir or settings.state_dir / "slots", settings.workers)
    registry = new_registry()
    handler = RoundHandler(store, inputs, settings, slots, registry)
    keys = KeyBook(store, settings.signing_key, {TSO: settings.tso_key} if settings.tso_key else {})
    signer, in_force = OfferSigner(keys, store, case.config.id), InForce(store, inputs)
    warm_up()
    warm_up_physics([case.with_physics(settings.physics)])

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        with closing(store):
            handler.resume()
            yield

    tokens = {
        Role.OPERATOR: settings.operator_token,
        Role.VIEWER: settings.viewer_token,
        Role.PEER: settings.peer_token,
    }
    keyring = Keyring(tokens, der_tokens.der_of)
    app = base_app("Tieline DSO", settings, keyring, store, lifespan, registry)
    app.include_router(peer_routes(handler, store, signer))
    app.include_router(key_routes(keys))
    app.include_router(der_routes(inputs, der_tokens, store, in_force))
    app.include_router(round_routes(store, signer, in_force))
    app.include_router(feeder_routes(inputs))
    app.include_router(measurement_routes(inputs.measurements))
    app.include_router(forecast_routes(inputs.forecasts))
    app.include_router(page_routes("Tieline feeder", "page", PAGE))
    return app
