"""The grid and the DSOs that are tied to it."""

from functools import cache, partial

from fastapi import APIRouter

from tieline.client import DsoRegistration, Grid, GridBranch, GridBus
from tieline.grid import Network
from tieline.grid.case.config import DsoLink
from tieline_service.access import OPERATOR, READERS
from tieline_tso.inputs.diagram import grid_branches, grid_buses
from tieline_tso.inputs.snapshot import TsoInputs


def grid_routes(inputs: TsoInputs, network: Network) -> APIRouter:
    router, buses = APIRouter(tags=["grid"]), cache(partial(grid_buses, network))

    @router.get("/v1/grid", dependencies=READERS)
    def read_grid() -> Grid:
        """The TSO's id, horizon, size and DSOs."""
        return inputs.view()

    @router.get("/v1/buses", dependencies=READERS)
    def list_buses() -> list[GridBus]:
        """The buses in service, each with its place on a diagram."""
        return buses()

    @router.get("/v1/branches", dependencies=READERS)
    def list_branches() -> list[GridBranch]:
        """The branches in service, each with the row by which an outage names it."""
        return grid_branches(network)

    @router.get("/v1/dsos", dependencies=READERS)
    def list_dsos() -> list[DsoLink]:
        """The DSOs that the next round will call. Their tokens cannot be read back."""
        return inputs.view().dsos

    @router.put("/v1/dsos/{dso}", dependencies=OPERATOR)
    def put_dso(dso: str, registration: DsoRegistration) -> DsoLink:
        """Add a DSO, or change its tie, from the next round on."""
        with inputs.changing():
            return inputs.members.put(dso, registration, inputs.forecasts.calendar)

    @router.delete("/v1/dsos/{dso}", dependencies=OPERATOR, status_code=204)
    def remove_dso(dso: str) -> None:
        """Remove a DSO and its tie, from the next round on."""
        with inputs.changing():
            inputs.members.remove(dso)

    return router
