"""Widens a day's schedule into an independent cost curve for each period.

Each generator gets a window around its scheduled output, such that any choice within the windows
keeps every ramp. Storage keeps its schedule. From the scheduled point, devices then move one after
another in merit order, each until it meets its window or a network limit. Every point on that path
is feasible, whatever is chosen in the other periods.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from tieline.arrays import Floats, Ints
from tieline_dso.model.feeder import FeederProgram
from tieline_dso.model.offers.periods import Periods, loading


class Path(NamedTuple):
    """Steps to one side of a schedule: towards more supply if `sign` is 1, and less if it is -1."""

    sign: float
    mw: Floats  # by period, then by step
    usd_per_mw: Floats  # likewise
    controls: Ints  # that each step moves
    per_mw: Floats  # by how much, in each period

    def corners(self, schedule: Floats, most: int) -> Floats:
        """The controls at the path's end, and before the sharpest changes of price on its way."""
        taken = np.flatnonzero(self.mw.any(axis=0))
        jumps = np.abs(np.diff(self.usd_per_mw[0, taken], append=np.inf))
        ends = np.sort(
            taken[np.argsort(-jumps, kind="stable")[: min(most, np.count_nonzero(jumps))]]
        )
        points = np.tile(schedule, (ends.size, 1, 1))
        reached = np.arange(self.controls.size) <= ends[:, None, None]
        points[:, :, self.controls] += self.mw * self.per_mw * reached
        return points


class Widener:
    """Walks from any schedule of one feeder. `supply` is each control's MW in each period."""

    def __init__(self, feeder: FeederProgram, supply: Floats) -> None:
        self._supply = supply
        (lower, upper), (cost_usd, coupled_mw) = feeder.control_bounds(), feeder.slopes
        # Through a shunt, reactive power moves the tie a little too. It is left where it is.
        movable = (np.abs(supply) > 0.1).all(axis=0) & (upper > lower).any(axis=0)
        self._windowed = []
        for coupling, slopes in zip(feeder.couplings, coupled_mw, strict=True):
            if coupling.windows(lower @ slopes.T) is None:
                movable &= ~slopes.any(axis=0)
            else:
                self._windowed.append((coupling, slopes))
        self._outputs = np.vstack([slopes for _, slopes in self._windowed])
        controls = np.flatnonzero(movable)
        usd_per_mw = (cost_usd[controls] / supply[:, controls]).round(9)
        order = np.argsort(usd_per_mw[0], kind="stable")
        self._controls, self.usd_per_mw = controls[order], usd_per_mw[:, order]
        # The devices' own limits, each as an upper one.
        matrix, own_lower, own_upper = feeder.own_rows
        self._own = sparse.vstack([matrix, -matrix], format="csc")
        self._own_most = np.hstack([own_upper, -own_lower])

    def paths(self, periods: Periods, schedule: Floats, *, ramping: bool) -> tuple[Path, Path]:
        """The steps that supply more, cheapest first, and those that supply less, dearest first.

        Unless `ramping`, the ramp-limited generators keep their schedule too.
        """
        windows = [own.windows(schedule @ slopes.T) for own, slopes in self._windowed]
        more, less = np.dstack([own for own in windows if own is not None]) * ramping
        value = loading(periods.rows, schedule)
        slack = np.hstack(
            [
                periods.row_upper - value,
                value - periods.row_lower,
                self._own_most - schedule @ self._own.T,
            ]
        ).clip(0)
        return (
            self._walk(periods, schedule, 1, more, slack.copy()),
            self._walk(periods, schedule, -1, less, slack),
        )

    def _walk(
        self, periods: Periods, schedule: Floats, sign: int, window: Floats, slack: Floats
    ) -> Path:
        controls = self._controls[::sign]
        moves, per_mws = np.zeros((len(schedule), len(controls))), sign / self._supply[:, controls]
        network = np.arange(2 * periods.rows.shape[1])
        for k, (control, per_mw) in enumerate(zip(controls, per_mws.T, strict=True)):
            end = (periods.upper if per_mw[0] > 0 else periods.lower)[:, control]
            room = (end - schedule[:, control]) / per_mw
            unit = np.flatnonzero(self._outputs[:, control])
            room = np.minimum(room, window[:, unit].min(axis=1, initial=np.inf) / abs(per_mw))
            if room.max() <= 1e-7:
                continue
            own = slice(*self._own.indptr[control : control + 2])
            rows = np.append(network, network.size + self._own.indices[own])
            effect = periods.rows[:, :, control] * per_mw[:, None]
            effect = np.hstack([effect, -effect, np.outer(per_mw, self._own.data[own])])
            limits = np.divide(
                slack[:, rows], effect, out=np.full(effect.shape, np.inf), where=effect > 1e-11
            )
            room = np.minimum(room, limits.min(axis=1, initial=np.inf))
            moves[:, k] = move = np.where(room > 1e-7, room, 0.0)
            slack[:, rows] -= move[:, None] * effect
            window[:, unit] -= (move * abs(per_mw))[:, None]
        # The order is that of the first period, and no step is offered below one before it.
        usd_per_mw = sign * np.maximum.accumulate(sign * self.usd_per_mw[:, ::sign], axis=1)
        return Path(sign, moves, usd_per_mw, controls, per_mws)
