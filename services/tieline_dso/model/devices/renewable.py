"""Wind and sun at unity power factor, which may be curtailed: (22)."""

from tieline.grid import DsoCase
from tieline.lp import Program, Renewables, Solution
from tieline_dso.model.devices.base import Devices, DeviceSetpoints, active_at, listed


class RenewableSetpoints(DeviceSetpoints):
    p_mw: list[float]
    curtailed_mw: list[float]


class Plants(Devices):
    table, group = "renewable", "renewables"
    setpoints_model = RenewableSetpoints

    def __init__(self, program: Program, case: DsoCase) -> None:
        self._plants = case.config.renewable
        own = self._own = Renewables(program, case)  # (22)

        self.controls = [own.curtailed_mw]
        self.injection = own.output_mw @ active_at(case.network, self._plants)
        self.usd_per_hour = {"curtailment": own.usd_per_hour}
        self.counted_mw = {"curtailed": own.curtailed_mw}
        self.surplus_price = max((plant.curtail_cost for plant in self._plants), default=None)

    def setpoints(self, solution: Solution) -> dict[str, RenewableSetpoints]:
        p, curtailed = solution[self._own.output_mw].T, solution[self._own.curtailed_mw].T
        return {
            plant.id: RenewableSetpoints(p_mw=listed(p[k]), curtailed_mw=listed(curtailed[k], 0))
            for k, plant in enumerate(self._plants)
        }
