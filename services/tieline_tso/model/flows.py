"""The transmission grid's flows in a program, with one eliminated network for each topology."""

from typing import NamedTuple

import numpy as np

from tieline.arrays import Bools, Floats
from tieline.lp import Program, PtdfForm, Solution
from tieline_tso.model.network import ANGLE, RATING, TransmissionNetwork
from tieline_tso.model.transmission import Transmission

_LIMITS_AT_A_TIME = 10  # in each period
_AT_LIMIT = 1e-5  # MW or degrees


class Loading(NamedTuple):
    """By period and branch."""

    flow_mw: Floats
    congested: Bools


class Flows:
    """With `overload_usd` for each MW or degree in a period, a branch may pass its limits."""

    def __init__(self, program: Program, grid: Transmission, overload_usd: float = 0.0) -> None:
        prices = dict.fromkeys((RATING, ANGLE), overload_usd) if overload_usd else None
        self._available, self._parts = grid.available, []
        for topology in grid.available.topologies:
            network = TransmissionNetwork(topology.network)
            flow = PtdfForm(
                program, network, grid.injection, _LIMITS_AT_A_TIME, topology.periods, prices=prices
            )
            self._parts.append((topology, network, flow))

    def nodal_prices_usd(self, solution: Solution) -> Floats:
        """What one more MW at each bus, in each period, adds to the objective."""
        costs = np.zeros(self._available.cut_off.shape)
        for topology, _, flow in self._parts:
            costs[topology.periods] = flow.nodal_prices_usd(solution)
        return costs

    def loading(self, solution: Solution) -> Loading:
        shape = self._available.branch_mw.shape
        loading = Loading(np.zeros(shape), np.zeros(shape, bool))
        for topology, network, flow in self._parts:
            branches, states = network.branches, flow.states(solution)
            mw, across = network.read(network.flow_mw, states), network.read(network.across, states)
            room = np.minimum(branches.angle_max_deg - across, across - branches.angle_min_deg)
            cells = np.ix_(topology.periods, topology.closed)
            loading.flow_mw[cells] = mw
            loading.congested[cells] = np.minimum(room, branches.rating_mva - abs(mw)) < _AT_LIMIT
        return loading
