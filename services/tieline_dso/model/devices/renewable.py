"""Wind and sun, which may be curtailed: (22)."""

import numpy as np

from tieline.grid import DsoCase
from tieline.grid.devices.base import unless_used
from tieline.lp import Program, Renewables, Solution
from tieline_dso.model.devices.base import (
    Devices,
    DeviceSetpoints,
    Output,
    active_at,
    ids_of,
    listed,
)
from tieline_dso.model.devices.inverter import Inverters


class RenewableSetpoints(DeviceSetpoints):
    p_mw: list[float]
    curtailed_mw: list[float]
    q_mvar: list[float] | None = unless_used(None)


class Plants(Devices):
    table, group = "renewable", "renewables"
    setpoints_model = RenewableSetpoints

    def __init__(self, program: Program, case: DsoCase) -> None:
        self._plants = case.config.renewable
        plants = self._renewables = Renewables(program, case)  # (22)
        inverters = self._inverters = Inverters(
            program, case, self._plants, plants.output_mw, np.zeros(1), plants.output_mw.constant
        )

        self.controls, self.reactive_mvar = (
            [plants.curtailed_mw, inverters.q_mvar],
            [inverters.q_mvar],
        )
        self.injection = plants.output_mw @ active_at(case, self._plants) + inverters.injection
        self.limits = inverters.limits
        self.outputs = [Output("p_mw", ids_of(self._plants), plants.output_mw), inverters.output]
        self.usd_per_hour = {"curtailment": plants.usd_per_hour}
        self.counted_mw = {"curtailed": plants.curtailed_mw}
        self.surplus_price = np.max(
            (plants.output_mw.constant > 0) * [plant.curtail_cost for plant in self._plants],
            axis=1,
            initial=0.0,
        )

    def setpoints(self, solution: Solution) -> dict[str, RenewableSetpoints]:
        p, curtailed = (
            solution[self._renewables.output_mw].T,
            solution[self._renewables.curtailed_mw].T,
        )
        q = self._inverters.setpoints(solution)
        return {
            plant.id: RenewableSetpoints(
                p_mw=listed(p[k], 0), curtailed_mw=listed(curtailed[k], 0), q_mvar=q.get(plant.id)
            )
            for k, plant in enumerate(self._plants)
        }
