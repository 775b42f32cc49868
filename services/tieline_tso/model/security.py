"""Preventive N-1 security as rows of the TSO's LP, which enter when they are violated.

For each period, monitored branch `m` and outage `k`:

    |f[m] + LODF[m, k] f[k]| <= emergency rating of m + overload of m

A branch has one overload in a period, whichever outage causes it.
"""

import numpy as np
from scipy import sparse

from tieline.arrays import Floats, Ints, Sparse
from tieline.lp import Expression, Program, Solution
from tieline.lp.circuit import weighted_sums
from tieline.lp.program import worst
from tieline_tso.model.contingencies import Contingencies
from tieline_tso.model.network import TransmissionNetwork

SECURITY = "emergency rating"
_BRANCHES_AT_A_TIME = 20  # in each period
_TOLERANCE_MW = 1e-6


class SecurityRows:
    """For a topology. `injection` and `overload_mw` have its periods and monitored branches."""

    def __init__(
        self,
        program: Program,
        network: TransmissionNetwork,
        contingencies: Contingencies,
        periods: Ints,
        injection: Expression,
        overload_mw: Expression,
    ) -> None:
        self._network, self._contingencies, self._periods = network, contingencies, periods
        self._injection, self._overload_mw = injection, overload_mw
        self._unloaded_mw = self._flow_mw(injection.constant)
        self._known: set[tuple[int, ...]] = set()
        # Each batch's rows in the program, their periods, and their weights on the branches' flows.
        self._batches: list[tuple[Ints, Ints, Sparse]] = []
        program.lazy.append(self._separate)

    def nodal_prices_usd(self, solution: Solution) -> Floats:
        """What these rows add to the cost of one more MW at each bus, in each period."""
        by_branch = sparse.csr_array(self._unloaded_mw.shape)
        for rows, periods, weights in self._batches:
            cells = solution.duals[rows], (periods, np.arange(rows.size))
            by_branch += sparse.csr_array(cells, (self._periods.size, rows.size)) @ weights
        gradient = self._network.gradient(by_branch @ self._network.flow_mw.matrix)
        return gradient[:, : self._injection.shape[1]]

    def _flow_mw(self, injections: Floats) -> Floats:
        return self._network.read(self._network.flow_mw, self._network.solve(injections))

    def _separate(self, program: Program, x: Floats) -> None:
        rating_mw = self._contingencies.rating_mw
        after = self._contingencies.worst(self._flow_mw(self._injection.at(x)), 1.0)
        excess_mw = np.abs(after.flow_mw) - rating_mw - self._overload_mw.at(x) - _TOLERANCE_MW
        periods, monitored = worst(excess_mw, _BRANCHES_AT_A_TIME)
        flow_mw, outage, factor = (column[periods, monitored] for column in after)
        keys = [*map(tuple, np.c_[periods, monitored, outage, flow_mw > 0].tolist())]
        if not (new := [k for k, key in enumerate(keys) if key not in self._known]):
            return
        self._known.update(keys)
        periods, monitored, sign = periods[new], monitored[new], np.sign(flow_mw[new])
        branches = np.c_[self._contingencies.monitored[monitored], outage[new]].ravel()
        parts = np.c_[sign, sign * factor[new]].ravel(), branches, 2 * np.arange(len(new) + 1)
        weights = sparse.csr_array(parts, shape=(len(new), self._unloaded_mw.shape[1]))
        gradient = sparse.csr_array(self._network.gradient(weights @ self._network.flow_mw.matrix))
        after_mw = Expression(
            weighted_sums(gradient, periods, self._injection),
            weights.multiply(self._unloaded_mw[periods]).sum(axis=1),
        )
        row = after_mw - self._overload_mw[periods, monitored]
        sides = np.full(len(new), -np.inf), rating_mw[monitored] - row.constant
        rows = program.add_rows([SECURITY] * len(new), self._periods[periods], row.matrix, *sides)
        self._batches.append((rows, periods, weights))
