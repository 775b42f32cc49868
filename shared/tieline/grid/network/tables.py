"""A power network as columns of numbers, whatever file it came from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tieline.arrays import Bools, Complexes, Floats, Ints
from tieline.grid.network.account import FileAccount
from tieline.grid.network.costs import Cost, CostCurve
from tieline.grid.network.table import Table
from tieline.grid.network.unbalanced import Connection, Unbalanced

BusId = int | str  # a bus's number in its file, or its name in lower case


@dataclass(frozen=True, eq=False)
class Buses(Table):
    """At 1 pu a shunt draws ``shunt_mw`` (MATPOWER's Gs) and gives ``shunt_mvar`` (Bs).

    ``leakage_mw`` is the part of ``shunt_mw`` that is branches' iron losses and conductance.
    """

    number: NDArray[Any]
    is_reference: Bools
    load_mw: Floats
    load_mvar: Floats
    shunt_mw: Floats
    shunt_mvar: Floats
    v_min_pu: Floats
    v_max_pu: Floats
    leakage_mw: Floats = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        self._fill(leakage_mw=0.0)

    def with_branch_shunts(self, shunt_mva: Complexes) -> Self:
        """With more shunts, whose active power counts among the losses."""
        return replace(
            self,
            shunt_mw=self.shunt_mw + shunt_mva.real,
            leakage_mw=self.leakage_mw + shunt_mva.real,
            shunt_mvar=self.shunt_mvar + shunt_mva.imag,
        )


@dataclass(frozen=True, eq=False)
class Branches(Table):
    """Pi sections, with an ideal transformer at the from end.

    ``tap`` is 1 for a line, never 0. A limit that does not apply is infinite, never 0 or 360.
    ``charging_pu`` is the whole susceptance, of which each end has half. ``row`` counts
    from 0 in the file, with the open branches, and is the position here if it is not given.

    A rating that limits the current is ``rating_mva`` at the voltages ``from_rated_pu`` and
    ``to_rated_pu``. Where they are 0 it limits the power, whatever the voltage. It also covers
    ``from_own_pu`` and ``to_own_pu``: the admittances among its buses' shunts that are its own.
    ``emergency_mva`` is the file's rating for after an outage, or 0 if it has none.
    """

    from_bus: Ints
    to_bus: Ints
    r_pu: Floats
    x_pu: Floats
    charging_pu: Floats
    rating_mva: Floats
    tap: Floats
    shift_deg: Floats
    angle_min_deg: Floats
    angle_max_deg: Floats
    row: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    from_rated_pu: Floats = field(default_factory=lambda: np.zeros(0))
    to_rated_pu: Floats = field(default_factory=lambda: np.zeros(0))
    from_own_pu: Complexes = field(default_factory=lambda: np.zeros(0, complex))
    to_own_pu: Complexes = field(default_factory=lambda: np.zeros(0, complex))
    emergency_mva: Floats = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        self._fill(row=np.arange(len(self)), from_rated_pu=0.0, to_rated_pu=0.0)
        self._fill(from_own_pu=0j, to_own_pu=0j, emergency_mva=0.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class OpenBranches(Branches):
    """Branches that the file leaves open, and what closing each adds to the shunts at its ends."""

    from_shunt_mva: Complexes
    to_shunt_mva: Complexes


class Plate(NamedTuple):
    """What a file says of a plant or a battery beside its present power. 0 stands for nothing.

    In an unbalanced network, ``wiring`` is how it would be connected as a load.
    """

    name: str
    size_mw: float
    profile: str = ""
    q_max_mvar: float = 0.0
    rating_mva: float = 0.0
    energy_mwh: float = 0.0
    initial_mwh: float = 0.0
    efficiency: float = 1.0
    phases: tuple[int, ...] | None = None
    connection: Connection | None = None
    wiring: int = -1


@dataclass(frozen=True, eq=False)
class Generators(Table):
    """Dispatchable units. ``row`` counts from 0 in the file, with those out of service.

    ``p_mw`` and ``q_mvar`` are the file's operating point. Each ``cost`` is a ``PolynomialCost``,
    a ``PiecewiseCost``, or None where the file has none.
    """

    row: Ints
    bus: Ints
    p_mw: Floats
    q_mvar: Floats
    p_min_mw: Floats
    p_max_mw: Floats
    q_min_mvar: Floats
    q_max_mvar: Floats
    cost: NDArray[np.object_]
    plate: Ints = field(default_factory=lambda: np.zeros(0, np.int64))

    def __post_init__(self) -> None:
        self._fill(plate=-1)

    @classmethod
    def none(cls) -> Self:
        """The table of a network without generators."""
        ints, floats = np.zeros(0, np.int64), np.zeros(0)
        return cls(ints, ints, floats, floats, floats, floats, floats, floats, np.zeros(0, object))

    def cost_curve(self, unit: int, segments: int) -> CostCurve:
        """Breakpoints of the cost of a unit that has one, from its lowest output to its highest."""
        cost: Cost = self.cost[unit]
        return cost.curve(self.p_min_mw[unit], self.p_max_mw[unit], segments)


@dataclass(frozen=True, eq=False)
class Injections(Table):
    """Power that the file fixes at a bus, positive into the network."""

    bus: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    p_mw: Floats = field(default_factory=lambda: np.zeros(0))
    q_mvar: Floats = field(default_factory=lambda: np.zeros(0))
    plate: Ints = field(default_factory=lambda: np.zeros(0, np.int64))

    def __post_init__(self) -> None:
        self._fill(plate=-1)

    @classmethod
    def active(cls, rows: Sequence[tuple[int, float]]) -> Self:
        """From each one's bus and MW."""
        bus, p_mw = np.reshape(rows, (-1, 2)).T
        return cls(bus.astype(np.int64), p_mw, np.zeros(len(rows)))


@dataclass(frozen=True, eq=False)
class Loads(Table):
    """The file's own loads, which are part of the buses' totals.

    ``index`` and ``bus_number`` are the file's. ``category`` is a load's class, or "". In an
    unbalanced network ``wiring`` is its position among the wirings, or -1 for all its bus's phases.
    """

    bus: Ints
    bus_number: NDArray[Any]
    index: Ints
    category: NDArray[np.object_]
    p_mw: Floats
    q_mvar: Floats
    wiring: Ints = field(default_factory=lambda: np.zeros(0, np.int64))

    def __post_init__(self) -> None:
        self._fill(wiring=-1)

    @classmethod
    def of(cls, rows: Sequence[tuple[int, BusId, int, str, float, float]] = ()) -> Self:
        """From rows in the order of the columns."""
        columns = zip(*rows, strict=True) if rows else [()] * 6
        is_named = any(isinstance(row[1], str) for row in rows)
        kinds = (np.int64, object if is_named else np.int64, np.int64, object, float, float)
        return cls(*(np.array(column, kind) for column, kind in zip(columns, kinds, strict=True)))


@dataclass(frozen=True, eq=False)
class DcLines(Table):
    """Each takes from ``p_min_mw`` to ``p_max_mw`` at its from bus. ``row`` counts from 0."""

    row: Ints
    from_bus: Ints
    to_bus: Ints
    p_min_mw: Floats
    p_max_mw: Floats
    loss_mw: Floats
    loss_share: Floats

    @classmethod
    def of(cls, rows: ArrayLike = ()) -> Self:
        """From rows in the order of the columns."""
        columns = np.reshape(np.asarray(rows, float), (-1, 7)).T
        return cls(*columns[:3].astype(np.int64), *columns[3:])


@dataclass(frozen=True, eq=False)
class Network:
    """The part of a network that is in service.

    Every network:

    - Isolated buses and generators out of service are left out, and open branches are apart.
    - ``bus``, ``from_bus`` and ``to_bus`` are positions in ``buses``, from 0. Only
      ``buses.number`` and the operators' files hold the file's own bus numbers, and
      ``bus_index`` turns one into a position. Several numbers may share a position. The buses
      of an OpenDSS file have names in place of numbers, in lower case.
    - Impedances are per unit on ``base_mva``, and may be zero or negative. So may loads.
    - Branches may be parallel, form loops and point either way. None joins a bus to itself.
    - No number is NaN, and only limits may be infinite.

    The network of a loaded case has no ``static_generators``, ``dc_line_ends`` or
    ``storage_units``: they have become loads, shunts or devices. It keeps only the ``dc_lines``
    that are dispatched. Beyond that:

    - ``load_dso`` gives a connected feeder with one reference bus, and no ``generators``.
    - ``load_tso`` may give several islands, each with exactly one reference bus. No branch has
      zero reactance. Every generator has a finite range and a convex cost.

    ``generator_rows`` counts the file's generators, in service or not, of which the first
    ``external_grids`` stand for the grid outside. ``reference_pu`` has the file's voltage at
    each reference bus, and ``star_buses`` are those inside three-winding transformers, both by
    number. A unit's ``plate`` is its position in ``plates``, or -1. ``profiled_classes`` are the
    classes of load for which the file names a profile. ``bus_names`` says what each number stands
    for where the file has none. ``notes`` says what was left out or changed on the way from it,
    and ``account`` counts its records. ``coordinates`` place some of the buses on a map.

    With ``unbalanced``, the network's physics is there, and ``branches`` give only its topology.
    """

    base_mva: float
    buses: Buses
    branches: Branches
    generators: Generators
    static_generators: Injections = field(default_factory=Injections)
    dc_line_ends: Injections = field(default_factory=Injections)
    storage_units: Injections = field(default_factory=Injections)
    merged_buses: Mapping[BusId, BusId] = field(default_factory=dict)
    isolated_buses: frozenset[BusId] = frozenset()
    generator_rows: int | None = None
    notes: tuple[str, ...] = ()
    open_branches: OpenBranches | None = None
    external_grids: int = 0
    loads: Loads = field(default_factory=Loads.of)
    dc_lines: DcLines = field(default_factory=DcLines.of)
    reference_pu: Mapping[Any, float] = field(default_factory=dict)
    star_buses: frozenset[int] = frozenset()
    profiled_classes: frozenset[str] = frozenset()
    plates: tuple[Plate, ...] = ()
    bus_names: Mapping[int, str] = field(default_factory=dict)
    account: FileAccount | None = None
    unbalanced: Unbalanced | None = None
    coordinates: Mapping[BusId, tuple[float, float]] = field(default_factory=dict)

    @cached_property
    def bus_positions(self) -> Mapping[BusId, int]:
        """The position in ``buses`` of each bus number in service."""
        by_number = {number: position for position, number in enumerate(self.buses.number.tolist())}
        return by_number | {number: by_number[kept] for number, kept in self.merged_buses.items()}

    @property
    def has_named_buses(self) -> bool:
        """Whether its buses have names and no numbers."""
        return self.buses.number.dtype.kind == "O"

    def bus_id(self, given: BusId) -> BusId:
        """A bus as a user wrote it, in the form of ``buses.number``."""
        return str(given).lower() if self.has_named_buses else given

    def bus_index(self, number: BusId) -> int:
        """The position in ``buses`` of the bus that the file calls ``number``."""
        return self.bus_positions[self.bus_id(number)]

    def generator_index(self, row: int) -> int:
        """The position in ``generators`` of the one in a row of the file, from 1."""
        return int(np.flatnonzero(self.generators.row == row - 1)[0])

    def plates_of(self, units: Generators | Injections) -> list[Plate]:
        """A unit without one is known by its place and its present power."""
        return [
            self.plates[plate] if plate >= 0 else Plate(f"sgen-{k}", mw)
            for k, (plate, mw) in enumerate(zip(units.plate, units.p_mw.tolist(), strict=True))
        ]

    @property
    def reference(self) -> int:
        """The position of the first reference bus: a feeder's substation."""
        return int(np.flatnonzero(self.buses.is_reference)[0])

    def noting(self, *notes: str) -> Self:
        """The network with more notes."""
        return replace(self, notes=(*self.notes, *notes))
