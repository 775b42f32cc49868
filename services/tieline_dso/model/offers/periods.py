"""Every period of a feeder as a small dense system over its controls."""

from typing import NamedTuple, Self

import numpy as np

from tieline.arrays import Floats
from tieline_dso.model.feeder import FeederProgram, OwnRows
from tieline_dso.model.physics.base import Rows


class Periods(NamedTuple):
    """`lower[t] <= u <= upper[t]` and `row_lower[t] <= rows[t] @ u <= row_upper[t]`.

    `u` holds the controls. The tie power is `demand_mw[t] - supply[t] @ u`, the cost
    `cost_usd @ u`, and the powers of each coupling `coupled_mw[k] @ u`. The rows are the tie's and
    the network's limits. A side that no control within its bounds can reach is infinite. `own`
    has the devices' rows, which are many and short.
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
    own: OwnRows

    @classmethod
    def of(cls, feeder: FeederProgram, at: Floats) -> Self:
        """Over the controls' whole range, with rows that are true at these controls."""
        return cls.within(feeder, feeder.flow.rows(at), *feeder.control_bounds())

    @classmethod
    def within(
        cls,
        feeder: FeederProgram,
        network: Rows,
        lower: Floats,
        upper: Floats,
    ) -> Self:
        """Within these bounds on the controls."""
        least_mw, most_mw = (np.broadcast_to(side, len(lower)) for side in feeder.tie_limits)
        rows = np.concatenate([-network.supply[:, None], network.matrix], axis=1)
        row_lower = np.column_stack([least_mw - network.demand_mw, network.lower])
        row_upper = np.column_stack([most_mw - network.demand_mw, network.upper])

        middle, reach = (
            loading(rows, (upper + lower) / 2),
            loading(np.abs(rows), (upper - lower) / 2),
        )
        row_lower[middle - reach >= row_lower - 1e-9] = -np.inf
        row_upper[middle + reach <= row_upper + 1e-9] = np.inf
        needed = np.flatnonzero((np.isfinite(row_lower) | np.isfinite(row_upper)).any(axis=0))
        return cls(
            lower,
            upper,
            np.broadcast_to(rows[:, needed], (len(lower), needed.size, lower.shape[1])),
            row_lower[:, needed],
            row_upper[:, needed],
            np.broadcast_to(network.supply, lower.shape),
            network.demand_mw,
            least_mw,
            most_mw,
            *feeder.slopes,
            feeder.own_rows,
        )

    def extent(self, slopes: Floats) -> tuple[Floats, Floats]:
        """The least and most of `slopes @ u` within the bounds alone, in each period."""
        rising, falling = slopes.clip(min=0).T, slopes.clip(max=0).T
        return (
            self.lower @ rising + self.upper @ falling,
            self.upper @ rising + self.lower @ falling,
        )


def loading(rows: Floats, controls: Floats) -> Floats:
    """`rows[t] @ controls[t]` for each period. Rows that all periods share may be given once."""
    return np.asarray((rows @ controls[:, :, None])[:, :, 0])
