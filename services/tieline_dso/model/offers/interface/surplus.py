"""Lets a day move its flexible demand only if the feeder can take up the power that this frees.

A mixture of days loses less than their mean, so its order leaves power over. A load whose energy is
fixed cannot take that. If nothing else can, the true schedules lie on a curved surface, and no two
may be mixed. The surplus is at most the mean of each day's bend from the best one. So each day must
be able to take up its own, and is charged for that.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from tieline.arrays import Floats
from tieline.lp import Program, Variables
from tieline_dso.model.feeder import FeederModel, FeederProgram, TieLimits
from tieline_dso.model.offers.interface.curves import Curve
from tieline_dso.model.offers.interface.promise import BEND_SAFETY
from tieline_dso.model.physics.base import CurvedFlow

_NEGLIGIBLE_MW = 1e-7


class Surplus:
    """`best` has the controls of the feeder's best day."""

    def __init__(self, feeder: FeederProgram, flow: CurvedFlow, best: Floats) -> None:
        self._feeder, self._flow, self._best = feeder, flow, best
        self._program = Program(feeder.program.periods)
        free = TieLimits(-np.inf, np.inf)
        self._devices = own = FeederModel(self._program, feeder.case, free, groups=feeder.groups)
        supplied = Variables(own.controls) @ feeder.supply[:, None]
        self._program.require("balance", own.tie_mw + supplied, 0, 0)
        self._program.minimise(own.costs.usd)

    @classmethod
    def of(cls, feeder: FeederProgram, best: Floats) -> "Surplus | None":
        """None if the feeder has no such demand, or no such losses."""
        if isinstance(feeder.flow, CurvedFlow) and feeder.is_demand.any():
            return cls(feeder, feeder.flow, best)
        return None

    def usd(self, controls: Floats) -> float | None:
        """What taking up its bend costs a day, without the network. None if it cannot."""
        feeder, costs = self._feeder, []
        if not (bend_mw := self._bend_mw(controls)).any():
            return 0.0
        for more_mw in (0.0, bend_mw):
            tie_mw = (more_mw - controls @ feeder.supply)[:, None]
            self._program.bound(self._devices.tie_mw, tie_mw, tie_mw)
            if (solution := self._program.solve()) is None:
                return None
            costs.append(solution.objective)
        return max(costs[1] - costs[0], 0.0)

    def reserving(self, day: Curve, usd: float) -> Curve:
        """With that charge. Its room for more import is the surplus's, and so is not offered."""
        if not self._bend_mw(day.controls).any():
            return day
        less = day.less._replace(mw=0 * day.less.mw)
        return day._replace(cost_usd=day.cost_usd + usd / day.cost_usd.size, less=less)

    @contextmanager
    def demand_held(self) -> Iterator[None]:
        """Within the block, the feeder's flexible demand keeps the best day's schedule."""
        feeder, held = self._feeder, self._feeder.is_demand
        demand, bounds = Variables(feeder.controls[:, held]), feeder.control_bounds()
        feeder.program.bound(demand, self._best[:, held], self._best[:, held])
        feeder.flow.start_from(self._best)
        try:
            yield
        finally:
            feeder.program.bound(demand, *(side[:, held] for side in bounds))

    def _bend_mw(self, controls: Floats) -> Floats:
        bend_mw = BEND_SAFETY * self._flow.bend_mw((controls - self._best) * self._feeder.is_demand)
        return np.where(bend_mw > _NEGLIGIBLE_MW, bend_mw, 0.0)
