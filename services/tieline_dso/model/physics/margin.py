"""The loss margin, which makes a convex combination of operating points deliverable.

Losses are convex in the controls `u`. So a combination of points, with weights `w`, loses less than
the mean of their losses, and an order for their mean tie power leaves a surplus. The true tie power
lies above its linearisation `L` at any one point, which bounds that surplus:

    surplus <= sum of w[k] (tie[k] - L(u[k]))

The right-hand side is the margin. It is zero at the point of `L`, grows with the square of the
distance from there, and errs on the high side. Some device must take that power, so an offer both
charges for it and keeps room for it.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tieline.arrays import Bools, Floats

if TYPE_CHECKING:
    from tieline_dso.model.feeder import FeederProgram


class SureImport(NamedTuple):
    """A tie power that the feeder can reach with its coupled powers at `x`, in each period.

    It is `intercept_mw + slopes @ x`, with all other devices taking what they can. At the ends of
    their ranges nothing is left over although the margin is not zero, so `x` may pass those ends
    by `allowance_mw`.
    """

    intercept_mw: Floats
    slopes: Floats
    allowance_mw: Floats

    def at(self, coupled_mw: Floats) -> Floats:
        return np.asarray(self.intercept_mw + (self.slopes * coupled_mw).sum(axis=-1))

    def of_virtual(self, offset_mw: Floats, participation: Floats) -> "SureImport":
        """The same over virtual devices."""
        slopes, moves = self.slopes @ participation.T, participation > 0
        allowance_mw = np.abs(self.allowance_mw * self.slopes) @ moves.T / np.abs(slopes)
        return SureImport(self.at(offset_mw), slopes, allowance_mw)


class LossMargin:
    """That of a lossless network, which needs none.

    Attributes:
        sure_import: What the tie's import must keep within, if there are coupled devices.
        has_no_taker: In which periods no device can take a surplus. The operating points must be
            so close together there that those between them leave none.
    """

    sure_import: SureImport | None = None
    has_no_taker: Bools | bool = False

    def cost_bound_usd(self, feeder: "FeederProgram", controls: Floats, tie_mw: Floats) -> Floats:
        """The cost of any number of points, with their margin."""
        return feeder.period_usd(controls, tie_mw) + self.usd(controls, tie_mw)

    def usd(self, controls: Floats, tie_mw: Floats) -> Floats:
        """The most that taking up the surplus costs, for each period of any number of points."""
        return np.zeros(tie_mw.shape)
