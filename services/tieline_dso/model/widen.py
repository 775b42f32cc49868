"""Widens a day's schedule into an independent cost curve for each period.

Each generator gets a window around its scheduled output, such that any choice within the windows
keeps every ramp. Storage keeps its schedule. From the scheduled point, devices then move one after
another in merit order, each until it meets its window or a network limit. Every point on that path
is feasible, whatever is chosen in the other periods.
"""

from typing import NamedTuple

import numpy as np

from tieline.lp import Floats, Ints
from tieline_dso.model.coupling import Coupling
from tieline_dso.model.periods import Periods


class Steps(NamedTuple):
    """The path to one side of a schedule: each step's MW in each period, and its USD per MW."""

    mw: Floats
    usd_per_mw: Floats


class Widener:
    """Walks from any schedule of one feeder."""

    def __init__(self, periods: Periods, coupling: Coupling) -> None:
        self._periods, self._coupling = periods, coupling
        self._outputs = periods.coupled_mw[: len(coupling.generators)]
        stores = periods.coupled_mw[len(coupling.generators) :].any(axis=0)
        # Through a shunt, reactive power moves the tie a little too. It is left where it is.
        movable = (np.abs(periods.supply) > 0.1) & ~stores
        movable &= (periods.upper > periods.lower).any(axis=0)
        movable[0] = False
        controls = np.flatnonzero(movable)
        usd_per_mw = (periods.cost_usd[controls] / periods.supply[controls]).round(9)
        order = np.argsort(usd_per_mw, kind="stable")
        self._controls, self.usd_per_mw = controls[order], usd_per_mw[order]

    def steps(self, schedule: Floats, *, ramping: bool) -> tuple[Steps, Steps]:
        """The steps that supply more, cheapest first, and those that supply less, dearest first.

        Unless `ramping`, the ramp-limited generators keep their schedule too.
        """
        output = schedule @ self._outputs.T
        more, less = self._windows(output) if ramping else np.zeros((2, *output.shape))
        return (
            Steps(self._walk(schedule, self._controls, 1.0, more), self.usd_per_mw),
            Steps(self._walk(schedule, self._controls[::-1], -1.0, less), self.usd_per_mw[::-1]),
        )

    def _windows(self, output: Floats) -> tuple[Floats, Floats]:
        """How far each ramp-limited generator may go above and below its scheduled output."""
        step, initial = self._coupling.step_mw, self._coupling.initial_mw
        above, below = self._periods.extent(self._outputs)[1] - output, output.copy()
        above[0] = np.fmin(above[0], initial + step - output[0])
        below[0] = np.fmin(below[0], output[0] - initial + step)
        change = np.diff(output, axis=0)
        to_rise, to_fall = step - change, step + change

        def fitted(room: Floats, after: Floats, before: Floats) -> Floats:
            room = room.copy()
            room[1:] = np.minimum(room[1:], after)
            room[:-1] = np.minimum(room[:-1], before)
            return room.clip(0)

        # Each side may take half of a ramp's slack, and then whatever the other side left.
        less = fitted(below, to_fall / 2, to_rise / 2)
        more = fitted(above, to_rise - less[:-1], to_fall - less[1:])
        return more, fitted(below, to_fall - more[:-1], to_rise - more[1:])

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
