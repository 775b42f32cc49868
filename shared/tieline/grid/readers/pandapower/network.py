"""Assembles a network from pandapower's tables."""

from pathlib import Path

import numpy as np

from tieline.grid.network.rotation import from_references
from tieline.grid.network.tables import Network
from tieline.grid.network.topology import components, with_buses_merged, without_isolated
from tieline.grid.problems import quoted
from tieline.grid.readers.pandapower.account import NOT_RUN, accounted
from tieline.grid.readers.pandapower.asymmetric import phase_loads, unbalanced
from tieline.grid.readers.pandapower.links import Links
from tieline.grid.readers.pandapower.nodes import Nodes
from tieline.grid.readers.pandapower.tables import Tables
from tieline.grid.readers.pandapower.units import sources, storage_units


def read_pandapower(path: Path) -> Network:
    """Read a ``.json`` file. A bus's number is its index in the ``bus`` table."""
    nodes = Nodes(Tables(path))
    units, links, storage = sources(nodes), Links(nodes), storage_units(nodes)
    (buses, loads), (dc_line_ends, dc_lines) = nodes.loaded(), links.dc_lines()
    asymmetric, coordinates = phase_loads(nodes), nodes.coordinates()
    _account_for_the_rest(nodes)
    nodes.problems.raise_any()
    network = Network(
        links.base_mva,
        buses,
        links.branches(),
        units.generators,
        units.static,
        dc_line_ends,
        storage,
        generator_rows=units.rows,
        notes=tuple(nodes.notes),
        open_branches=links.open_branches(),
        external_grids=len(units.external),
        loads=loads,
        dc_lines=dc_lines,
        reference_pu=units.reference_pu,
        profiled_classes=frozenset(nodes.profiled),
        plates=tuple(nodes.plates),
        star_buses=frozenset(number for _, number in nodes.stars),
        coordinates=coordinates,
    )
    off = np.array([not bus.in_service for bus in nodes.buses])
    start, end = np.array(links.joined, dtype=np.int64).reshape(-1, 2).T
    group = components(len(off), start, end)[~off]
    network = with_buses_merged(without_isolated(network, off), group, path)
    if asymmetric:
        network = unbalanced(network, asymmetric, nodes, links, units.external)
    network = accounted(network, nodes.tables)
    network = from_references(network, {u.bus: u.va_degree for u in units.external if u.in_service})
    if merged := len(network.merged_buses):
        return network.noting(f"closed switches join {merged} bus(es) to others")
    return network


def _account_for_the_rest(nodes: Nodes) -> None:
    for table, amount in nodes.tables.unread().items():
        if table in NOT_RUN:
            nodes.note(f"{amount} {NOT_RUN[table]} are not run")
        else:
            cause = f"{amount} in service, but Tieline does not support this kind of element"
            nodes.problems.add(f"table {quoted(table)}", cause)
    if off := [f"{n} {t}" for t, n in nodes.tables.out_of_service.items() if t != "bus"]:
        nodes.note(f"out of service, and left out: {', '.join(off)}")
