"""The DSO's full model, which sheds bus by bus, solved in a smaller form wherever that is exact."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tieline.arrays import Floats
from tieline.grid import DsoCase
from tieline.lp import Solution
from tieline_dso.model.devices.load import PER_BUS, UNIFORM, Shedding
from tieline_dso.model.feeder import FeederProgram, TieLimits
from tieline_dso.model.physics.base import Effort, Physics

# Each step of a nonlinear search writes its rows anew, so more loads than this shed in groups.
_SEARCHED_GROUPS = 100


class Schedule(NamedTuple):
    """An optimum of the full model, with the program whose variables it is in."""

    feeder: FeederProgram
    solution: Solution

    @property
    def controls(self) -> Floats:
        return self.solution.x[self.feeder.controls]


class FullModel:
    """A variable for each load makes every network row as long as the feeder.

    So the feeder is first solved with uniform shedding. If no bus values power at its shedding
    cost, those variables would all stay at zero, and that solution is the full model's.
    """

    def __init__(self, case: DsoCase, tie: TieLimits, physics: Physics | None = None) -> None:
        self.case, self.tie_limits = case, tie
        self.uniform = FeederProgram(case, tie, groups=UNIFORM, physics=physics)
        self._each = Shedding.of(
            case, PER_BUS if self.uniform.physics.is_linear else _SEARCHED_GROUPS
        )
        self._programs = {UNIFORM: self.uniform}
        self._skips_uniform = False

    @property
    def per_bus(self) -> FeederProgram:
        return self.in_groups(PER_BUS)

    def in_groups(self, groups: int) -> FeederProgram:
        """The program whose loads shed in at most this many groups."""
        groups = max(min(groups, self._each.groups), UNIFORM)
        if groups not in self._programs:
            own = FeederProgram(
                self.case, self.tie_limits, groups=groups, physics=self.uniform.physics
            )
            self._programs[groups] = own
        return self._programs[groups]

    def start_from(self, feeder: FeederProgram, controls: Floats) -> None:
        """Let `best_at` start from the controls of one of the programs."""
        self._skips_uniform = feeder is not self.uniform
        if self._skips_uniform:
            self.per_bus.flow.start_from(feeder.controls_in(self.per_bus, controls))
        else:
            feeder.flow.start_from(controls)

    def best_at(
        self,
        prices: ArrayLike,
        lower_mw: ArrayLike = -np.inf,
        upper_mw: ArrayLike = np.inf,
        effort: Effort = Effort.BEST,
    ) -> Schedule | None:
        """The cheapest schedule at these prices, with the tie within these bounds too."""
        uniform = self.uniform
        if not self._skips_uniform:
            solution = uniform.best_at(prices, lower_mw, upper_mw, effort)
            if solution and (effort is Effort.NEAR or not self._might_shed(solution)):
                return Schedule(uniform, solution)
            if self.per_bus is uniform:
                return Schedule(uniform, solution) if solution else None
            if solution:
                self.per_bus.flow.start_from(
                    uniform.controls_in(self.per_bus, solution.x[uniform.controls])
                )
        solution = self.per_bus.best_at(prices, lower_mw, upper_mw, effort)
        return Schedule(self.per_bus, solution) if solution else None

    def might_shed_at(self, price: float) -> bool:
        """Whether some bus would shed if the tie had this price all day."""
        solution = self.uniform.best_at(price, effort=Effort.ROUGH)
        return solution is None or self._might_shed(solution)

    def _might_shed(self, solution: Solution) -> bool:
        load, feeder = self.case.config.load, self.uniform
        if load.shed_limit == 0:
            return False
        costs, buses = feeder.flow.withdrawal_costs(solution), len(self.case.network.buses)
        worth = self._each.worth(costs, costs[:, buses:]) / feeder.hours
        return bool(np.any(worth > load.shed_cost - 1e-6))
