"""One LP of a search: the program, with each network's linearised rows at a point."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tieline.arrays import Bools, Floats, Ints
from tieline.lp import Program
from tieline.lp.program import VIOLATION
from tieline.lp.successive import Matrix, Successive
from tieline_dso.model.physics.ac.linearisation import Linearisation, Watched
from tieline_dso.model.physics.ac.network import REACTIVE_READING, TIE_READING

# A step aims this far inside each limit, in its own unit, so that its small errors break none.
_MARGIN = 1e-5
# The slacks of each feeder and period, with their shares of the penalty and their bounds. The tie's
# MW and its MVAr have one each way. All other limits share one, and a cheap one for their margin.
_SHARES = np.array([1, 1, 1, 1, 1, 0.01])
_BOUNDS = np.array([*[np.inf] * 5, _MARGIN])
_LEAST_SHARE = 0.01
_SLACKS, _SHARED = _SHARES.size, 4
# The rows are dense, and most do not bind. With more entries than this, each enters the LP only if
# it bound in the last one, or is among the most violated of its period.
_FEW_ENTRIES, _ROWS_AT_A_TIME = 20_000, 4


class Step(NamedTuple):
    x: Floats
    broken: float  # the sum by which it breaks the linearised rows
    duals: list[Floats]  # of each feeder's rows, by their readings


class _Rows(NamedTuple):
    """One feeder's, each over the same number of `columns`."""

    values: Floats
    columns: Ints
    lower: Floats
    upper: Floats
    sign: Floats
    names: Ints
    periods: Ints

    def worst_at(self, x: Floats, among: Bools) -> Bools:
        """The few of each period that this point is furthest beyond."""
        loaded = np.einsum("rc,rc->r", self.values, x[self.columns])
        beyond = np.maximum(loaded - self.upper, self.lower - loaded)
        rows = np.flatnonzero(among & (beyond > VIOLATION))
        rows = rows[np.lexsort([-beyond[rows], self.periods[rows]])]
        rank = np.arange(rows.size) - np.searchsorted(self.periods[rows], self.periods[rows])
        return np.isin(np.arange(among.size), rows[rank < _ROWS_AT_A_TIME])


class Stepper:
    """Solves the steps of one program, whose own rows and columns must not change."""

    def __init__(self, program: Program, linearisations: Sequence[Linearisation]) -> None:
        self._solver, self._linearisations, self._lp = program.solver, linearisations, Successive()
        self._periods, self._width = program.periods, program.solver.cost.size
        self._program_rows = program.solver.matrix
        self.shape = self._program_rows.shape
        slacks = _SLACKS * program.periods * len(linearisations)
        self._shares, self._most = np.resize(_SHARES, slacks), np.resize(_BOUNDS, slacks)
        self._binding = np.zeros(0, np.int64)

    def step(
        self,
        lower: Floats,
        upper: Floats,
        watched: list[Watched],
        penalty: float,
        *,
        makes_sure: bool,
        near: Step | None = None,
    ) -> Step | None:
        """The optimum within these bounds. None if they leave the program's own rows no point.

        `near` is an earlier try at the same step.
        """
        parts = [self._rows(k, rows) for k, rows in enumerate(watched)]
        cost = np.append(self._solver.cost, penalty * self._shares)
        bounds = np.append(lower, 0 * self._shares), np.append(upper, self._most)
        is_lazy = sum(part.values.size for part in parts) > _FEW_ENTRIES
        taken = [
            np.isin(part.names, self._binding) | (rows.readings == TIE_READING)
            if is_lazy
            else part.names >= 0
            for part, rows in zip(parts, watched, strict=True)
        ]

        def takes_more(x: Floats) -> bool:
            more = [part.worst_at(x, ~own) for part, own in zip(parts, taken, strict=True)]
            for own, new in zip(taken, more, strict=True):
                own |= new
            return any(new.any() for new in more)

        if is_lazy and near:
            takes_more(np.append(near.x, 0 * self._shares))
        while found := self._solve(cost, bounds, parts, taken, makes_sure):
            if not (is_lazy and takes_more(found[0])):
                break
        if found is None:
            return None
        (x, of_rows), duals, first = found, [], self.shape[0]
        for part, own in zip(parts, taken, strict=True):
            duals.append(np.zeros(own.size))
            duals[-1][own] = (
                of_rows[first : (first := first + np.count_nonzero(own))] * part.sign[own]
            )
        if is_lazy:
            self._binding = np.concatenate(
                [part.names[own != 0] for part, own in zip(parts, duals, strict=True)]
            )
        broken = x[self._width :] @ np.isinf(self._most)
        return Step(x[: self._width], float(broken), duals)

    def _solve(
        self,
        cost: Floats,
        bounds: tuple[Floats, Floats],
        parts: list[_Rows],
        taken: list[Bools],
        makes_sure: bool,
    ) -> tuple[Floats, Floats] | None:
        solver, own = self._solver, self._program_rows
        is_idle = (bounds[0] == 0) & (bounds[1] == 0)  # such as the sun at night
        pieces = [
            (
                own.data,
                own.indices,
                np.diff(own.indptr),
                solver.row_lower,
                solver.row_upper,
                -1 - np.arange(self.shape[0]),
            )
        ]
        for part, rows in zip(parts, taken, strict=True):
            values, columns = part.values[rows], part.columns[rows]
            used = (np.abs(values) > 1e-10) & ~is_idle[columns]
            pieces.append(
                (
                    values[used],
                    columns[used],
                    used.sum(axis=1),
                    part.lower[rows],
                    part.upper[rows],
                    part.names[rows],
                )
            )
        data, indices, lengths, low, high, names = map(np.concatenate, zip(*pieces, strict=True))
        matrix = Matrix(data, indices, np.append(0, lengths.cumsum()))
        return self._lp.solve(cost, bounds, matrix, (low, high), names, makes_sure=makes_sure)

    def _rows(self, feeder: int, watched: Watched) -> _Rows:
        """The tie's MW and MVAr have both sides. Any other reading has only its nearer limit."""
        linearisation = self._linearisations[feeder]
        periods, readings, slopes, values, offset = watched
        low, high = linearisation.network.limits_of(periods, readings)
        is_tie, paired = readings == TIE_READING, readings <= REACTIVE_READING
        # A reading that is within its limits is never pushed further in.
        room = np.minimum(high - values, values - low)
        margin = np.minimum(np.where(room < 0, (high - low) / 2, room), _MARGIN)
        low, high = np.where(is_tie, 0.0, low + margin), np.where(is_tie, 0.0, high - margin)
        sign = np.where(paired | (high - values < values - low), 1.0, -1.0)

        # The shared slack eases each limit in proportion to how far it is broken already.
        worst = np.zeros(self._periods)
        np.maximum.at(worst, periods, np.where(paired, 0, -room))
        worst = worst[periods]
        share = np.maximum(-room / np.maximum(worst, _MARGIN), _LEAST_SHARE)
        count = slopes.shape[1]
        entries, columns = (
            np.empty((sign.size, count + 3)),
            np.empty((sign.size, count + 3), np.int32),
        )
        entries[:, :count], columns[:, :count] = (
            sign[:, None] * slopes,
            linearisation.controls[periods],
        )
        entries[:, -3], columns[:, -3] = -1.0 * is_tie, linearisation.tie[periods]
        slack = (
            self._width
            + _SLACKS * (feeder * self._periods + periods)
            + np.where(paired, 2 * readings, _SHARED)
        )
        entries[:, -2], columns[:, -2] = np.where(paired | (worst <= _MARGIN), -1.0, -share), slack
        # The cheap slack gives up only a margin.
        entries[:, -1], columns[:, -1] = np.where(paired, 1.0, -margin / _MARGIN), slack + 1
        sides = (
            np.where(paired, low - offset, -np.inf),
            np.where(sign > 0, high - offset, offset - low),
        )
        names = (readings * self._periods + periods) * len(self._linearisations) + feeder
        return _Rows(entries, columns, *sides, sign, names, periods)
