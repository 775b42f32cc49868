"""The nodes of an unbalanced network as it is switched: which are live, and which grounded."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import sparse

from tieline.arrays import Bools, Ints
from tieline.grid.network.tables import Network
from tieline.grid.network.topology import components
from tieline.grid.network.unbalanced import GROUND, NEUTRAL, PHASES, Connection, Port

# A winding grounds its bus if a common voltage on its conductors draws this share of what it would
# on one of them alone. What keeps an ungrounded winding from floating is a million times less.
_GROUNDING = 1e-3
_SOLID_PU = 1.0  # This much is enough in any case, as at a source that is ideal otherwise.


class Nodes:
    """They count from 0, by bus and then by their number there. Ground is -1.

    Attributes:
        bus: The position of each node's bus ...
        number: ... and its number there.
        in_service: Which of the conductors are.
        of_conductor: The node of each conductor. One that is not in service is at ground.
        y_primitive: From the conductors' voltages to the currents into them.
        is_live: Which nodes have a path to the source.
        is_grounded: Which buses have a path to ground for zero-sequence current.
    """

    def __init__(self, network: Network) -> None:
        assert network.unbalanced
        elements, conductors = network.unbalanced.elements, network.unbalanced.conductors
        entries, positions = network.unbalanced.admittances, network.bus_positions
        bus = np.array([positions.get(name, -1) for name in conductors.bus.tolist()], np.int64)
        is_on = (elements.row < 0) | (
            np.isin(elements.row, network.branches.row) == elements.when_closed
        )
        self.in_service: Bools = is_on[conductors.element] & (bus >= 0)
        connected = self.in_service & (conductors.node != GROUND)
        pairs, which = np.unique(
            np.c_[bus, conductors.node][connected], axis=0, return_inverse=True
        )
        self.bus, self.number = pairs.T
        self.of_conductor = np.full(len(conductors), -1)
        self.of_conductor[connected] = which.ravel()
        self._index = {(at, number): k for k, (at, number) in enumerate(pairs.tolist())}
        kept = entries.take(self.in_service[entries.into] & self.in_service[entries.by])
        self.y_primitive = sparse.csr_array(
            (kept.y_pu, (kept.into, kept.by)), (len(conductors),) * 2
        )

        count, nodes = len(pairs), self.of_conductor[connected]
        label = components(count + len(conductors), nodes, count + conductors.path[connected])
        fed = self.of_conductor[connected & (conductors.emf_pu != 0)]
        self.is_live = np.isin(label[:count], label[fed])

        branches = network.branches
        joins = ~np.isin(branches.row, elements.row[elements.separates])
        zone = components(len(network.buses), branches.from_bus[joins], branches.to_bus[joins])
        grounding = self._grounding(np.where(connected, zone[bus], -1))
        grounding &= connected & elements.may_ground[conductors.element]
        self.is_grounded = np.isin(zone, zone[bus[grounding]])

    def _grounding(self, zone: Ints) -> Bools:
        """The conductors that draw current when all those in their zone rise together."""
        y = self.y_primitive.tocoo()
        common = np.zeros(zone.size, complex)
        np.add.at(common, y.row, y.data * (zone[y.row] == zone[y.col]))
        return np.asarray(
            np.abs(common) > (_GROUNDING * np.abs(self.y_primitive.diagonal())).clip(max=_SOLID_PU)
        )

    def __len__(self) -> int:
        return len(self.bus)

    def index(self, bus: int, number: int) -> int | None:
        """None if the bus has no such node."""
        return -1 if number == GROUND else self._index.get((bus, number))

    def phases(self, bus: int) -> list[int]:
        """Those that are live at a bus."""
        found = ((phase, self.index(bus, phase)) for phase in PHASES)
        return [phase for phase, node in found if node is not None and self.is_live[node]]

    def neutral(self, bus: int) -> int:
        """The number of the node against which a bus's phases are measured."""
        node = self.index(bus, NEUTRAL)
        return NEUTRAL if node is not None and self.is_live[node] else GROUND

    def ports(
        self, bus: int, phases: Sequence[int] | None, connection: Connection | None
    ) -> list[Port]:
        """Of a device, by default in wye on all the bus's phases. With a dead phase it has none."""
        live = self.phases(bus)
        if not set(phases := phases or live) <= set(live):
            return []
        if connection != "delta":
            return [(phase, self.neutral(bus)) for phase in phases if self.is_grounded[bus]]
        pairs = [*zip(phases, [*phases[1:], *phases[:1]], strict=True)]
        return pairs if len(pairs) == len(PHASES) else pairs[: len(pairs) - 1]


@lru_cache(maxsize=4)
def nodes_of(network: Network) -> Nodes:
    """Those of an unbalanced network."""
    return Nodes(network)
