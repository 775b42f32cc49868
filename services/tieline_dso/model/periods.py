"""Every period of a feeder as the same small dense system. Only its bounds change."""

from typing import NamedTuple, Self

import numpy as np

from tieline.lp import Expression, Floats
from tieline_dso.model.feeder import FeederProgram


class Periods(NamedTuple):
    """`lower[t] <= u <= upper[t]` and `row_lower[t] <= rows @ u <= row_upper[t]`.

    `u` holds the controls, the tie first. The power balance is `supply @ u = demand_mw[t]`, the
    cost `cost_usd @ u`, and the time-coupled powers `coupled_mw @ u`. The rows are the tie's and
    the network's limits. A side that no control within its bounds can reach is made infinite.
    """

    lower: Floats
    upper: Floats
    rows: Floats
    row_lower: Floats
    row_upper: Floats
    supply: Floats
    demand_mw: Floats
    cost_usd: Floats
    coupled_mw: Floats

    @classmethod
    def of(cls, feeder: FeederProgram) -> Self:
        def slopes(value: Expression) -> Floats:
            return value.slopes(feeder.controls[0])

        solver, network = feeder.program.solver, feeder.network
        lower, upper = solver.lower[feeder.controls], solver.upper[feeder.controls]
        lower[:, 0], upper[:, 0] = feeder.tie_limits
        rows = network.effect(slopes(feeder.injection).T).T
        unloaded = network.loading(feeder.injection.constant)
        row_lower, row_upper = network.limits.lower - unloaded, network.limits.upper - unloaded
        supply, demand_mw = -rows[0], -row_upper[:, 0]  # the first limit is the power balance

        # The balance's row becomes the tie's limits, with the tie written in the other controls.
        rows[0] = -supply
        rows[:, 0] = 0.0
        row_lower[:, 0], row_upper[:, 0] = lower[:, 0] - demand_mw, upper[:, 0] - demand_mw

        middle, reach = (upper + lower) / 2 @ rows.T, (upper - lower) / 2 @ np.abs(rows).T
        row_lower[middle - reach >= row_lower - 1e-9] = -np.inf
        row_upper[middle + reach <= row_upper + 1e-9] = np.inf
        needed = np.flatnonzero((np.isfinite(row_lower) | np.isfinite(row_upper)).any(axis=0))
        return cls(
            lower,
            upper,
            rows[needed],
            row_lower[:, needed],
            row_upper[:, needed],
            supply,
            demand_mw,
            slopes(feeder.costs.usd)[0],
            slopes(feeder.coupled_mw),
        )

    def extent(self, slopes: Floats) -> tuple[Floats, Floats]:
        """The least and most of `slopes @ u` within the bounds alone, in each period."""
        rising, falling = slopes.clip(min=0).T, slopes.clip(max=0).T
        return (
            self.lower @ rising + self.upper @ falling,
            self.upper @ rising + self.lower @ falling,
        )
