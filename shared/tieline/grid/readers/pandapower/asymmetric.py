"""Makes an unbalanced network of a file with asymmetric loads, from its sequence impedances.

The conventions are those of pandapower's three-phase power flow. The neutral is part of the ground.
The external grid is ideal in the positive sequence, and has its short-circuit impedance otherwise.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tieline.arrays import Complexes
from tieline.grid.network.assembly import Assembly
from tieline.grid.network.powerflow import admittances
from tieline.grid.network.tables import Branches, Loads, Network
from tieline.grid.network.topology import summed
from tieline.grid.network.unbalanced import GROUND, PHASES, Wiring
from tieline.grid.readers.pandapower import elements
from tieline.grid.readers.pandapower.links import Links
from tieline.grid.readers.pandapower.nodes import Nodes

TABLES = {"asymmetric_load": 1, "asymmetric_sgen": -1}  # with the sign of what they draw
_DELTA = ((1, 2), (2, 3), (3, 1))
_FORTESCUE = np.exp(-2j * np.pi / 3 * np.outer(np.arange(3), np.arange(3)))  # sequences to phases
_IDEAL_PU, _FLOATING = 1e7, 1e-6  # an admittance, and what ties a delta winding to ground
_VOLTAGE_FACTOR = 1.1  # of IEC 60909


class PhaseLoad(NamedTuple):
    table: str
    bus: int
    port: tuple[int, int]
    mva: complex


def phase_loads(nodes: Nodes) -> list[PhaseLoad]:
    """Each phase of each asymmetric element in service."""
    found = []
    for table, sign in TABLES.items():
        for row, _ in nodes.at_buses(table, elements.AsymmetricPower):
            for phase, letter, pair in zip(PHASES, "abc", _DELTA, strict=True):
                mva = complex(getattr(row, f"p_{letter}_mw"), getattr(row, f"q_{letter}_mvar"))
                port = pair if row.type == "delta" else (phase, GROUND)
                found.append(PhaseLoad(table, row.bus, port, sign * row.scaling * mva))
    return found


def unbalanced(
    network: Network,
    loads: list[PhaseLoad],
    nodes: Nodes,
    links: Links,
    grids: Sequence[elements.ExternalGrid],
) -> Network:
    """Raises `InputError` where zero-sequence data are missing."""
    assembly, grids = Assembly(), [grid for grid in grids if grid.in_service]
    if len(grids) != 1 or network.buses.is_reference.sum() != 1:
        nodes.problems.add(
            "ext_grid", "a network with asymmetric loads needs exactly one in service"
        )
        raise nodes.problems.error()
    _add_source(assembly, grids[0], nodes)
    for branches in filter(None, (network.branches, network.open_branches)):
        _add_branches(assembly, replace(network, branches=branches), nodes, links)
    buses = network.buses
    for number, mva in zip(
        buses.number.tolist(), buses.shunt_mw + 1j * buses.shunt_mvar, strict=True
    ):
        if mva:
            assembly.add("shunt", _terminals(number), _in_phases(0, mva, mva), np.arange(3))
    nodes.problems.raise_any()
    network = _with_loads(network, loads, assembly)
    network = replace(network, unbalanced=assembly.finished(grids[0].vm_pu))
    if any(load.table == "asymmetric_sgen" for load in loads):
        return network.noting("asymmetric static generators are negative loads, of that class")
    return network


def _terminals(*buses: int) -> list[tuple[int, int]]:
    return [(bus, phase) for bus in buses for phase in PHASES]


def _in_phases(*sequences: Complexes | complex) -> Complexes:
    """From admittances in MVA, in the zero, the positive and the negative sequence."""
    modes = (np.outer(column, column.conj()) / 3 for column in _FORTESCUE.T)
    size = np.shape(sequences[1]) or (1, 1)
    parts = (
        np.kron(np.broadcast_to(y, size), mode) for y, mode in zip(sequences, modes, strict=True)
    )
    return np.asarray(sum(parts) / len(PHASES), complex)


def _add_source(assembly: Assembly, grid: elements.ExternalGrid, nodes: Nodes) -> None:
    if not grid.s_sc_max_mva or not grid.x0x_max or grid.rx_max is None or grid.r0x0_max is None:
        cause = "needs s_sc_max_mva, rx_max, x0x_max and r0x0_max, since there are asymmetric loads"
        nodes.problems.add(f"ext_grid {grid.index}", cause)
        return
    reactance = _VOLTAGE_FACTOR / grid.s_sc_max_mva / np.hypot(1, grid.rx_max)
    negative, zero = reactance * (grid.rx_max + 1j), reactance * grid.x0x_max * (grid.r0x0_max + 1j)
    y_pu, emf_pu = _in_phases(1 / zero, -1j * _IDEAL_PU, 1 / negative), _FORTESCUE[:, 1]
    assembly.add(
        "ext_grid", _terminals(grid.bus), y_pu, np.arange(3), may_ground=True, emf_pu=emf_pu
    )


def _add_branches(assembly: Assembly, network: Network, nodes: Nodes, links: Links) -> None:
    branches, numbers = network.branches, network.buses.number.tolist()
    for k, positive in enumerate(_two_ports(network)):
        row, ends = int(branches.row[k]), (branches.from_bus[k], branches.to_bus[k])
        table, link = links.origins.get(row, ("switch", None))
        try:
            zero = _zero_sequence(table, link, branches, k, nodes) if link else positive
        except ValueError as error:
            assert link
            nodes.problems.add(
                f"{table} {link.index}", f"{error}, since there are asymmetric loads"
            )
            continue
        rated_pu = np.array([branches.from_rated_pu[k] or 1, branches.to_rated_pu[k] or 1])
        is_transformer = table == "trafo"
        assembly.add(
            f"{table} {link.index if link else row + 1}",
            _terminals(*(numbers[end] for end in ends)),
            _in_phases(zero, positive, positive.T),
            0 if is_transformer else np.tile(np.arange(3), 2),
            row=row,
            separates=is_transformer,
            may_ground=is_transformer,
            rating_pu=(branches.rating_mva[k] / len(PHASES) / rated_pu).repeat(3),
        )


def _two_ports(network: Network) -> Iterator[Complexes]:
    branches, each = network.branches, np.arange(len(network.branches))
    ends = branches.from_bus, branches.to_bus
    entries = [[y[each, end] for end in ends] for y in admittances(network)[:2]]
    yield from network.base_mva * np.moveaxis(np.array(entries), -1, 0)


def _zero_sequence(
    table: str, link: elements.LinkRow, branches: Branches, k: int, nodes: Nodes
) -> Complexes:
    """The two-port, in MVA at 1 pu."""
    if isinstance(link, elements.LineRow):
        if link.r0_ohm_per_km is None or link.x0_ohm_per_km is None:
            raise ValueError("needs r0_ohm_per_km and x0_ohm_per_km")
        kv, hertz = nodes.kv[link.from_bus], nodes.tables.setting("f_hz", 50)
        ohm = complex(link.r0_ohm_per_km, link.x0_ohm_per_km) * link.length_km / link.parallel
        charging = 1e-9j * np.pi * hertz * link.c0_nf_per_km * link.length_km * link.parallel
        return np.asarray(kv**2 * ((2 * np.eye(2) - 1) / (ohm or 1e-6j) + charging * np.eye(2)))
    if table != "trafo" or not isinstance(link, elements.Transformer):
        raise ValueError("is not supported")
    ratio = branches.tap[k] * np.sign(np.cos(np.radians(3 * branches.shift_deg[k])) or 1)
    # The impedances are on the winding's own voltage, with any tap on that side.
    scale = abs(complex(branches.r_pu[k], branches.x_pu[k])) / abs(link.vk_percent or 1)
    y = _windings(link, nodes) / (scale / nodes.tables.setting("sn_mva", 1))
    return np.asarray(y / np.outer([ratio, 1], [ratio, 1]))


def _windings(unit: elements.Transformer, nodes: Nodes) -> Complexes:
    """A T circuit in per cent. A delta shorts its side, and an ungrounded wye leaves it open."""
    group = re.fullmatch(r"(d|[yz]n?)(d|[yz]n?)\d*", (unit.vector_group or "").lower())
    if not group:
        raise ValueError("needs a vector_group such as 'Dyn'")
    vk, vkr = unit.vk0_percent or unit.vk_percent, unit.vkr0_percent or unit.vkr_percent
    leakage, grounded = (
        complex(vkr, np.sqrt(max(vk**2 - vkr**2, 0))),
        [w.endswith("n") for w in group.groups()],
    )
    floating = _FLOATING / leakage * np.eye(2)
    if not any(grounded):
        return np.asarray(floating)
    if unit.mag0_percent is None or unit.si0_hv_partial is None:
        raise ValueError("needs mag0_percent and si0_hv_partial")
    kv = nodes.kv[unit.from_bus if grounded[0] else unit.to_bus]
    leakage += 300 * complex(unit.rn_ohm, unit.xn_ohm) * unit.sn_mva * unit.parallel / kv**2
    if "zn" in group.groups():  # A zigzag winding balances its own zero-sequence current.
        return np.asarray(floating + np.diag([(w == "zn") / leakage for w in group.groups()]))
    magnetising = vk * unit.mag0_percent / 100 * (unit.mag0_rx + 1j) / np.hypot(1, unit.mag0_rx)
    shares = np.clip([unit.si0_hv_partial, 1 - unit.si0_hv_partial], _FLOATING, 1)
    legs = np.array([w in ("d", "yn") for w in group.groups()]) / (shares * leakage)
    star = np.diag(legs) - np.outer(legs, legs) / (legs.sum() + 1 / (magnetising or _FLOATING))
    return np.asarray(star * np.outer(grounded, grounded) + floating * np.logical_not(grounded))


def _with_loads(network: Network, loads: list[PhaseLoad], assembly: Assembly) -> Network:
    """An asymmetric load has the class `asymmetric_load`, and no index."""
    live = [load for load in loads if load.mva and load.bus in network.bus_positions]
    rows = [
        (network.bus_index(bus), bus, -1, table, mva.real, mva.imag) for table, bus, _, mva in live
    ]
    wiring = np.array([assembly.wired(Wiring((load.port,))) for load in live], np.int64)
    added, buses = replace(Loads.of(rows), wiring=wiring), network.buses
    in_delta = np.where(network.loads.category == "delta", assembly.wired(Wiring(_DELTA)), -1)
    return replace(
        network,
        loads=replace(network.loads, wiring=in_delta).joined(added),
        buses=replace(
            buses,
            load_mw=buses.load_mw + summed(added.bus, added.p_mw, len(buses)),
            load_mvar=buses.load_mvar + summed(added.bus, added.q_mvar, len(buses)),
        ),
    )
