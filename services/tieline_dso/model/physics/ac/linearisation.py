"""One feeder's AC network within a program: its true state at a point, and its Jacobian there."""

from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import lsq_linear

from tieline.arrays import Bools, Floats, Ints
from tieline.lp import Expression, Variables
from tieline_dso.model.physics.ac.network import SLOPE_ACCURACY, TIE_READING, AcNetwork, FlowState
from tieline_dso.model.physics.effects import Effects

_USUALLY_WATCHED = 5  # in each period and phase; beyond that, those with the most room are let go
# No step moves a voltage further than this through one control, whatever that control's range.
_LONGEST_STEP_PU = 0.2
_FAR_PAST = 1.0  # in a reading's own unit
_SAME_SOLUTION = 1e-4  # in any reading's own unit
# The slopes of a limit only steer a step, and the next step makes up for their error.
_STEERING_ACCURACY = 3e-3
_FITS = 12  # iterations towards the calmest controls, which are only a start


class Watched(NamedTuple):
    """Linearised rows: reading `k` of period `t` is about `offset + slopes @ controls[t]`."""

    periods: Ints
    readings: Ints
    slopes: Floats
    values: Floats
    offset: Floats


class Linearisation:
    """`controls` and `tie` are columns of the program, by period.

    Only the limits that have been near are differentiated. The others are still read at every
    point, and join when they come near.

    Attributes:
        moves: From the controls to the steps of each regulator and capacitor.
        is_shedding: Which of the controls shed load, on a feeder that can have steps.
    """

    def __init__(
        self, network: AcNetwork, controls: Ints, injection: Expression, tie_mw: Variables
    ) -> None:
        self.network, self.controls, self.tie = network, controls, tie_mw.index[:, 0]
        self._effects, self._fixed = Effects(injection, controls), injection.constant
        self._onto = self._effects.mean
        self._directions = network.directions(self._effects.columns)
        self._watching = np.zeros((len(controls), len(network.names)), bool)
        self._watching[:, TIE_READING] = True
        self.moves = self._onto[network.layout.steps].toarray()
        self.is_shedding = self._onto[network.layout.loads].sum(axis=0) != 0
        shift_pu = np.abs(network.voltage_shifts(self._onto.T.toarray())).max(axis=1)
        self.longest_step = _LONGEST_STEP_PU / np.maximum(shift_pu, 1e-9)

    def within(self, network: AcNetwork) -> "Linearisation":
        """The same for another search, under that network's limits."""
        other = copy(self)
        other.network, other._watching = network, self._watching.copy()
        return other

    @cached_property
    def curvature(self) -> Floats:
        """`H`, such that controls `u` alone would lose about `u H u` MW on the unloaded feeder."""
        return self.network.mutual_losses(self._onto.T.toarray())

    def state(self, controls: Floats, near: FlowState | None = None) -> FlowState:
        """The true state. `controls` has the periods in turn, any number of times over."""
        moved = self._effects.moved(controls).reshape(-1, *self._fixed.shape)
        injections = (moved + self._fixed).reshape(len(controls), -1)
        return self.network.solve(injections, near and near.sensed)

    def solutions(self, controls: Floats) -> Floats:
        """The readings from several starts."""
        state = self.state(controls)
        return np.array([one.readings for one in (state, *self.network.other_solutions(state))])

    def is_ambiguous(self, controls: Floats) -> Bools:
        """For each row, whether the power flow has several solutions."""
        if not self.network.has_jumps:
            return np.zeros(len(controls), bool)
        return np.asarray(np.ptp(self.solutions(controls), axis=0).max(axis=1) > _SAME_SOLUTION)

    def watch(self, state: FlowState, controls: Floats) -> Watched:
        """The linearised rows of the tie, and of each limit that is or has been near."""
        self._watching |= self.network.nearest(state, besides=self._watching)
        return self._rows(state, controls, self._watching)

    def overlooked(
        self, watched: Watched, state: FlowState, controls: Floats, end: FlowState
    ) -> Watched:
        """The same rows, and those of limits that a step from here to `end` ran far past."""
        missed = (self.network.excess(end) > _FAR_PAST) & ~self._watching
        if (
            not missed.any()
            or not (missed := missed & self.network.nearest(end, self._watching)).any()
        ):
            return watched
        self._watching |= missed
        parts: Any = zip(watched, self._rows(state, controls, missed), strict=True)
        return Watched._make(map(np.concatenate, parts))

    def _rows(self, state: FlowState, controls: Floats, chosen: Bools) -> Watched:
        periods, readings = np.nonzero(chosen)
        slopes, is_tie = np.empty((periods.size, controls.shape[1])), readings == TIE_READING
        for rows, accuracy in ((is_tie, SLOPE_ACCURACY), (~is_tie, _STEERING_ACCURACY)):
            if rows.any():
                slopes[rows] = self.slopes(state, periods[rows], readings[rows], accuracy)
        values = state.readings[periods, readings]
        offset = values - (slopes * controls[periods]).sum(axis=1)
        return Watched(periods, readings, slopes, values, offset)

    def let_go(self, state: FlowState) -> None:
        """Stop watching the limits with the most room, where a period watches many."""
        room = np.where(self._watching, -self.network.excess(state), np.inf)
        count = min(_USUALLY_WATCHED * self.network.phases, room.shape[1] - 1)
        self._watching &= room <= np.partition(room, count, axis=1)[:, count, None].clip(1e-2)
        self._watching[:, TIE_READING] = True

    def slopes(
        self, state: FlowState, periods: Ints, readings: Ints, accuracy: float = SLOPE_ACCURACY
    ) -> Floats:
        """Of these readings, by each control.

        Steps are for keeping limits, so the tie's slopes by them are left out. A search would
        otherwise move them to trade the power of loads that depend on the voltage.
        """
        by_column = self.network.slopes(state, periods, readings, self._directions, accuracy)
        slopes = self._effects.by_control(by_column, periods)
        if self.moves.size:
            slopes[np.ix_(readings == TIE_READING, self.moves.any(axis=0))] = 0
        return slopes

    def by_injection(self, state: FlowState, rows: Watched, weights: Floats) -> Floats:
        """The weighted sum of the rows' slopes in each period, by each injection."""
        used, each = np.flatnonzero(weights), sparse.eye_array(self._fixed.shape[1], format="csr")
        slopes = self.network.slopes(
            state, rows.periods[used], rows.readings[used], self.network.directions(each)
        )
        sums = np.zeros(self._fixed.shape)
        np.add.at(sums, rows.periods[used], weights[used, None] * slopes)
        return sums

    def calmest(self, period: int, lower: Floats, upper: Floats) -> Floats:
        """The controls within these bounds that move the voltages least from no load."""
        free, controls = np.flatnonzero(upper > lower), lower.copy()
        if free.size:
            onto = self._effects.of_period(period)
            moves = self.network.voltage_shifts(onto[:, free].T.toarray())
            start = self.network.voltage_shifts((self._fixed[period] + onto @ lower)[None])[0]
            fit = lsq_linear(
                moves.view(float).T, -start.view(float), (0, (upper - lower)[free]), max_iter=_FITS
            )
            controls[free] += fit.x
        return controls
