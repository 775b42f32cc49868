"""Assembles a network from a PSS/E file's records."""

from pathlib import Path

import numpy as np

from tieline.grid.network.rotation import from_references
from tieline.grid.network.solved import with_account
from tieline.grid.network.tables import Network
from tieline.grid.network.topology import components, with_buses_merged, without_isolated
from tieline.grid.readers.psse.links import Links
from tieline.grid.readers.psse.nodes import Nodes
from tieline.grid.readers.psse.raw import parse_raw
from tieline.grid.readers.psse.rawx import parse_rawx
from tieline.grid.readers.psse.records import TITLES, Record
from tieline.grid.readers.psse.substations import split_buses
from tieline.grid.readers.text import read_text

MAX_MB = 200
_DESCRIPTIVE = ("area", "msline", "zone", "iatrans", "owner")
_PARTS_OF_OTHERS = ("impcor", "sub", "subnode", "subswd", "subterm")


def read_psse(path: Path) -> Network:
    """Read a ``.raw`` or a ``.rawx`` file. Its buses keep their numbers."""
    parse = parse_rawx if path.suffix.lower() == ".rawx" else parse_raw
    records = parse(path, read_text(path, MAX_MB).content)
    split_buses(records)
    nodes = Nodes(records)
    links = Links(nodes)
    (buses, loads), (dc_line_ends, dc_lines) = nodes.loaded(), links.dc_lines()
    _account_for_the_rest(nodes)
    nodes.problems.raise_any()
    generators, plates = nodes.generators()
    network = Network(
        nodes.base_mva,
        buses,
        links.branches(),
        generators,
        dc_line_ends=dc_line_ends,
        generator_rows=len(records["generator"]),
        notes=(*records.notes, *nodes.notes),
        open_branches=links.open_branches(),
        loads=loads,
        dc_lines=dc_lines,
        reference_pu=nodes.reference_pu,
        star_buses=frozenset(nodes.stars),
        plates=plates,
    )
    network = _with_buses_in_service(network, nodes, links.joined, path)
    network = with_account(network, nodes.ledger.sections(), nodes.in_file, nodes.state)
    return from_references(network, {n: nodes.state.voltages[n][1] for n in nodes.reference_pu})


def _with_buses_in_service(
    network: Network, nodes: Nodes, joined: list[tuple[int, int]], path: Path
) -> Network:
    count, branches = len(network.buses), network.branches
    is_star = np.isin(network.buses.number, nodes.stars)
    is_dead = np.array([not nodes.is_live(at) for at in range(count)])
    is_dead |= is_star & ~np.isin(np.arange(count), branches.to_bus)
    start, end = np.array(joined, np.int64).reshape(-1, 2).T
    group = components(count, start, end)[~is_dead]
    return with_buses_merged(without_isolated(network, is_dead), group, path)


def _account_for_the_rest(nodes: Nodes) -> None:
    def refuse(_: int, device: Record) -> None:
        if nodes.enter(device, device.is_on):
            raise device.fault("runs a user's model, which Tieline cannot; take it out of service")

    nodes.each("gne", refuse)
    for section in (*_DESCRIPTIVE, *_PARTS_OF_OTHERS):
        for record in nodes.records[section]:
            nodes.enter(record, True, modelled=section in _PARTS_OF_OTHERS)
    for section in filter(nodes.records.sections.get, _DESCRIPTIVE):
        nodes.note("these records are not used, and no interchange is held: {}", TITLES[section])
    for count in nodes.ledger.sections():
        if (off := count.records - count.in_service) and count.name != "bus":
            nodes.note("out of service, and left out: {}", f"{off} {count.name}")
    if nodes.stars:
        nodes.note("star points are buses, numbered from {} on", nodes.stars[0])
    if nodes.records["transformer"]:
        nodes.note(
            "the taps of {} transformer(s) stay where they stand", len(nodes.records["transformer"])
        )
