"""The ports of an unbalanced feeder, each of which senses a phasor `y` and drives one, `x`.

- A load or device senses the voltage between two nodes, and injects the current `conj(S / y)`.
- A capacitor senses the current that it has in the admittance matrix, and injects the difference.
- A regulator whose turns are `1 / r` times those in the matrix has the admittance `r Y r`. So each
  conductor of its winding gets a series voltage of `r - 1` times its own, and draws `r - 1` times
  the winding's current more.

One factorisation thus serves every load level and every step.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tieline.arrays import Complexes, Floats, Ints, Sparse
from tieline.grid import DsoCase
from tieline.grid.case.demand import every_load
from tieline.grid.network.nodes import Nodes
from tieline.grid.network.unbalanced import GROUND, Wiring
from tieline.lp import placement
from tieline_dso.model.layout import Layout
from tieline_dso.model.physics.ac.kernels import (
    CURRENT_GAIN,
    LOAD_MODEL,
    POWER,
    SOURCE,
    VOLTAGE_GAIN,
    Ports,
)
from tieline_dso.model.physics.ac.linear import rows_of
from tieline_dso.model.physics.unbalanced.load_models import is_constant, model_tables

_FLOATING = 1e-3  # a node's own admittance over its load's, below which only that load holds it


def at_nodes(nodes: Ints, count: int) -> Sparse:
    """The matrix from all nodes' voltages to those of these. Ground has none."""
    return placement(np.where(nodes < 0, count, nodes), count + 1)[:, :count]


class PowerPorts:
    """The ports of the loads and devices.

    Attributes:
        across: From the nodes' voltages to theirs.
        place: Of each port ...
        share: ... and its share of that place's power.
        held_pu: The admittance of a load that nothing else ties to ground. It is in the matrix,
            which would otherwise be all but singular, and the port injects the difference.
    """

    def __init__(self, case: DsoCase, layout: Layout, nodes: Nodes, own_pu: Complexes) -> None:
        """`own_pu` is the diagonal of the admittance matrix."""
        loads, rows, wirings, held_pu = every_load(case.network), [], [], []
        drawn_mva = np.r_[0, loads.p_mw - 1j * loads.q_mvar, np.zeros(len(case.config.devices))]
        for place, wiring in enumerate(_wirings(case, nodes)):
            bus, share = int(layout.bus[place]), 1 / max(len(wiring.ports), 1)
            for port in wiring.ports:
                one, other = (nodes.index(bus, number) for number in port)
                if one is None or other is None or not nodes.is_live[one]:
                    continue
                y_pu = share * drawn_mva[place] / wiring.rated_pu**2
                floats = other >= 0 and abs(own_pu[other]) < _FLOATING * abs(y_pu)
                if other >= 0 and not (floats or nodes.is_live[other]):
                    continue
                rows.append((place, one, other, share))
                wirings.append(wiring)
                held_pu.append(y_pu * (floats or (GROUND in port and not nodes.is_grounded[bus])))
        table = np.reshape(rows, (-1, 4)).T
        places, ones, others = table[:3].astype(np.int64)
        self.count, self.place, self.share, self.wirings = places.size, places, table[3], wirings
        self.across = at_nodes(ones, len(nodes)) - at_nodes(others, len(nodes))
        self.held_pu = np.array(held_pu, complex)


def _wirings(case: DsoCase, nodes: Nodes) -> Iterator[Wiring]:
    """Of each place."""
    network, loads = case.network, every_load(case.network)
    assert network.unbalanced
    for bus, wiring in [
        (network.reference, -1),
        *zip(loads.bus.tolist(), loads.wiring.tolist(), strict=True),
    ]:
        if wiring >= 0:
            yield network.unbalanced.wirings[wiring]
        else:
            yield Wiring(tuple(nodes.ports(bus, None, None) or nodes.ports(bus, None, "delta")))
    for device in case.config.devices:
        bus = network.bus_index(device.bus)
        yield Wiring(tuple(nodes.ports(bus, device.phases, device.connection)))


class StepPorts(NamedTuple):
    """The ports of the regulators and capacitors, at which `x = sign (r - 1) y`.

    The matrices have a row for each port, and a column for each conductor.
    """

    step: Ints  # of each port
    sign: Floats
    of_voltage: Sparse  # the conductor whose voltage it senses, and raises
    of_current: Sparse  # or whose current it senses, and adds to

    @classmethod
    def of(cls, case: DsoCase, nodes: Nodes) -> "StepPorts":
        unbalanced = case.network.unbalanced
        assert unbalanced
        step = unbalanced.conductors.step
        moved = np.flatnonzero((step >= 0) & (nodes.of_conductor >= 0))
        windings = moved[[unbalanced.steps[k].kind == "regulator" for k in step[moved]]]
        conductors = placement(np.r_[windings, moved], step.size)
        is_voltage = np.arange(conductors.shape[0]) < windings.size
        parts = (sparse.diags_array(1.0 * kind) @ conductors for kind in (is_voltage, ~is_voltage))
        return cls(step[np.r_[windings, moved]], np.where(is_voltage, 1.0, -1.0), *parts)


def ports_of(layout: Layout, power: PowerPorts, steps: StepPorts) -> Ports:
    """Those of the loads and devices, those of the steps, and the source."""
    kinds = [POWER if is_constant(wiring) else LOAD_MODEL for wiring in power.wirings]
    kind = np.r_[
        np.array(kinds, np.int64), np.where(steps.sign > 0, VOLTAGE_GAIN, CURRENT_GAIN), SOURCE
    ]
    source, each = 2 * layout.places, 2 * np.arange(kind.size)
    rows = np.r_[each[: power.count], each[: power.count] + 1, each[power.count :]]
    drives = np.r_[power.place, layout.places + power.place, source + 1 + steps.step, source]
    values = np.r_[power.share, power.share, steps.sign, 1.0]
    given = sparse.csr_array((values, (rows, drives)), (2 * kind.size, source + 1 + layout.stepped))
    held_pu = np.pad(power.held_pu, (0, kind.size - power.count))
    return Ports(kind, rows_of(given), held_pu, *model_tables(power.wirings))
