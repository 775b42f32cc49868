"""The DSO's full model, which sheds bus by bus, solved in a smaller form wherever that is exact."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tieline.grid import DsoCase
from tieline.lp import Solution
from tieline_dso.model.devices.load import shedding_groups
from tieline_dso.model.feeder import FeederProgram, TieLimits


class Schedule(NamedTuple):
    """An optimum of the full model, with the program whose variables it is in."""

    feeder: FeederProgram
    solution: Solution


class FullModel:
    """A variable for each load makes every network row as long as the feeder.

    So the feeder is first solved with uniform shedding. If no bus values power at its shedding
    cost, those variables would all stay at zero, and that solution is the full model's.
    """

    def __init__(self, case: DsoCase, tie: TieLimits) -> None:
        self.case, self.tie_limits = case, tie
        self.uniform = FeederProgram(case, tie, per_bus=False)
        _, self._relief = shedding_groups(case.network.buses, per_bus=True)

    @cached_property
    def per_bus(self) -> FeederProgram:
        return FeederProgram(self.case, self.tie_limits, per_bus=True, physics=self.uniform.physics)

    def best_at(
        self, prices: ArrayLike, lower_mw: ArrayLike = -np.inf, upper_mw: ArrayLike = np.inf
    ) -> Schedule | None:
        """The cheapest schedule at these prices, with the tie within these bounds too."""
        solution = self.uniform.best_at(prices, lower_mw, upper_mw)
        if solution and not self._might_shed(solution):
            return Schedule(self.uniform, solution)
        solution = self.per_bus.best_at(prices, lower_mw, upper_mw)
        return Schedule(self.per_bus, solution) if solution else None

    def _might_shed(self, solution: Solution) -> bool:
        load, feeder = self.case.config.load, self.uniform
        worth = self._relief @ feeder.flow.withdrawal_costs(solution).T / feeder.hours
        return load.shed_limit > 0 and bool(np.any(worth > load.shed_cost - 1e-6))
