"""Builds the TSO's application."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing

from fastapi import FastAPI

from tieline.client.http import trust
from tieline.grid import TsoCase
from tieline_service.access import Keyring, Role
from tieline_service.app import base_app
from tieline_service.forecasts import forecast_routes
from tieline_service.keys import KeyBook, key_routes
from tieline_service.measurements import measurement_routes
from tieline_service.metrics import new_registry
from tieline_service.web import page_routes
from tieline_tso.dashboard import DASHBOARD
from tieline_tso.inputs.snapshot import TsoInputs
from tieline_tso.rounds.queue import RoundQueue
from tieline_tso.routes.equipment import equipment_routes
from tieline_tso.routes.exports import export_routes
from tieline_tso.routes.grid import grid_routes
from tieline_tso.routes.offers import offer_routes
from tieline_tso.routes.rounds import round_routes
from tieline_tso.settings import TsoSettings
from tieline_tso.store import TsoStore


def create_app(case: TsoCase, settings: TsoSettings) -> FastAPI:
    if settings.ca_file:
        trust(settings.ca_file)
    store = TsoStore(settings.state_dir, case.config.id)
    inputs = TsoInputs(case.with_n_minus_1(settings.n_minus_1), settings, store)
    registry = new_registry()
    keys = KeyBook(store, settings.signing_key, settings.dso_keys)
    rounds = RoundQueue(store, inputs, keys, settings, registry)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        with closing(store):
            rounds.resume()
            yield
            await rounds.close()

    tokens = {Role.OPERATOR: settings.operator_token, Role.VIEWER: settings.viewer_token}
    app = base_app("Tieline TSO", settings, Keyring(tokens), store, lifespan, registry)
    app.include_router(round_routes(rounds, inputs, store))
    app.include_router(offer_routes(store, keys))
    app.include_router(key_routes(keys))
    app.include_router(export_routes(store))
    app.include_router(grid_routes(inputs, case.network))
    app.include_router(equipment_routes(inputs))
    app.include_router(measurement_routes(inputs.measurements))
    app.include_router(forecast_routes(inputs.forecasts))
    app.include_router(page_routes("Tieline dashboard", "dashboard", DASHBOARD))
    return app
