"""How a feeder's controls move its injections."""

import numpy as np
from scipy import sparse

from tieline.arrays import Floats, Ints, Sparse
from tieline.lp import Expression, placement

_ROUNDING = 1e-12


class Effects:
    """Most are the same in every period. Shedding's follow the loads, if those differ in shape.

    Attributes:
        steady: The matrix from controls to injections, without the entries that vary.
        mean: The same with their means.
        places: The injection of each entry that varies ...
        values: ... and its value in each period.
        columns: Those of `steady`, and a unit one for each of `places`.
    """

    def __init__(self, injection: Expression, controls: Ints) -> None:
        (periods, width), count, terms = (
            injection.shape,
            controls.shape[1],
            injection.matrix.tocoo(),
        )
        position = np.full(max(terms.shape[1], controls.max(initial=0) + 1), -1)
        position[controls] = np.arange(count)
        is_control = position[terms.col] >= 0
        period, place = np.divmod(terms.row[is_control].astype(np.int64), width)
        cells, which = np.unique(
            place * count + position[terms.col[is_control]], return_inverse=True
        )
        values = np.zeros((periods, cells.size))
        np.add.at(values, (period, which), terms.data[is_control])
        places, columns = np.divmod(cells, max(count, 1))
        varies = np.ptp(values, axis=0) > _ROUNDING

        def matrix(entries: Floats) -> Sparse:
            return sparse.csr_array((entries, (places, columns)), shape=(width, count))

        self.steady = matrix(np.where(varies, 0.0, values[0]))
        self.mean = matrix(np.where(varies, values.mean(axis=0), values[0]))
        self.places, self.values = places[varies], values[:, varies]
        self._at, self._of = placement(self.places, width), placement(columns[varies], count)
        self.columns = sparse.hstack([self.steady, self._at.T], format="csr")

    def moved(self, controls: Floats) -> Floats:
        """The change of the injections. `controls` has the periods in turn, any number of times."""
        moved = (self.steady @ controls.T).T
        if self.places.size:
            values = np.resize(self.values, (len(controls), self.places.size))
            moved += ((controls @ self._of.T) * values) @ self._at
        return np.asarray(moved)

    def by_control(self, by_column: Floats, periods: Ints | int) -> Floats:
        """Rows of slopes along `columns`, each in its period, as slopes by each control."""
        slopes, by_place = np.hsplit(by_column, [self.steady.shape[1]])
        if not self.places.size:
            return slopes
        return np.asarray(slopes + (by_place * self.values[periods]) @ self._of)

    def of_period(self, period: int) -> Sparse:
        return (
            self.steady + self._at.T @ sparse.diags_array(self.values[period]) @ self._of
        ).tocsr()
