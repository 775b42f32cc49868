"""An unbalanced network, conductor by conductor.

It stands beside the ordinary tables of a `Network`, which then give only the topology, the limits
and the loads' powers. Voltages are per unit of each bus's base to ground, and powers are in MVA.
"""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from numpy.typing import NDArray

from tieline.arrays import Bools, Complexes, Floats, Ints
from tieline.grid.network.table import Table

GROUND, PHASES, NEUTRAL = 0, (1, 2, 3), 4  # the nodes of a bus
Connection = Literal["wye", "delta"]
Port = tuple[int, int]  # the two nodes of a bus between which power is drawn


@dataclass(frozen=True, eq=False)
class Elements(Table):
    """Lines, transformers, capacitors, reactors and the source.

    One is in service while the branch in its `row` is closed, or while it is open unless
    `when_closed`. One that is no branch has the row -1. A transformer `separates` the zero-sequence
    voltages of its buses. One that `may_ground` can give a path to ground, as capacitance does not.
    """

    name: NDArray[Any]
    row: Ints
    when_closed: Bools
    separates: Bools
    may_ground: Bools


@dataclass(frozen=True, eq=False)
class Conductors(Table):
    """The terminals of the elements, each at a `node` of a `bus`, which is a number or a name.

    Those with the same `path` are joined, as the two ends of one wire are. `rating_pu` limits the
    current. `step` is the regulator or capacitor that moves it, or -1. `emf_pu` is the source's
    voltage behind it, when that is set to 1 pu.
    """

    element: Ints
    bus: NDArray[Any]
    node: Ints
    path: Ints
    rating_pu: Floats
    step: Ints
    emf_pu: Complexes


@dataclass(frozen=True, eq=False)
class Admittances(Table):
    """The elements' primitive admittances: the current into one conductor, by another's voltage."""

    into: Ints
    by: Ints
    y_pu: Complexes


class Stepped(NamedTuple):
    """A regulator, in steps from neutral, or a switched capacitor, in steps that are closed.

    `ratios` has an entry for each position from `least` on: the winding's turns, or the bank's
    admittance, over that in `Admittances`. A round starts from `position`.
    """

    name: str
    kind: Literal["regulator", "capacitor"]
    least: int
    position: int
    ratios: tuple[float, ...]

    @property
    def id(self) -> str:
        """Among the setpoints."""
        return f"{self.kind}.{self.name}"

    @property
    def most(self) -> int:
        return self.least + len(self.ratios) - 1


class Wiring(NamedTuple):
    """How a load is connected, and how its power varies with the voltage across each port.

    Its ports share its power equally. `model` is OpenDSS's number, and `terms` are its exponents or
    its ZIP shares. The three voltages are shares of `rated_pu`.
    """

    ports: tuple[Port, ...]
    rated_pu: float = 1.0
    model: int = 1
    terms: tuple[float, ...] = ()
    v_low: float = 0.0
    v_min: float = 0.0
    v_max: float = float("inf")


@dataclass(frozen=True, eq=False)
class Unbalanced:
    """`source_pu` is the file's voltage for the source. `Loads.wiring` points into `wirings`."""

    elements: Elements
    conductors: Conductors
    admittances: Admittances
    steps: tuple[Stepped, ...]
    wirings: tuple[Wiring, ...]
    source_pu: float
