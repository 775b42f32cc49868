"""The DSO's full model, which sheds bus by bus, solved in a smaller form wherever that is exact."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tieline.arrays import Floats
from tieline.grid import DsoCase
from tieline.lp import Solution
from tieline_dso.model.adjustments import NONE, Adjustments
from tieline_dso.model.devices.load import PER_BUS, UNIFORM, Shedding
from tieline_dso.model.feeder import FeederProgram, TieLimits
from tieline_dso.model.layout import Layout
from tieline_dso.model.physics import physics_of
from tieline_dso.model.physics.base import Effort, Physics

# Each step of a nonlinear search writes its rows anew, so more loads than this shed in groups.
_SEARCHED_GROUPS = 100


class Schedule(NamedTuple):
    """An optimum of the full model, with the program whose variables it is in."""

    feeder: FeederProgram
    solution: Solution

    @property
    def feeders(self) -> list[FeederProgram]:
        return [self.feeder]

    @property
    def controls(self) -> Floats:
        return self.solution.x[self.feeder.controls]

    @property
    def tie_mw(self) -> Floats:
        return self.solution[self.feeder.tie_mw][:, 0]

    @property
    def cost_usd(self) -> float:
        return float(self.solution[self.feeder.costs.usd].sum())

    @property
    def shed_mwh(self) -> float:
        return float(self.solution[self.feeder.loads.total_shed_mw].sum() * self.feeder.hours)

    @property
    def missed_mwh(self) -> float:
        """Of targets, beyond what is waived."""
        return float(self.solution[self.feeder.missed_mwh].sum())


class FullModel:
    """A variable for each load makes every network row as long as the feeder.

    So the feeder is first solved with uniform shedding. If no bus values power at its shedding
    cost, those variables would all stay at zero, and that solution is the full model's.
    """

    def __init__(
        self,
        case: DsoCase,
        tie: TieLimits,
        physics: Physics | None = None,
        adjustments: Adjustments = NONE,
    ) -> None:
        """`tie` and `physics` have the true limits, which the adjustments may widen."""
        self.case, self.tie_limits, self.adjustments = case, tie, adjustments
        self.physics = physics = physics or physics_of(case)
        if adjustments.beyond_limits is not None:
            physics = physics.widened(adjustments.beyond_limits)
        self.uniform = FeederProgram(
            case,
            tie.widened(adjustments.beyond_tie_mw),
            groups=UNIFORM,
            physics=physics,
            adjustments=adjustments,
        )
        self._each = Shedding.of(
            case, PER_BUS if self.uniform.physics.is_linear else _SEARCHED_GROUPS
        )
        self._programs = {UNIFORM: self.uniform}
        self._skips_uniform = False
        if adjustments.start is not None:  # A search might not find so small a region by itself.
            self.per_bus.flow.start_from(adjustments.start)

    def adjusted(self, adjustments: Adjustments) -> "FullModel":
        return FullModel(self.case, self.tie_limits, self.physics, adjustments)

    def with_directions(self, charging: Floats | None) -> "FullModel":
        """With rows that give each battery one direction. None leaves the model as it is."""
        if charging is None:
            return self
        return self.adjusted(replace(self.adjustments, charging=charging))

    @property
    def per_bus(self) -> FeederProgram:
        return self.in_groups(PER_BUS)

    def in_groups(self, groups: int) -> FeederProgram:
        """The program whose loads shed in at most this many groups."""
        groups = max(min(groups, self._each.groups), UNIFORM)
        if groups not in self._programs:
            self._programs[groups] = self.uniform.anew(groups=groups)
        return self._programs[groups]

    def start_from(self, feeder: FeederProgram, controls: Floats) -> None:
        """Let `best_at` start from the controls of any program of this feeder."""
        self._skips_uniform = feeder.groups > UNIFORM
        if self._skips_uniform:
            self.per_bus.flow.start_from(feeder.controls_in(self.per_bus, controls))
        else:
            self.uniform.flow.start_from(controls)

    def start_afresh(self) -> None:
        """Let `best_at` try uniform shedding first again."""
        self._skips_uniform = False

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
        costs, layout = feeder.flow.nodal_prices_usd(solution), Layout.of(self.case)
        worth = self._each.worth(costs[:, layout.mw], costs[:, layout.mvar]) / feeder.hours
        return bool(np.any(worth > load.shed_cost - 1e-6))
