"""The cost of running a network's generator, in USD an hour against its output in MW."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tieline.arrays import Floats

# Published piecewise-linear costs are rounded, so a straight stretch may bend by this share.
_PRICE_ROUNDING = 1e-4


class CostCurve(NamedTuple):
    """Breakpoints from a unit's lowest output to its highest. A fixed unit has only one."""

    mw: Floats
    usd_per_hour: Floats

    @property
    def usd_per_mwh(self) -> Floats:
        """The price of each segment."""
        return np.diff(self.usd_per_hour) / np.diff(self.mw)

    @property
    def is_convex(self) -> bool:
        """Whether the price never falls as the output rises."""
        prices = self.usd_per_mwh
        return bool(np.all(np.diff(prices) >= -_PRICE_ROUNDING * np.abs(prices[1:]) - 1e-9))


@dataclass(frozen=True, eq=False)
class PolynomialCost:
    """A polynomial, with the coefficient of the highest power first."""

    coefficients: Floats

    def curve(self, p_min_mw: float, p_max_mw: float, segments: int) -> CostCurve:
        """Chords of equal width over the unit's range."""
        mw = np.unique(np.linspace(p_min_mw, p_max_mw, segments + 1))
        return CostCurve(mw, np.polyval(self.coefficients, mw).astype(float))


@dataclass(frozen=True, eq=False)
class PiecewiseCost:
    """Straight lines through two or more points of rising output."""

    mw: Floats
    usd_per_hour: Floats

    def curve(self, p_min_mw: float, p_max_mw: float, segments: int) -> CostCurve:
        """The given lines, cut or extended to the unit's range. ``segments`` has no effect."""
        bends = self.mw[1:-1]
        mw = np.unique([p_min_mw, *bends[(p_min_mw < bends) & (bends < p_max_mw)], p_max_mw])
        line = np.searchsorted(bends, mw)
        prices = CostCurve(self.mw, self.usd_per_hour).usd_per_mwh
        return CostCurve(mw, self.usd_per_hour[line] + prices[line] * (mw - self.mw[line]))


Cost = PolynomialCost | PiecewiseCost
