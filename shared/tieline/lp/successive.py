"""HiGHS on a run of LPs that share their first rows, and whose other rows keep their names."""

from typing import NamedTuple

import highspy
import numpy as np

from tieline.arrays import Floats, Ints
from tieline.lp.solver import (
    NO_POINT,
    OPTIONS,
    QUICK,
    SolverError,
    configure,
    from_scratch,
    require_numbers,
)

_BASIC = highspy.HighsBasisStatus.kBasic
_MANY_COLUMNS = 5000  # From here on, presolve speeds up the first LP.


class Matrix(NamedTuple):
    """Compressed sparse rows, without SciPy's checks, which take longer than a small solve."""

    data: Floats
    indices: Ints
    indptr: Ints


class Successive:
    """Each LP starts from the last basis. Its answer is not checked: it is only a step."""

    def __init__(self) -> None:
        self._highs = highspy.Highs()
        configure(self._highs, OPTIONS | QUICK)
        self._basis: highspy.HighsBasis | None = None
        self._names = np.zeros(0, np.int64)

    def solve(
        self,
        cost: Floats,
        bounds: tuple[Floats, Floats],
        matrix: Matrix,
        sides: tuple[Floats, Floats],
        names: Ints,
        *,
        makes_sure: bool = True,
    ) -> tuple[Floats, Floats] | None:
        """The optimum and the rows' duals, or None. `names` tells which row is which.

        Unless it `makes_sure`, the first verdict that there is no point stands.
        """
        highs, rows, columns = self._highs, names.size, cost.size
        require_numbers(cost, matrix.data, *bounds, *sides)
        passed = highs.passModel(
            *(
                columns,
                rows,
                matrix.data.size,
                highspy.MatrixFormat.kRowwise,
                highspy.ObjSense.kMinimize,
            ),
            *(0.0, cost, *bounds, *sides, matrix.indptr[:-1], matrix.indices, matrix.data),
            np.zeros(columns, np.int32),
        )
        if passed == highspy.HighsStatus.kError:
            raise SolverError("the LP solver refused the model: a number in it is out of range")
        if self._basis is not None:
            highs.setBasis(self._basis if np.array_equal(names, self._names) else self._for(names))
        configure(
            highs, {"presolve": "on" if self._basis is None and columns > _MANY_COLUMNS else "off"}
        )
        status = self._run()
        if status in NO_POINT and not makes_sure:
            return None
        if status != highspy.HighsModelStatus.kOptimal and not self._run_cold():
            return None
        self._basis, self._names, solution = highs.getBasis(), names, highs.getSolution()
        return np.array(solution.col_value), np.array(solution.row_dual)

    def _for(self, names: Ints) -> highspy.HighsBasis:
        """The last basis, with each new row's slack in it. HiGHS repairs it if a row has gone."""
        assert self._basis is not None
        known = dict(zip(self._names.tolist(), self._basis.row_status, strict=True))
        statuses = [known.pop(name, _BASIC) for name in names.tolist()]
        self._basis.row_status, self._names = statuses, names
        self._basis.alien = any(status != _BASIC for status in known.values())
        return self._basis

    def _run(self) -> object:
        self._highs.run()
        return self._highs.getModelStatus()

    def _run_cold(self) -> bool:
        try:
            feasible = from_scratch(self._highs, self._run)
        finally:
            configure(self._highs, QUICK | {"solver": "simplex"})
        if feasible is not None:
            return feasible
        raise SolverError(
            "the LP solver gave no answer; the data may span too many orders of magnitude"
        )
