"""Outages, and the generators' costs and measurements. Rows count from 1."""

from fastapi import APIRouter

from tieline.client import GridUnit, ListedOutage, Outage, Reading, UnitCost, UnitMeasurement
from tieline_service.access import OPERATOR, READERS
from tieline_tso.inputs.snapshot import TsoInputs


def equipment_routes(inputs: TsoInputs) -> APIRouter:
    router = APIRouter(tags=["equipment"])

    @router.get("/v1/outages", dependencies=READERS)
    def list_outages() -> list[ListedOutage]:
        """Every outage that has not been withdrawn."""
        return inputs.outages.listed()

    @router.post("/v1/outages", dependencies=OPERATOR, status_code=201)
    def add_outage(outage: Outage) -> ListedOutage:
        """Take a generator or a branch out, or limit it, from the next round on."""
        with inputs.changing():
            return inputs.outages.add(outage, inputs.forecasts.calendar)

    @router.delete("/v1/outages/{outage_id}", dependencies=OPERATOR, status_code=204)
    def withdraw_outage(outage_id: str) -> None:
        """Leave an outage out of every later round."""
        with inputs.changing():
            inputs.outages.withdraw(outage_id)

    @router.get("/v1/generators", dependencies=READERS)
    def list_generators() -> list[GridUnit]:
        """The generators in service, with the costs that the next round will use."""
        with inputs.forecasts.lock:
            return list(inputs.costs.listed().values())

    @router.put("/v1/generators/{row}/cost", dependencies=OPERATOR)
    def set_cost(row: int, cost: UnitCost) -> GridUnit:
        """Replace a generator's cost."""
        with inputs.changing():
            return inputs.costs.put(row, cost)

    @router.delete("/v1/generators/{row}/cost", dependencies=OPERATOR, status_code=204)
    def reset_cost(row: int) -> None:
        """Go back to the cost in the network's file."""
        with inputs.changing():
            inputs.costs.reset(row)

    @router.post("/v1/measurements", dependencies=OPERATOR, status_code=201)
    def post_measurement(measurement: UnitMeasurement) -> Reading:
        """A generator's measured output, which a round starts from if it is the newest."""
        with inputs.changing():
            return inputs.measure(measurement)

    return router
