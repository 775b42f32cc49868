"""One LP of a search: the program, with each network's linearised rows at a point."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tieline.arrays import Floats, Ints, Sparse
from tieline.lp import Program
from tieline.lp.expression import stacked, widened
from tieline.lp.successive import Successive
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


class Step(NamedTuple):
    x: Floats
    broken: float  # the sum by which it breaks the linearised rows
    duals: list[Floats]  # of each feeder's rows, by their readings


class _Rows(NamedTuple):
    matrix: Sparse
    lower: Floats
    upper: Floats
    sign: Floats


class Stepper:
    """Solves the steps of one program, whose own rows and columns must not change."""

    def __init__(self, program: Program, linearisations: Sequence[Linearisation]) -> None:
        self._solver, self._linearisations, self._lp = program.solver, linearisations, Successive()
        self._periods, self._width = program.periods, program.solver.cost.size
        self.shape = program.solver.matrix.shape
        self._slacks = _SLACKS * program.periods * len(linearisations)
        self._program_rows = widened(program.solver.matrix, self._width + self._slacks)

    def step(
        self, lower: Floats, upper: Floats, watched: list[Watched], penalty: float
    ) -> Step | None:
        """The optimum within these bounds. None if they leave the program's own rows no point."""
        solver, first = self._solver, self._program_rows.shape[0]
        parts = [self._rows(k, rows) for k, rows in enumerate(watched)]
        names: list[Ints] = [-1 - np.arange(first)]
        for k, rows in enumerate(watched):
            names.append((rows.readings * self._periods + rows.periods) * len(watched) + k)
        found = self._lp.solve(
            np.append(solver.cost, penalty * np.resize(_SHARES, self._slacks)),
            (
                np.append(lower, np.zeros(self._slacks)),
                np.append(upper, np.resize(_BOUNDS, self._slacks)),
            ),
            stacked([self._program_rows, *(part.matrix for part in parts)]),
            (
                np.concatenate([solver.row_lower, *(part.lower for part in parts)]),
                np.concatenate([solver.row_upper, *(part.upper for part in parts)]),
            ),
            np.concatenate(names),
        )
        if found is None:
            return None
        x, duals = found
        broken = x[self._width :].reshape(-1, _SLACKS) @ np.isinf(_BOUNDS)
        shares = np.split(duals[first:], np.cumsum([part.sign.size for part in parts])[:-1])
        signed = [share * part.sign for share, part in zip(shares, parts, strict=True)]
        return Step(x[: self._width], float(broken.sum()), signed)

    def _rows(self, feeder: int, watched: Watched) -> _Rows:
        """The tie's MW and MVAr have both sides. Any other reading has only its nearer limit."""
        linearisation, (periods, readings, slopes, values, offset) = (
            self._linearisations[feeder],
            watched,
        )
        low, high = linearisation.network.limits_of(periods, readings)
        is_tie = readings == TIE_READING
        paired = is_tie | (readings == REACTIVE_READING)
        # A reading that is within its limits is never pushed further in.
        room = np.minimum(high - values, values - low)
        margin = np.minimum(np.where(room < 0, (high - low) / 2, room), _MARGIN)
        low, high = np.where(is_tie, 0.0, low + margin), np.where(is_tie, 0.0, high - margin)
        sign = np.where(paired | (high - values < values - low), 1.0, -1.0)

        # The shared slack eases each limit in proportion to how far it is broken already.
        worst = np.zeros(self._periods)
        np.maximum.at(worst, periods[~paired], -room[~paired])
        share = (-room / worst[periods].clip(_MARGIN)).clip(_LEAST_SHARE, 1)
        eased = np.where(paired | (worst[periods] <= _MARGIN), 1.0, share)
        slack = self._width + _SLACKS * (feeder * self._periods + periods)
        first_slack = np.where(paired, 2 * readings, _SHARED)
        columns = np.column_stack(
            [
                linearisation.controls[periods],
                linearisation.tie[periods],
                slack + first_slack,
                slack + first_slack + 1,
            ]
        )
        second = np.where(paired, 1.0, -margin / _MARGIN)  # The cheap slack gives up only a margin.
        data = np.column_stack([sign[:, None] * slopes, -1.0 * is_tie, -eased, second])
        used = np.abs(data) > 1e-10
        idle = (self._solver.lower == 0) & (self._solver.upper == 0)  # such as the sun at night
        used[:, : slopes.shape[1]] &= ~idle[linearisation.controls[periods]]
        starts = np.append(0, used.sum(axis=1).cumsum())
        matrix = sparse.csr_array(
            (data[used], columns[used], starts), (sign.size, self._program_rows.shape[1])
        )
        upper = np.where(sign > 0, high - offset, offset - low)
        return _Rows(matrix, np.where(paired, low - offset, -np.inf), upper, sign)
