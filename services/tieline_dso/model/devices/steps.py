"""Regulators and switched capacitors. `physics/ac/stepping.py` keeps them on whole steps."""

import numpy as np

from tieline.grid import DsoCase
from tieline.lp import Expression, Program, Solution
from tieline_dso.model.devices.base import DeviceSetpoints, FeederPart, Plan
from tieline_dso.model.layout import Layout

# In USD for each period and step away from the start. It only keeps a search from moving them for
# nothing, and is no part of any cost. A capacitor's step moves the voltage by far more.
_PULL_USD = {"regulator": 1e-4, "capacitor": 1e-3}
_MW_A_STEP = 1e-4  # what a step weighs in the repair of a plan, so that steps move before DERs do


class StepSetpoints(DeviceSetpoints):
    p_mw: list[float]
    steps: list[int]

    @classmethod
    def of(cls, steps: list[int]) -> "StepSetpoints":
        return cls(p_mw=[0.0] * len(steps), steps=steps)


class Steps(FeederPart):
    """Each has a control for the steps up from where the round finds it, and one for those down."""

    def __init__(self, program: Program, case: DsoCase) -> None:
        unbalanced, layout = case.network.unbalanced, Layout.of(case)
        stepped = self._stepped = unbalanced.steps if unbalanced else ()
        up = program.variables(len(stepped), 0, [one.most - one.position for one in stepped])
        down = program.variables(len(stepped), 0, [one.position - one.least for one in stepped])
        self._position = up - down + np.array([one.position for one in stepped])

        self.controls = [up, down]
        self.injection = (up - down) @ layout.entries_at(layout.steps)
        self.pull_usd = ((up + down) * [_PULL_USD[one.kind] for one in stepped]).sum()

    def setpoints(self, solution: Solution) -> dict[str, StepSetpoints]:
        positions = solution[self._position].round().astype(int).T.tolist()
        return {
            one.id: StepSetpoints.of(at) for one, at in zip(self._stepped, positions, strict=True)
        }

    def deviations(self, plan: Plan) -> list[Expression]:
        """How far each is from a plan. Where that has none, it stays."""
        wanted = np.zeros(self._position.shape)
        for k, one in enumerate(self._stepped):
            wanted[:, k] = plan.get(one.id, {}).get("steps") or one.position
        return [(self._position - wanted) * _MW_A_STEP]
