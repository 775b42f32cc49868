"""Turns node-breaker substations into buses."""

from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from tieline.grid.network.topology import components
from tieline.grid.problems import listed
from tieline.grid.readers.psse.records import Record, Records

# A terminal's type, with its section, the field of its id, and the fields of its buses.
_EQUIPMENT = {
    "L": ("load", "loadid", ("ibus",)),
    "F": ("fixshunt", "shntid", ("ibus",)),
    "M": ("generator", "machid", ("ibus",)),
    "S": ("swshunt", "shntid", ("ibus",)),
    "I": ("indmach", "imid", ("ibus",)),
    "B": ("acline", "ckt", ("ibus", "jbus")),
    "W": ("sysswd", "ckt", ("ibus", "jbus")),
    "2": ("transformer", "ckt", ("ibus", "jbus", "kbus")),
    "D": ("twotermdc", "name", ("ipr", "ipi")),
    "V": ("vscdc", "name", ("ibus1", "ibus2")),
    "N": ("ntermdcconv", "name", ("ib",)),
    "A": ("facts", "name", ("ibus", "jbus")),
}
_SAME_AS = {"3": "2", "W": "B"}
_BETWEEN_BUSES = "B2"
_LINKING = "B2DVNA"

Terminal = tuple[str, int, frozenset[int], str]  # its type, its bus, the other buses, and an id


def split_buses(records: Records) -> None:
    """Give a bus of its own to each part of a bus that open switches cut off.

    The part with the most branches keeps the bus's number. A part with none is isolated.
    """
    parts: defaultdict[int, defaultdict[int, list[Record]]] = defaultdict(lambda: defaultdict(list))
    part_of = _parts(records)
    for terminal in records["subterm"]:
        if (node := (terminal.whole("isub"), terminal.whole("inode"))) not in part_of:
            raise terminal.fault(f"its substation has no node {node[1]}")
        parts[terminal.bus()][part_of[node]].append(terminal)
    if not (split := {bus: found for bus, found in parts.items() if len(found) > 1}):
        return
    buses, ends = {bus.bus(): bus for bus in records["bus"]}, _ends(records)
    number, added = max(buses), []
    for bus, found in split.items():
        for terminals in sorted(found.values(), key=_links, reverse=True)[1:]:
            if bus not in buses:
                raise terminals[0].fault(f"there is no bus {bus}")
            number += 1
            for terminal in terminals:
                if (key := _key(terminal)) not in ends:
                    raise terminal.fault("the file has no such equipment at that bus")
                for equipment, field in ends[key]:
                    equipment.fields[field] = str(number)
            fields = {
                "ibus": str(number),
                "ide": _bus_type(buses[bus], terminals),
                "gl": "",
                "bl": "",
            }
            records["bus"].append(replace(buses[bus], fields=buses[bus].fields | fields))
            added.append(f"{number} from {bus}")
    records.notes.append(f"open switches in substations split off the buses {listed(added)}")


def _parts(records: Records) -> dict[tuple[int, int], int]:
    """A label for each node, which those that closed switches join have in common."""
    nodes = {(node.whole("isub"), node.whole("inode")): node for node in records["subnode"]}
    position, closed = {key: k for k, key in enumerate(nodes)}, []
    for switch in records["subswd"]:
        ends = [(switch.whole("isub"), switch.whole(end)) for end in ("inode", "jnode")]
        if not nodes.keys() >= set(ends):
            raise switch.fault("its substation has no such node")
        if switch.whole("stat", 1) and all(nodes[end].is_on for end in ends):
            if nodes[ends[0]].bus() != nodes[ends[1]].bus():
                raise switch.fault("joins nodes of two buses; give it as a system switching device")
            closed.append([position[end] for end in ends])
    start, end = np.array(closed, np.int64).reshape(-1, 2).T
    return dict(
        zip(nodes, components(len(nodes), start, end).tolist() if nodes else [], strict=True)
    )


def _ends(records: Records) -> dict[Terminal, list[tuple[Record, str]]]:
    """The record and field that each terminal stands for."""
    ends = defaultdict(list)
    for letter, (section, id_field, bus_fields) in _EQUIPMENT.items():
        kind = _SAME_AS.get(letter, letter)
        for record in records[section]:
            at = {field: record.bus(field, 0) for field in bus_fields}
            for field, bus in at.items():
                others = (
                    frozenset(at.values()) - {0, bus} if kind in _BETWEEN_BUSES else frozenset()
                )
                ends[kind, bus, others, record.text(id_field, "1")].append((record, field))
    return ends


def _key(terminal: Record) -> Terminal:
    others = frozenset(terminal.bus(field, 0) for field in ("jbus", "kbus")) - {0}
    return _kind(terminal), terminal.bus(), others, terminal.text("eqid", "1")


def _kind(terminal: Record) -> str:
    return _SAME_AS.get(letter := terminal.text("type", "?").upper(), letter)


def _links(terminals: list[Record]) -> tuple[int, int]:
    kinds = Counter(map(_kind, terminals))
    return sum(kinds[kind] for kind in _LINKING), len(terminals)


def _bus_type(bus: Record, terminals: list[Record]) -> str:
    if not _links(terminals)[0]:
        return "4"
    return "2" if bus.whole("ide", 1) == 3 else bus.text("ide")
