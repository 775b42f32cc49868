"""A feeder's rows, as a small dense system over the controls of each period."""

from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from tieline.arrays import Floats
from tieline_dso.model.physics.base import NetworkRows
from tieline_dso.model.physics.polytope import Polytope

if TYPE_CHECKING:
    from tieline_dso.model.feeder import FeederProgram


class Periods(NamedTuple):
    """`lower[t] <= u <= upper[t]` and `row_lower[t] <= rows[t] @ u <= row_upper[t]`.

    `u` holds the controls. The rows are the tie's and the network's limits. A side that no control
    within its bounds can reach is infinite.
    """

    lower: Floats
    upper: Floats
    rows: Floats
    row_lower: Floats
    row_upper: Floats

    @classmethod
    def of(cls, feeder: "FeederProgram", network: NetworkRows) -> Self:
        (lower, upper), (least_mw, most_mw) = feeder.control_bounds(), feeder.tie_range_mw
        rows = np.concatenate([-network.supply[:, None], network.matrix], axis=1)
        row_lower = np.column_stack([least_mw - network.demand_mw, network.lower])
        row_upper = np.column_stack([most_mw - network.demand_mw, network.upper])

        middle = loading(rows, (upper + lower) / 2)
        reach = loading(np.abs(rows), (upper - lower) / 2)
        row_lower[middle - reach >= row_lower - 1e-9] = -np.inf
        row_upper[middle + reach <= row_upper + 1e-9] = np.inf
        needed = np.flatnonzero((np.isfinite(row_lower) | np.isfinite(row_upper)).any(axis=0))
        rows = np.broadcast_to(rows[:, needed], (len(lower), needed.size, lower.shape[1]))
        return cls(lower, upper, rows, row_lower[:, needed], row_upper[:, needed])


def polytopes_of(feeder: "FeederProgram", network: NetworkRows) -> list[Polytope]:
    """The paper's (13)-(23) in each period, with the devices' own rows."""
    periods, devices = Periods.of(feeder, network), feeder.device_rows
    supply = np.broadcast_to(network.supply, periods.lower.shape)
    polytopes = []
    for t, (lower, upper, rows, row_lower, row_upper) in enumerate(zip(*periods, strict=True)):
        image = np.vstack([-supply[t], feeder.cost_slopes, feeder.coupled_slopes])
        origin = network.demand_mw[t] * np.eye(len(image))[0]
        rising, falling = image.clip(min=0), image.clip(max=0)
        polytopes.append(
            Polytope(
                lower,
                upper,
                np.vstack([rows, devices.matrix.toarray()]),
                np.append(row_lower, devices.lower[t]),
                np.append(row_upper, devices.upper[t]),
                image,
                origin,
                origin + rising @ lower + falling @ upper,
                origin + rising @ upper + falling @ lower,
            )
        )
    return polytopes


def loading(rows: Floats, controls: Floats) -> Floats:
    """`rows[t] @ controls[t]` for each period. Rows that all periods share may be given once."""
    return np.asarray((rows @ controls[:, :, None])[:, :, 0])
