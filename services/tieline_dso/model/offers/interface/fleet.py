"""The part of an `interface` offer that the TSO can steer from period to period.

The coupled devices of each kind move as one, each taking a fixed share. One ramp or one store then
keeps every device within its own limits. The shares are only a proof that the offer can be met: a
delivery dispatches each device on its own.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from tieline.arrays import Floats, Ints
from tieline.lp import Expression, Program, Solution, hstack
from tieline_dso.model.devices.coupling import PriceRange
from tieline_dso.model.feeder import FeederProgram
from tieline_dso.model.job import Job, seconds_left
from tieline_dso.model.physics.base import Effort

MODES = 16
# A mixture of modes loses less than their mean, so under a curved flow its devices must take up a
# little power. This share of each ramp and store is kept back for that.
_RESERVE = 0.1
_STRIDE = 3  # It shares no factor with any lever's number of prices, so each price is still tried.
_LOSS_PRICE = 0.1  # USD/MWh, too little to outweigh a lever's price


class Modes(NamedTuple):
    """Ways to run each period on its own, by mode and then by period."""

    controls: Floats
    tie_mw: Floats
    net_mw: Floats  # of each kind's lever


class Fleet:
    """The feeder's coupled devices. `day` is any schedule that they can keep."""

    def __init__(self, feeder: FeederProgram, day: Solution) -> None:
        self._feeder = feeder
        self._steerings = [own.steering(day[own.power_mw]) for own in feeder.couplings]

    def modes(self, job: Job, near: Floats, price_signs: Floats, *, few: bool) -> Modes | None:
        """`MODES` corners of each period's cost. None if some period cannot run on these shares.

        Where the flow is curved, the search starts at the controls `near`, and keeps the losses low
        in the periods of positive price. With `few`, only some combinations of levers are tried.
        """
        own = self._feeder
        own.flow.rest()
        feeder = FeederProgram(
            own.case, own.tie_limits, groups=own.groups, coupled=False, physics=own.physics
        )
        program = feeder.program
        levers = [steering.lever(program) for steering in self._steerings]
        for coupling, lever in zip(feeder.couplings, levers, strict=True):
            program.require("share", coupling.power_mw - lever.power_mw, 0, 0)
        cost = feeder.costs.usd * (1 / feeder.hours)
        pulled = hstack([lever.variables for lever in levers])
        net = hstack([lever.net_mw for lever in levers])
        losses = feeder.tie_mw * (_LOSS_PRICE * feeder.is_curved * price_signs[:, None])
        feeder.flow.start_from(near)
        found = []
        pulls = self._pulls()
        for pull in pulls[:: _STRIDE if few and len(pulls) > MODES else 1]:
            seconds_left(job.deadline)
            program.minimise(cost, pulled * pull, losses)
            if (best := feeder.flow.solve(Effort.ROUGH)) is None:
                return None
            found.append((best.x[feeder.controls], best[feeder.tie_mw][:, 0], best[net]))
        controls, tie_mw, net_mw = map(np.array, zip(*found, strict=True))
        chosen = _spread(net_mw), np.arange(program.periods)
        return Modes(controls[chosen], tie_mw[chosen], net_mw[chosen])

    def link(
        self, program: Program, modes: Modes | None, weights: Expression, total: Expression
    ) -> Ints:
        """Keep a mixture of the modes within every coupling. Returns the columns of its states."""
        states, usable = [], total * (1 - _RESERVE * self._feeder.is_curved)
        for k, steering in enumerate(self._steerings):
            net_mw = weights * (modes.net_mw[:, :, k].T if modes else 0.0)
            states.append(steering.link(program, net_mw.sum(), usable).index)
        return np.hstack(states)

    def _pulls(self) -> list[list[float]]:
        """Each combination of the levers' prices. Those of the first lever change fastest."""
        own = [price for steering in self._steerings for price in steering.prices] or [0.0]
        # Beyond this price a device runs even if others must make room for it.
        forced = abs(max(own) + self._feeder.surplus_price + 10)
        prices = PriceRange(min(own) - 1, max(own) + 1, forced)
        choices = [steering.pulls(prices) for steering in reversed(self._steerings)]
        return [[usd for pull in reversed(pulls) for usd in pull] for pulls in product(*choices)]


def _spread(points: Floats) -> Ints:
    """For each period, `MODES` of its points: each in turn the furthest from those before it."""
    periods = np.arange(points.shape[1])
    chosen, distance = [np.zeros(periods.size, np.int64)], np.full(points.shape[:2], np.inf)
    while len(chosen) < MODES:
        apart = np.hypot.reduce(points - points[chosen[-1], periods], axis=2, initial=0.0)
        distance = np.minimum(distance, apart)
        chosen.append(distance.argmax(axis=0))
    return np.array(chosen)
