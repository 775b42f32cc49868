"""What is limited on an unbalanced feeder, and the phasors from which each reading comes."""

from itertools import combinations

import numpy as np
from scipy import sparse

from tieline.arrays import Complexes, Floats, Ints, Sparse
from tieline.grid import DsoCase
from tieline.grid.network.nodes import Nodes
from tieline.grid.network.unbalanced import PHASES, Port
from tieline.lp import placement
from tieline_dso.model.physics.ac.network import PER_CENT
from tieline_dso.model.physics.unbalanced.ports import at_nodes
from tieline_dso.model.physics.unbalanced.response import LinearNetwork, Phasors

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

    def __init__(self, case: DsoCase, nodes: Nodes, linear: LinearNetwork) -> None:
        assert case.network.unbalanced
        self._nodes, conductors = nodes, case.network.unbalanced.conductors
        self._unloaded = np.append(linear.forward(linear.supplied[None])[0], 0)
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
        self.neighbours = _neighbours(case, pairs)

        rating_pu = _ratings_pu(case)
        self.rated = np.flatnonzero(np.isfinite(rating_pu) & (nodes.of_conductor >= 0))
        per_cent = sparse.diags_array(PER_CENT / rating_pu[self.rated])
        whole = linear.currents._replace(by_port=linear.currents.by_port + linear.added_currents)
        source = np.flatnonzero(conductors.emf_pu != 0)
        limited = buses if case.config.limits.max_unbalance else ()
        self.three_phase = [
            bus for bus in limited if len(nodes.phases(bus)) == 3 and bus != case.network.reference
        ]
        self.phasors = Phasors.stacked(
            linear.voltages(at_nodes(nodes.of_conductor[source], len(nodes))),
            whole.mapped(-placement(source, len(conductors))),
            linear.voltages(sparse.diags_array(scale) @ across),
            whole.mapped(per_cent @ placement(self.rated, len(conductors))),
            *map(linear.voltages, self._sequences()),
        )
        self._wires, self._sizes = source.size, self.bus.size + self.rated.size
        self.voltage_phasors = slice(2 * source.size, 2 * source.size + self.bus.size)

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
        return negative, positive

    def readings(self, phasors: Complexes) -> Floats:
        wires, sizes = self._wires, np.abs(phasors[:, 2 * self._wires :])
        supplied = (phasors[:, :wires] * phasors[:, wires : 2 * wires].conj()).sum(axis=1)
        negative, positive = np.hsplit(sizes[:, self._sizes :], 2)
        unbalance = PER_CENT * negative / positive
        return np.column_stack([supplied.real, supplied.imag, sizes[:, : self._sizes], unbalance])

    def needed(self, readings: Ints) -> Sparse:
        """For each of these readings, an entry at each phasor that it comes from."""
        is_tie, is_unbalance = readings < 2, readings >= 2 + self._sizes
        counts = np.where(is_tie, 2 * self._wires, 1 + is_unbalance)
        starts = np.append(0, counts.cumsum())
        rank = np.arange(starts[-1]) - starts[:-1].repeat(counts)
        first = np.where(is_tie, 0, readings - 2 + 2 * self._wires).repeat(counts)
        columns = first + rank * np.where(is_tie, 1, len(self.three_phase)).repeat(counts)
        shape = (readings.size, self.phasors.by_source.size)
        return sparse.csr_array((np.zeros(columns.size, complex), columns, starts), shape)

    def weights(self, readings: Ints, needed: Sparse, phasors: Complexes) -> Sparse:
        """The `g` with which each reading changes by `Re(g @ d phasors)`. It fills `needed`."""
        g, starts, wires = np.exp(-1j * np.angle(phasors)), needed.indptr[:-1], self._wires
        volts = starts[readings < 2, None] + np.arange(wires)
        turn = np.where(readings[readings < 2, None] == 0, 1, 1j)
        g[volts], g[volts + wires] = (
            (turn * phasors[volts + wires]).conj(),
            turn * phasors[volts].conj(),
        )
        negative = starts[readings >= 2 + self._sizes]
        small, large = np.abs(phasors[negative]), np.abs(phasors[negative + 1])
        g[negative] *= PER_CENT / large
        g[negative + 1] *= -PER_CENT * small / large**2
        needed.data = g
        return needed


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
