"""Every period of a feeder as the same small dense system. Only its bounds change."""

from typing import NamedTuple, Self

import numpy as np

from tieline.arrays import Floats
from tieline_dso.model.feeder import FeederProgram


class Periods(NamedTuple):
    """`lower[t] <= u <= upper[t]` and `row_lower[t] <= rows @ u <= row_upper[t]`.

    `u` holds the controls. The tie power is `demand_mw[t] - supply @ u`, the cost `cost_usd @ u`,
    and the powers of each coupling `coupled_mw[k] @ u`. The rows are the tie's and the network's
    limits. A side that no control within its bounds can reach is made infinite.
    """

    lower: Floats
    upper: Floats
    rows: Floats
    row_lower: Floats
    row_upper: Floats
    supply: Floats
    demand_mw: Floats
    tie_lower_mw: Floats
    tie_upper_mw: Floats
    cost_usd: Floats
    coupled_mw: list[Floats]

    @classmethod
    def of(cls, feeder: FeederProgram) -> Self:
        solver, columns = feeder.program.solver, feeder.controls[0]
        lower, upper = solver.lower[feeder.controls], solver.upper[feeder.controls]
        network = feeder.flow.rows(columns)
        least_mw, most_mw = (np.broadcast_to(side, len(lower)) for side in feeder.tie_limits)
        rows = np.vstack([-network.supply, network.matrix])
        row_lower = np.column_stack([least_mw - network.demand_mw, network.lower])
        row_upper = np.column_stack([most_mw - network.demand_mw, network.upper])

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
            network.supply,
            network.demand_mw,
            least_mw,
            most_mw,
            feeder.costs.usd.slopes(columns)[0],
            [coupling.power_mw.slopes(columns) for coupling in feeder.couplings],
        )

    def extent(self, slopes: Floats) -> tuple[Floats, Floats]:
        """The least and most of `slopes @ u` within the bounds alone, in each period."""
        rising, falling = slopes.clip(min=0).T, slopes.clip(max=0).T
        return (
            self.lower @ rising + self.upper @ falling,
            self.upper @ rising + self.lower @ falling,
        )
