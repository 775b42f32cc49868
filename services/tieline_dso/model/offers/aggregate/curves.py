"""Widens an operating point into a merit-order curve of cost against tie power.

From the point, devices move one after another in merit order, each until it meets a limit. Coupled
devices stay within given ranges, so the other periods are not affected. The curve joins true points
of that path.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from tieline.arrays import Bools, Floats
from tieline_dso.model.devices.coupling import Range
from tieline_dso.model.feeder import FeederProgram
from tieline_dso.model.physics.base import NetworkRows
from tieline_dso.model.physics.margin import LossMargin
from tieline_dso.model.physics.periods import Periods, loading

_CORNERS = 6  # to each side of a point
_HALVINGS = 3  # of the step on which a limit breaks
_LEAST_MW = 1e-6
_SLOPE_GRAIN = 0.0025  # USD per MW. Rows that are nearer to parallel only trouble a solver.


class Steps(NamedTuple):
    """One side of a curve: each step's MW of tie power and its USD per MW, by period."""

    mw: Floats
    usd_per_mw: Floats


class Curve(NamedTuple):
    """From the point, `more` supplies more at rising prices, and `less` less at falling ones."""

    tie_mw: Floats
    cost_usd: Floats
    more: Steps
    less: Steps


class MeritOrder:
    """Widens any operating point of one feeder."""

    def __init__(self, feeder: FeederProgram, margin: LossMargin) -> None:
        self._feeder, self._margin = feeder, margin
        lower, upper = feeder.control_bounds()
        controls = np.flatnonzero((np.abs(feeder.supply) > 0.1) & (upper > lower).any(axis=0))
        usd_per_mw = (feeder.cost_slopes[controls] / feeder.supply[controls]).round(9)
        order = np.argsort(usd_per_mw, kind="stable")
        self._controls, self._usd_per_mw = controls[order], usd_per_mw[order]
        # The devices' own limits and their coupled powers, each as an upper limit.
        rows = [feeder.device_rows.matrix, sparse.csr_array(feeder.coupled_slopes)]
        self._device_rows = sparse.vstack([*rows, *(-matrix for matrix in rows)], format="csc")
        self._last: tuple[NetworkRows, Periods] | None = None

    def curve(self, controls: Floats, tie_mw: Floats, coupled_mw: Range) -> Curve:
        network, devices = self._feeder.flow.rows(controls), self._feeder.device_rows
        if self._last is None or self._last[0] is not network:
            self._last = network, Periods.of(self._feeder, network)
        periods = self._last[1]
        loaded = loading(periods.rows, controls)
        most = np.hstack([devices.upper, coupled_mw.most, -devices.lower, -coupled_mw.least])
        slack = np.hstack(
            [
                periods.row_upper - loaded,
                loaded - periods.row_lower,
                most - controls @ self._device_rows.T,
            ]
        ).clip(0)
        more, less = (
            self._true_steps(self._walk(periods, controls, sign, slack.copy()), tie_mw, sign)
            for sign in (1, -1)
        )
        return Curve(tie_mw, self._usd(controls, tie_mw), more, less)

    def _usd(self, controls: Floats, tie_mw: Floats) -> Floats:
        return self._margin.cost_bound_usd(self._feeder, controls, tie_mw)

    def _walk(self, periods: Periods, start: Floats, sign: int, slack: Floats) -> Floats:
        """The controls at the start, before the sharpest changes of price, and at the end.

        The path leads to more supply if `sign` is 1, and to less if it is -1.
        """
        controls, rows_of = self._controls[::sign], self._device_rows
        moves, network = np.zeros((len(start), controls.size)), np.arange(2 * periods.rows.shape[1])
        for k, control in enumerate(controls):
            way = sign * np.sign(self._feeder.supply[control])
            room = way * ((periods.upper if way > 0 else periods.lower) - start)[:, control]
            if room.max() <= 1e-7:
                continue
            entries = slice(*rows_of.indptr[control : control + 2])
            rows = np.append(network, network.size + rows_of.indices[entries])
            effect = periods.rows[:, :, control]
            effect = way * np.hstack(
                [effect, -effect, np.tile(rows_of.data[entries], (len(start), 1))]
            )
            limits = np.full(effect.shape, np.inf)
            np.divide(slack[:, rows], effect, out=limits, where=effect > 1e-11)
            room = np.minimum(room, limits.min(axis=1, initial=np.inf))
            room[room <= 1e-7] = 0.0
            moves[:, k] = way * room
            slack[:, rows] -= room[:, None] * effect
        taken = np.flatnonzero(moves.any(axis=0))
        jumps = np.abs(np.diff(self._usd_per_mw[::sign][taken], append=np.inf))
        sharpest = np.argsort(-jumps, kind="stable")[: min(_CORNERS, np.count_nonzero(jumps))]
        ends = np.append(-1, np.sort(taken[sharpest]))
        points = np.tile(start, (ends.size, 1, 1))
        points[:, :, controls] += moves * (np.arange(controls.size) <= ends[:, None, None])
        return points

    def _true_steps(self, points: Floats, tie_mw: Floats, sign: int) -> Steps:
        """The chords between the points of a path, up to the first that breaks a limit."""
        each, (least_mw, most_mw) = np.arange(tie_mw.size), self._feeder.tie_range_mw

        def checked(controls: Floats) -> tuple[Floats, Bools]:
            mw, within = self._feeder.flow.truth(controls)
            return mw, within & (mw >= least_mw - 1e-9) & (mw <= most_mw + 1e-9)

        ties, within = np.tile(tie_mw, (len(points), 1)), np.ones(points.shape[:2], bool)
        if len(points) > 1:
            ties[1:], within[1:] = checked(points[1:])
        within[1:] &= sign * np.diff(ties, axis=0) < _LEAST_MW
        within = np.logical_and.accumulate(within)
        last = within.sum(axis=0) - 1
        good, good_mw = points[last, each], ties[last, each]
        bad = points[np.minimum(last + 1, len(points) - 1), each]
        for _ in range(0 if within.all() else _HALVINGS):
            middle = (good + bad) / 2
            (mw,), (fine,) = checked(middle[None])
            fine &= sign * (mw - good_mw) < 0
            good, bad = np.where(fine[:, None], middle, good), np.where(fine[:, None], bad, middle)
            good_mw = np.where(fine, mw, good_mw)
        ties = np.where(within, ties, good_mw)
        usd = self._usd(np.where(within[:, :, None], points, good), ties)
        mw = -sign * np.diff(ties, axis=0).T
        real = mw > _LEAST_MW
        slopes = np.diff(usd, axis=0).T / np.where(real, mw, 1.0)
        # Losses can bend a curve the wrong way. No step may then be better than the one before.
        ordered = np.maximum.accumulate(np.where(real, slopes, -np.inf), axis=1)
        ordered = np.ceil((ordered / _SLOPE_GRAIN).round(4)) * _SLOPE_GRAIN
        return Steps(np.where(real, mw, 0.0), np.where(real, sign * ordered, 0.0))
