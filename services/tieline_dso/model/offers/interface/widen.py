"""Widens a day's schedule into an independent cost curve for each period.

Each generator gets a window around its scheduled output, such that any choice within the windows
keeps every ramp. Storage keeps its schedule. From the scheduled point, devices then move one after
another in merit order, each until it meets its window or a network limit. Every point on that path
is feasible, whatever is chosen in the other periods.
"""

from typing import NamedTuple

import numpy as np

from tieline.arrays import Floats, Ints
from tieline_dso.model.devices.coupling import Coupling
from tieline_dso.model.offers.periods import Periods


class Steps(NamedTuple):
    """The path to one side of a schedule: each step's MW in each period, and its USD per MW."""

    mw: Floats
    usd_per_mw: Floats


class Widener:
    """Walks from any schedule of one feeder."""

    def __init__(self, periods: Periods, couplings: list[Coupling]) -> None:
        self._periods = periods
        # Through a shunt, reactive power moves the tie a little too. It is left where it is.
        movable = (np.abs(periods.supply) > 0.1) & (periods.upper > periods.lower).any(axis=0)
        self._windowed = []
        for coupling, slopes in zip(couplings, periods.coupled_mw, strict=True):
            if coupling.windows(periods.lower @ slopes.T) is None:
                movable &= ~slopes.any(axis=0)
            else:
                self._windowed.append((coupling, slopes))
        self._outputs = np.vstack([slopes for _, slopes in self._windowed])
        controls = np.flatnonzero(movable)
        usd_per_mw = (periods.cost_usd[controls] / periods.supply[controls]).round(9)
        order = np.argsort(usd_per_mw, kind="stable")
        self._controls, self.usd_per_mw = controls[order], usd_per_mw[order]

    def steps(self, schedule: Floats, *, ramping: bool) -> tuple[Steps, Steps]:
        """The steps that supply more, cheapest first, and those that supply less, dearest first.

        Unless `ramping`, the ramp-limited generators keep their schedule too.
        """
        windows = [own.windows(schedule @ slopes.T) for own, slopes in self._windowed]
        more, less = np.dstack([own for own in windows if own is not None]) * ramping
        return (
            Steps(self._walk(schedule, self._controls, 1.0, more), self.usd_per_mw),
            Steps(self._walk(schedule, self._controls[::-1], -1.0, less), self.usd_per_mw[::-1]),
        )

    def _walk(self, schedule: Floats, controls: Ints, sign: float, window: Floats) -> Floats:
        periods = self._periods
        loading = schedule @ periods.rows.T
        slack = np.hstack([periods.row_upper - loading, loading - periods.row_lower]).clip(0)
        moves = np.zeros((len(schedule), len(controls)))
        for k, control in enumerate(controls):
            per_mw = sign / periods.supply[control]  # of tie power
            end = (periods.upper if per_mw > 0 else periods.lower)[:, control]
            room = (end - schedule[:, control]) / per_mw
            unit = np.flatnonzero(self._outputs[:, control])
            room = np.minimum(room, window[:, unit].min(axis=1, initial=np.inf) / abs(per_mw))
            if room.max() <= 1e-7:
                continue
            effect = periods.rows[:, control] * per_mw
            effect = np.append(effect, -effect)
            tightening = effect > 1e-11
            limits = slack[:, tightening] / effect[tightening]
            room = np.minimum(room, limits.min(axis=1, initial=np.inf))
            moves[:, k] = move = np.where(room > 1e-7, room, 0.0)
            slack -= move[:, None] * effect
            window[:, unit] -= move[:, None] * abs(per_mw)
        return moves
