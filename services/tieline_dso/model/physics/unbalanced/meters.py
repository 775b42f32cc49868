"""What is limited on an unbalanced feeder, and the phasors from which each reading comes."""

from itertools import combinations

import numpy as np
from scipy import sparse

from tieline.arrays import Floats, Ints, Sparse
from tieline.grid import DsoCase
from tieline.grid.network.nodes import Nodes
from tieline.grid.network.unbalanced import PHASES, Port
from tieline_dso.model.physics.ac.kernels import RATIO, SIZE, Readings
from tieline_dso.model.physics.ac.linear import LinearNetwork
from tieline_dso.model.physics.ac.network import PER_CENT, Limited, Metering
from tieline_dso.model.physics.limits import RATING, UNBALANCE
from tieline_dso.model.physics.unbalanced.ports import at_nodes

_DEAD_PU = 0.3  # at no load
_UNEQUAL = 1.3  # Phases this far apart to ground are of a delta that is grounded off its centre.
_TURNS = np.exp(2j * np.pi / 3 * np.arange(3))


class Meters:
    """The readings are the tie's MW and MVAr, then voltages, loadings and unbalances in per cent.

    A voltage is from a phase to neutral, or between phases where the bus is ungrounded. The phasors
    are the source's voltages and currents, then one for each voltage and loading, and then the
    negative and the positive sequences.

    Attributes:
        bus: Of each voltage ...
        labels: ... and its name, such as `675.1`, or `799.1.2` between phases.
        rated: The conductor of each loading.
        three_phase: The bus of each unbalance.
    """

    def __init__(
        self, case: DsoCase, nodes: Nodes, linear: LinearNetwork, currents: Sparse
    ) -> None:
        """`currents` are the phasors of those into each conductor."""
        assert case.network.unbalanced
        self._nodes, conductors = nodes, case.network.unbalanced.conductors
        self._unloaded = np.append(linear.unloaded, 0)
        buses, numbers = range(len(case.network.buses)), case.network.buses.number
        pairs = [(bus, port) for bus in buses for port in self._measured(bus)]
        self.bus = np.array([bus for bus, _ in pairs], np.int64)
        self.labels = [
            ".".join(map(str, [numbers[bus], *(n for n in port if n in PHASES)]))
            for bus, port in pairs
        ]
        ends = np.array(
            [[nodes.index(bus, n) for n in port] for bus, port in pairs], np.int64
        ).reshape(-1, 2)
        scale = np.array([PER_CENT / (3**0.5 if port[1] in PHASES else 1) for _, port in pairs])
        across = at_nodes(ends[:, 0], len(nodes)) - at_nodes(ends[:, 1], len(nodes))

        rating_pu = _ratings_pu(case)
        self.rated = np.flatnonzero(np.isfinite(rating_pu) & (nodes.of_conductor >= 0))
        per_cent = sparse.diags_array(PER_CENT / rating_pu[self.rated])
        source = np.flatnonzero(conductors.emf_pu != 0)
        limits = case.config.limits
        self.three_phase = [
            bus
            for bus in (buses if limits.max_unbalance else ())
            if len(nodes.phases(bus)) == 3 and bus != case.network.reference
        ]
        phasors = [
            linear.phasors(at_nodes(nodes.of_conductor[source], len(nodes))),
            -currents[source],
            linear.phasors(sparse.diags_array(scale) @ across),
            per_cent @ currents[self.rated],
            *map(linear.phasors, self._sequences()),
        ]
        sizes, ratios = self.bus.size + self.rated.size, len(self.three_phase)
        first = 2 * source.size + np.arange(sizes + ratios)
        law = np.r_[np.full(sizes, SIZE), np.full(ratios, RATIO)]
        readings = Readings(source.size, law, first, first + ratios * (law == RATIO))
        others = [
            Limited(RATING, self.rated.size, -np.inf, PER_CENT * (1 - limits.rating_margin)),
            Limited(UNBALANCE, ratios, -np.inf, PER_CENT * (limits.max_unbalance or 0)),
        ]
        stacked = sparse.vstack(phasors, format="csr")
        self.metering = Metering(stacked, readings, self.bus, _neighbours(case, pairs), others)

    def _measured(self, bus: int) -> list[Port]:
        phases, neutral = self._nodes.phases(bus), self._nodes.neutral(bus)
        volts = {n: self._unloaded[self._nodes.index(bus, n)] for n in (*phases, neutral)}
        sizes = [abs(volts[phase]) for phase in phases]
        is_askew = len(phases) == 3 and min(sizes) > _DEAD_PU and max(sizes) > _UNEQUAL * min(sizes)
        if self._nodes.is_grounded[bus] and not is_askew:
            ports = [(phase, neutral) for phase in phases]
        else:
            ports = [(1, 2), (2, 3), (3, 1)] if len(phases) == 3 else [*combinations(phases, 2)]
        return [(one, other) for one, other in ports if abs(volts[one] - volts[other]) > _DEAD_PU]

    def _sequences(self) -> tuple[Sparse, Sparse]:
        """The negative is the smaller one at no load, whichever way the phases turn."""
        at = [[self._nodes.index(bus, phase) for phase in PHASES] for bus in self.three_phase]
        nodes = np.array(at, np.int64).reshape(-1, 3)
        volts = self._unloaded[nodes]
        is_usual = np.abs(volts @ _TURNS) >= np.abs(volts @ _TURNS.conj())
        turns = np.where(is_usual[:, None], _TURNS, _TURNS.conj())
        cells, shape = (
            (np.arange(len(nodes)).repeat(3), nodes.ravel()),
            (len(nodes), len(self._nodes)),
        )
        negative, positive = (
            sparse.csr_array((t.ravel(), cells), shape) for t in (turns.conj(), turns)
        )
        return PER_CENT * negative, positive


def _ratings_pu(case: DsoCase) -> Floats:
    """Of each conductor. A default rating is shared by three."""
    unbalanced = case.network.unbalanced
    assert unbalanced
    conductors, default_mva = unbalanced.conductors, case.config.limits.default_rating_mva
    is_bare = np.isinf(conductors.rating_pu) & (unbalanced.elements.row[conductors.element] >= 0)
    return np.where(is_bare, (default_mva or np.inf) / len(PHASES), conductors.rating_pu)


def _neighbours(case: DsoCase, pairs: list[tuple[int, Port]]) -> tuple[Ints, Ints]:
    """The voltages of one phase at the two ends of a line."""
    unbalanced = case.network.unbalanced
    assert unbalanced
    branches, position = case.network.branches, {pair: k for k, pair in enumerate(pairs)}
    lines = branches.take(
        ~np.isin(branches.row, unbalanced.elements.row[unbalanced.elements.separates])
    )
    ports = sorted({port for _, port in pairs})
    found = [
        (position[start, port], position[end, port])
        for start, end in zip(lines.from_bus.tolist(), lines.to_bus.tolist(), strict=True)
        for port in ports
        if (start, port) in position and (end, port) in position
    ]
    ones, others = np.array(found, np.int64).reshape(-1, 2).T
    return ones, others
