"""The cost that an offer states for a true schedule, so that mixtures of them keep their promise.

Losses are convex, so a mixture of schedules loses less than their mean, and its order leaves some
power over. That is at most the mean of how far each schedule lies above the tangent at any one
point. A generator takes it up for nothing, but curtailment costs. So each schedule is charged for
the bend of such moves, measured from the best day, which then pays nothing.
"""

import numpy as np

from tieline.arrays import Floats
from tieline_dso.model.feeder import FeederProgram
from tieline_dso.model.physics.base import CurvedFlow

BEND_SAFETY = 1.5  # The bend is that of the unloaded feeder, and grows as voltages fall.
# A delivery searches anew, and may use this much more of the dearest control than the offer did.
_RESOLUTION_MW = 5e-5


class Promise:
    def __init__(self, feeder: FeederProgram, flow: CurvedFlow, best: Floats) -> None:
        (self._usd, _), (lower, upper), supply = (
            feeder.slopes,
            feeder.control_bounds(),
            feeder.supply,
        )
        usable = (upper > lower).any(axis=0)
        self._flow, self._best = flow, best
        self._costly = usable & (self._usd * supply < 0)  # to move towards less supply
        self._price = (-self._usd[self._costly] / supply[self._costly]).max(initial=0.0)
        self._allowance_usd = _RESOLUTION_MW * np.abs(self._usd[usable]).max(initial=0.0)

    def usd(self, controls: Floats) -> Floats:
        """For each period of any number of schedules."""
        bend_mw = BEND_SAFETY * self._flow.bend_mw((controls - self._best) * self._costly)
        return np.asarray(controls @ self._usd + self._price * bend_mw + self._allowance_usd)
