"""The linear part of an unbalanced feeder, as seen from its ports."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from tieline.arrays import Complexes, Sparse
from tieline.grid import DsoCase
from tieline.grid.network.nodes import Nodes
from tieline_dso.model.layout import Layout
from tieline_dso.model.physics.ac.impedance import ImpedanceMatrix
from tieline_dso.model.physics.unbalanced.ports import PowerPorts, StepPorts, at_nodes

_DENSE_PORTS = 600  # up to here a product with the whole matrix beats the sparse factors
_LEAK_PU = 1e-6  # to ground, at each node that has no path to the source


class Phasors(NamedTuple):
    """Some voltages or currents: `by_node @ V + by_port @ x + by_source * E`."""

    by_node: Sparse
    by_port: Sparse
    by_source: Complexes

    def mapped(self, matrix: Sparse) -> "Phasors":
        return Phasors(*(matrix @ part for part in self))

    @staticmethod
    def stacked(*parts: "Phasors") -> "Phasors":
        by_node, by_port, by_source = zip(*parts, strict=True)
        nodes, ports = (sparse.vstack(part, format="csr") for part in (by_node, by_port))
        return Phasors(nodes, ports, np.concatenate(by_source))


class LinearNetwork:
    """The nodes' voltages are `V = Z (injected @ x + supplied * E)`, for a source of `E` pu.

    Attributes:
        currents: Into each conductor. A stepped one has that of the matrix, without its ratio.
        sensed: The `y` of each port. Those of the loads and devices are first.
    """

    def __init__(self, case: DsoCase, layout: Layout, nodes: Nodes) -> None:
        assert case.network.unbalanced
        self._count, emf_pu = len(nodes), case.network.unbalanced.conductors.emf_pu
        ends, y_primitive = at_nodes(nodes.of_conductor, len(nodes)), nodes.y_primitive
        y_nodes = ends.T @ y_primitive @ ends
        power = self.power = PowerPorts(case, layout, nodes, y_nodes.diagonal())
        steps = self.steps = StepPorts.of(case, nodes)
        y_nodes += power.across.T @ sparse.diags_array(power.held_pu) @ power.across
        y_nodes += sparse.diags_array(_LEAK_PU * ~nodes.is_live)
        self.forward, self.backward = ImpedanceMatrix(y_nodes), ImpedanceMatrix(y_nodes.T)

        self.ports = power.count + steps.step.size
        of_steps = sparse.eye_array(steps.step.size, self.ports, k=power.count)
        by_series_voltage = y_primitive @ steps.of_voltage.T @ of_steps
        self.currents = Phasors(
            y_primitive @ ends, by_series_voltage.tocsr(), -y_primitive @ emf_pu
        )
        self.added_currents = -(steps.of_current.T @ of_steps).tocsr()
        self.injected = power.across.T @ sparse.eye_array(power.count, self.ports)
        self.injected = (self.injected - ends.T @ (by_series_voltage + self.added_currents)).tocsr()
        self.supplied = ends.T @ y_primitive @ emf_pu

        voltages, currents = (
            self.voltages(steps.of_voltage @ ends),
            self.currents.mapped(steps.of_current),
        )
        stepped = Phasors(voltages.by_node + currents.by_node, *currents[1:])
        self.sensed = Phasors.stacked(self.voltages(power.across), stepped)

    def voltages(self, by_node: Sparse) -> Phasors:
        count = by_node.shape[0]
        return Phasors(by_node, sparse.csr_array((count, self.ports)), np.zeros(count, complex))


class Response:
    """Some phasors as a matrix over the ports, and their values at no load for a source of 1 pu."""

    def __init__(self, network: LinearNetwork, phasors: Phasors) -> None:
        self._network, self._phasors, self._matrix = network, phasors, None
        self.unloaded = (
            phasors.by_node @ network.forward(network.supplied[None])[0] + phasors.by_source
        )
        if network.ports <= _DENSE_PORTS:
            self._matrix = self(np.eye(network.ports, dtype=complex))
            self._transposed = np.ascontiguousarray(self._matrix.T)
            self._coarse = self._transposed.astype(np.complex64)

    def __call__(self, x: Complexes) -> Complexes:
        """For each row of the ports' values."""
        if self._matrix is not None:
            return x @ self._matrix
        voltages = self._network.forward(x @ self._network.injected.T)
        return np.ascontiguousarray(
            voltages @ self._phasors.by_node.T + x @ self._phasors.by_port.T
        )

    def picked(self, x: Complexes, which: Sparse) -> Complexes:
        """The phasors where `which` has an entry, in the order of its rows."""
        rows = np.repeat(np.arange(len(x)), np.diff(which.indptr))
        if self._matrix is not None:
            return np.asarray(np.einsum("ij,ij->i", x[rows], self._transposed[which.indices]))
        return np.asarray(self(x)[rows, which.indices])

    def adjoint(self, weights: Complexes | Sparse) -> Complexes:
        """For each row of weights on the phasors, the same on the ports, in their own precision."""
        if self._matrix is not None:
            return np.asarray(
                weights @ (self._transposed if weights.dtype == complex else self._coarse)
            )
        dense = weights if isinstance(weights, np.ndarray) else weights.toarray()
        currents = self._network.backward((dense @ self._phasors.by_node).astype(complex))
        return np.ascontiguousarray(
            currents @ self._network.injected + dense @ self._phasors.by_port
        )
