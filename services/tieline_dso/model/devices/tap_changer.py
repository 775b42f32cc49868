"""The substation's tap changer, as a voltage that may take any value in its range."""

import numpy as np

from tieline.grid import DsoCase
from tieline.grid.case.config import TAP_CHANGER
from tieline.lp import Expression, Program, Solution
from tieline_dso.model.devices.base import Devices, DeviceSetpoints, Plan, listed, planned
from tieline_dso.model.layout import Layout
from tieline_dso.model.physics.limits import substation_pu


class TapSetpoints(DeviceSetpoints):
    p_mw: list[float]
    voltage_pu: list[float]


class TapChanger(Devices):
    """Its control is the rise of the squared voltage, in which losses are convex."""

    table, group = "tie", "tap_changer"
    setpoints_model = TapSetpoints

    def __init__(self, program: Program, case: DsoCase) -> None:
        tie = case.config.tie
        assert tie.voltage_range_pu
        self._usual_pu, self._range_pu = tie.voltage_pu, tie.voltage_range_pu
        rise = self._rise = program.variables(1, *np.square(self._range_pu) - tie.voltage_pu**2)

        self.controls = self.reactive_mvar = [rise]
        layout = Layout.of(case)
        self.injection = rise @ layout.entries_at(layout.tap)

    @classmethod
    def is_needed(cls, case: DsoCase) -> bool:
        return case.config.tie.voltage_range_pu is not None

    def deviations(self, plan: Plan) -> list[Expression]:
        voltage_pu = planned(plan, "voltage_pu", [TAP_CHANGER], self._rise.shape, self._usual_pu)
        return [self._rise - (voltage_pu**2 - self._usual_pu**2)]

    def setpoints(self, solution: Solution) -> dict[str, TapSetpoints]:
        voltage_pu = listed(
            substation_pu(self._usual_pu, solution[self._rise][:, 0]), *self._range_pu
        )
        return {TAP_CHANGER: TapSetpoints(p_mw=[0.0] * len(voltage_pu), voltage_pu=voltage_pu)}
