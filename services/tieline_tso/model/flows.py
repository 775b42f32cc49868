"""The transmission grid's flows in a program, with one eliminated network for each topology."""

from typing import NamedTuple

import numpy as np

from tieline.arrays import Bools, Floats
from tieline.lp import Program, PtdfForm, Solution
from tieline_tso.model.availability import Topology
from tieline_tso.model.contingencies import Contingencies
from tieline_tso.model.network import ANGLE, RATING, TransmissionNetwork
from tieline_tso.model.security import SecurityRows
from tieline_tso.model.transmission import Transmission

_LIMITS_AT_A_TIME = 10  # in each period
_AT_LIMIT = 1e-5  # MW or degrees


class Loading(NamedTuple):
    """By period and branch. `beyond_deg` is by how much an angle limit is broken."""

    flow_mw: Floats
    congested: Bools
    beyond_deg: Floats


class Part(NamedTuple):
    """The grid in the periods of one topology."""

    topology: Topology
    network: TransmissionNetwork
    flow: PtdfForm
    contingencies: Contingencies
    security: SecurityRows | None


class Flows:
    """With `overload_usd` for each MW or degree in a period, a branch may pass its limits."""

    def __init__(self, program: Program, grid: Transmission, overload_usd: float = 0.0) -> None:
        prices = dict.fromkeys((RATING, ANGLE), overload_usd) if overload_usd else None
        self._available, self.parts = grid.available, list[Part]()
        for topology in grid.available.topologies:
            network, periods = TransmissionNetwork(topology.network), topology.periods
            flow = PtdfForm(
                program, network, grid.injection, _LIMITS_AT_A_TIME, periods, prices=prices
            )
            emergency_mw = grid.emergency_mw[periods[0]]
            outages, security = Contingencies(topology, network, emergency_mw, grid.security), None
            if grid.overload_mw and outages.monitored.size and outages.outages.size:
                overload_mw = grid.overload_mw[np.ix_(periods, np.isfinite(emergency_mw))]
                injection = grid.injection[periods]
                security = SecurityRows(program, network, outages, periods, injection, overload_mw)
            self.parts.append(Part(topology, network, flow, outages, security))

    def nodal_prices_usd(self, solution: Solution) -> Floats:
        """What one more MW at each bus, in each period, adds to the objective."""
        costs = np.zeros(self._available.cut_off.shape)
        for part in self.parts:
            costs[part.topology.periods] += part.flow.nodal_prices_usd(solution)
            if part.security:
                costs[part.topology.periods] += part.security.nodal_prices_usd(solution)
        return costs

    def loading(self, solution: Solution) -> Loading:
        shape = self._available.branch_mw.shape
        loading = Loading(np.zeros(shape), np.zeros(shape, bool), np.zeros(shape))
        for topology, network, flow, *_ in self.parts:
            branches, states = network.branches, flow.states(solution)
            mw, across = network.read(network.flow_mw, states), network.read(network.across, states)
            room = np.minimum(branches.angle_max_deg - across, across - branches.angle_min_deg)
            cells = np.ix_(topology.periods, topology.closed)
            loading.flow_mw[cells], loading.beyond_deg[cells] = mw, (-room).clip(0)
            loading.congested[cells] = np.minimum(room, branches.rating_mva - abs(mw)) < _AT_LIMIT
        return loading
