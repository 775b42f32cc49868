"""Angles that move no power: transformers' vector groups, and the angles of reference buses.

Turning a bus by some angle, and each of its branches' shifts with it, changes no flow.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from tieline.arrays import Floats
from tieline.grid.network.tables import Network
from tieline.grid.network.topology import SomeBranches, islands

_CLOCK_DEG = 30  # the step of a vector group
_LEAST_DEG = 25  # A smaller shift is a phase shifter's alone.


def turned(network: Network, bus_deg: Floats) -> Network:
    """The same network with each bus's angle measured from so many degrees."""

    def shifted(branches: SomeBranches) -> SomeBranches:
        shift = branches.shift_deg - (bus_deg[branches.from_bus] - bus_deg[branches.to_bus])
        shift -= 360 * np.round(shift / 360)
        # Limits that lie around zero and not around a vector group are meant without that group.
        group, low, high = (
            _group(branches.shift_deg),
            branches.angle_min_deg,
            branches.angle_max_deg,
        )
        change = shift - branches.shift_deg + group * ((low > group) | (high < group))
        return replace(
            branches, shift_deg=shift, angle_min_deg=low + change, angle_max_deg=high + change
        )

    spare = network.open_branches
    return replace(
        network,
        branches=shifted(network.branches),
        open_branches=None if spare is None else shifted(spare),
    )


def from_references(network: Network, file_deg: dict[int, float]) -> Network:
    """With all reference buses at 0, given their angles in the file by their numbers."""
    known = {network.bus_positions.get(number): deg for number, deg in file_deg.items()}
    known.pop(None, None)
    if len(set(known.values())) < 2:
        return network
    bus_deg, island = np.zeros(len(network.buses)), islands(network)
    references = np.array(list(known))
    firsts = references[np.unique(island[references], return_index=True)[1]]
    first_deg = {island[bus]: known[bus] for bus in firsts}
    bus_deg[references] = [known[bus] - first_deg[island[bus]] for bus in references]
    return turned(network, bus_deg) if bus_deg.any() else network


def without_vector_groups(network: Network) -> Network:
    """The network with its angles measured from those that it has at no load.

    A linear model would else take them for flows, and any model hold them against its limits.
    """
    branches, count = network.branches, len(network.buses)
    group = _group(branches.shift_deg)
    if not group.any():
        return network
    # Lines go first, so that a phase shifter in a loop stays as it is.
    cheapest = {(count, bus): (3.0, 0.0) for bus in range(count)}
    cheapest |= {
        (count, bus): (0.5, 0.0) for bus in np.flatnonzero(network.buses.is_reference).tolist()
    }
    for k in np.argsort(group == 0, kind="stable"):
        ends, weight = (branches.from_bus[k], branches.to_bus[k]), 1.0 + (group[k] != 0)
        cheapest[ends], cheapest[ends[::-1]] = (weight, -group[k]), (weight, group[k])
    weights, ends_of = (
        [weight for weight, _ in cheapest.values()],
        np.array([*cheapest], np.int32).T,
    )
    tree = minimum_spanning_tree(sparse.csr_array((weights, tuple(ends_of)), (count + 1,) * 2))
    order, parent = breadth_first_order(tree, count, directed=False)
    bus_deg = np.zeros(count + 1)
    for bus in order[1:]:
        bus_deg[bus] = bus_deg[parent[bus]] + cheapest[parent[bus], bus][1]
    return turned(network, bus_deg)


def _group(shift_deg: Floats) -> Floats:
    return _CLOCK_DEG * np.round(shift_deg / _CLOCK_DEG) * (np.abs(shift_deg) >= _LEAST_DEG)
