"""The feeder and its switching."""

from fastapi import APIRouter

from tieline.client import Feeder, FeederBranch, FeederBus
from tieline.client.dso_resources import Switching
from tieline_dso.inputs.snapshot import DsoInputs
from tieline_service.access import OPERATOR, READERS


def feeder_routes(inputs: DsoInputs) -> APIRouter:
    router = APIRouter(tags=["feeder"])

    @router.get("/v1/feeder", dependencies=READERS)
    def read_feeder() -> Feeder:
        """The DSO's id, horizon and size."""
        return inputs.view()

    @router.get("/v1/buses", dependencies=READERS)
    def list_buses() -> list[FeederBus]:
        """Every bus, with its place on a diagram and its distance from the substation."""
        return inputs.register.buses()

    @router.get("/v1/branches", dependencies=READERS)
    def list_branches() -> list[FeederBranch]:
        """Every branch, open or closed."""
        return inputs.register.branches()

    @router.put("/v1/branches/{row}", dependencies=OPERATOR)
    def switch_branch(row: int, switching: Switching) -> Feeder:
        """Open or close a branch, from the next call on. The reply lists any dead buses."""
        return inputs.switch(row, switching.closed)

    return router
