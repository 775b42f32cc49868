"""Further searches for the periods in which losses pay.

Where energy is worth less than nothing, as when a feeder must curtail, more loss is cheaper. The
problem then has a local optimum at each end of the reactive power's range.
"""

import numpy as np
from numpy.typing import ArrayLike

from tieline.arrays import Floats
from tieline.lp import Solution
from tieline_dso.model.feeder import FeederProgram
from tieline_dso.model.layout import Layout
from tieline_dso.model.physics.base import Effort


def with_restarts(
    feeder: FeederProgram, found: Solution, prices: ArrayLike, lower_mw: float = -np.inf
) -> Solution:
    """The better of `found`, which is the feeder's last optimum, and one from those other ends."""
    if feeder.physics.is_linear:
        return found
    (lower, upper), controls = feeder.control_bounds(), found.x[feeder.controls]
    reactive = feeder.is_reactive & (upper > lower).any(axis=0)
    pays = feeder.flow.nodal_prices_usd(found)[:, Layout.of(feeder.case).station] < 0
    if not (reactive.any() and pays.any()):
        return found

    def usd(day: Solution) -> Floats:
        paid_usd = np.multiply(prices, feeder.hours * day[feeder.tie_mw][:, 0])
        return np.ravel(day[feeder.objective_usd][:, 0] + paid_usd)

    best, least_usd, alternate = controls.copy(), usd(found), reactive.cumsum() % 2 == 0
    for high in [False, True, alternate, ~alternate][: 2 * np.count_nonzero(reactive)]:
        ends = np.where(high, upper, lower)
        feeder.flow.start_from(np.where(reactive & pays[:, None], ends, controls))
        if day := feeder.best_at(prices, lower_mw, effort=Effort.ROUGH):
            better = pays & (usd(day) < least_usd)
            best[better], least_usd[better] = day.x[feeder.controls][better], usd(day)[better]
    if np.array_equal(best, controls):
        return found
    feeder.flow.start_from(best)
    other = feeder.best_at(prices, lower_mw)
    return other if other and other.objective < found.objective else found
