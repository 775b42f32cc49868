"""An unbalanced feeder as an `AcNetwork`. `ports.py` has its ports, `meters.py` its readings."""

import numpy as np
from scipy import sparse

from tieline.arrays import Floats
from tieline.grid import DsoCase
from tieline.grid.network.nodes import nodes_of
from tieline_dso.model.layout import Layout
from tieline_dso.model.physics.ac.linear import LinearNetwork
from tieline_dso.model.physics.ac.network import AcNetwork, FlowState
from tieline_dso.model.physics.unbalanced.load_models import NORMAL, jumps
from tieline_dso.model.physics.unbalanced.meters import Meters
from tieline_dso.model.physics.unbalanced.ports import PowerPorts, StepPorts, at_nodes, ports_of

_LEAK_PU = 1e-6  # to ground, at each node that has no path to the source


class UnbalancedNetwork(AcNetwork):
    phases = 3

    def __init__(self, case: DsoCase) -> None:
        assert case.network.unbalanced
        nodes, layout, emf_pu = (
            nodes_of(case.network),
            Layout.of(case),
            case.network.unbalanced.conductors.emf_pu,
        )
        ends, y_primitive = at_nodes(nodes.of_conductor, len(nodes)), nodes.y_primitive
        y_nodes = ends.T @ y_primitive @ ends
        power, steps = (
            PowerPorts(case, layout, nodes, y_nodes.diagonal()),
            StepPorts.of(case, nodes),
        )
        y_nodes += power.across.T @ sparse.diags_array(power.held_pu) @ power.across
        y_nodes += sparse.diags_array(_LEAK_PU * ~nodes.is_live)

        # The currents into the conductors that the ports of the steps give rise to.
        count = power.count + steps.step.size + 1
        of_steps = sparse.eye_array(steps.step.size, count, k=power.count)
        by_series_voltage = y_primitive @ steps.of_voltage.T @ of_steps
        added = -steps.of_current.T @ of_steps
        injected = power.across.T @ sparse.eye_array(power.count, count) - ends.T @ (
            by_series_voltage + added
        )
        linear = LinearNetwork(y_nodes, injected, ends.T @ y_primitive @ emf_pu)

        in_matrix, whole = (
            linear.phasors(y_primitive @ ends, by_port, -y_primitive @ emf_pu)
            for by_port in (by_series_voltage, by_series_voltage + added)
        )
        sensed = [
            linear.phasors(power.across),
            linear.phasors(steps.of_voltage @ ends) + steps.of_current @ in_matrix,
            linear.phasors(sparse.csr_array((1, len(nodes))), by_source=1.0),
        ]
        self.meters, self.has_jumps = (
            Meters(case, nodes, linear, whole),
            any(map(jumps, power.wirings)),
        )
        super().__init__(
            case,
            linear,
            ports_of(layout, power, steps),
            sparse.vstack(sensed, format="csr"),
            self.meters.metering,
        )

    def given_mw(self, state: FlowState) -> Floats:
        """What the devices give, less what the loads draw at their voltages, for each point."""
        ports, given_mw = self._ports, (state.drives @ self._given.T)[:, ::2]
        count = len(ports.rated_pu)
        size = np.abs(state.sensed[:, :count])
        ranges = (size[:, :, None] > ports.bounds_pu).sum(axis=2)
        square, linear, constant = np.moveaxis(ports.quadratics[np.arange(count), ranges, 0], -1, 0)
        exponential = np.where(
            ranges == NORMAL, (size / ports.rated_pu) ** ports.exponents[:, 0], 1
        )
        shares = ((square * size + linear) * size + constant) * exponential
        return np.asarray((given_mw[:, :count] * shares).sum(axis=1))
