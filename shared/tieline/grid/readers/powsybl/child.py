"""A script: the file on its input, named by its suffix, becomes PowSyBl's tables on its output."""

import io
import json
import re
import sys
import zipfile
from collections.abc import Iterator
from typing import Any
from urllib.parse import unquote_plus
from xml.etree import ElementTree

TABLES = (
    *("voltage_levels", "bus_breaker_view_buses", "lines", "boundary_lines", "switches"),
    *("2_windings_transformers", "3_windings_transformers", "operational_limits", "grounds"),
    *("loads", "shunt_compensators", "generators", "batteries", "boundary_lines_generation"),
    *("hvdc_lines", "lcc_converter_stations", "vsc_converter_stations", "dc_nodes"),
    *("static_var_compensators", "identifiables"),
)
MAX_UNPACKED_MB = 2000
_RDF = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}"


def _tables(suffix: str, data: bytes) -> dict[str, Any]:
    from pypowsybl import network

    documents = dict(_documents(data)) if suffix == ".zip" else {}
    if suffix == ".zip":
        with zipfile.ZipFile(flat := io.BytesIO(), "w") as archive:
            for name, content in documents.items():
                archive.writestr(name, content)
        grid = network.load_from_binary_buffer(flat)
    else:
        grid = network.load_from_string(f"grid{suffix}", data.decode())
    frames = {name: getattr(grid, f"get_{name}")(all_attributes=True) for name in TABLES}
    frames["slacks"] = grid.get_extensions("slackTerminal")
    frames["priorities"] = grid.get_extensions("referencePriorities")
    tables = {name: frame.reset_index().to_dict("records") for name, frame in frames.items()}
    known = {*frames["identifiables"].index, *grid.get_aliases()["alias"]}
    return tables | {"dropped": _dropped(list(documents.values()), set(map(_bare, known)))}


def _documents(data: bytes, may_nest: bool = True) -> Iterator[tuple[str, bytes]]:
    """An archive's XML files. Operators often zip each one, or keep them in folders."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_MB * 10**6:
            raise ValueError(f"it unpacks to more than the limit of {MAX_UNPACKED_MB} MB")
        for name in archive.namelist():
            if name.lower().endswith(".zip") and may_nest:
                yield from _documents(archive.read(name), may_nest=False)
            elif name.lower().endswith(".xml") and not name.startswith("__MACOSX"):
                yield name.replace("/", "_"), archive.read(name)


def _dropped(documents: list[bytes], known: set[str]) -> list[dict[str, str]]:
    """The equipment with terminals of which PowSyBl has kept neither itself nor a terminal."""
    classes: dict[str, str] = {}
    terminals: dict[str, set[str]] = {}
    for document in documents:
        for element in ElementTree.fromstring(document):
            own = _bare(element.get(f"{_RDF}ID") or element.get(f"{_RDF}about") or "")
            if element.get(f"{_RDF}ID") or own not in classes:
                classes[own] = element.tag.rpartition("}")[2]
            for part in element:
                if part.tag.endswith("}Terminal.ConductingEquipment"):
                    terminals.setdefault(_bare(part.get(f"{_RDF}resource", "")), set()).add(own)
    return [
        {"id": equipment, "class": classes.get(equipment, "equipment")}
        for equipment, its_terminals in terminals.items()
        if not known & {equipment, *its_terminals}
    ]


def _bare(identifier: str) -> str:
    return unquote_plus(re.sub(r"^#?(urn:uuid:)?_?", "", identifier))


if __name__ == "__main__":
    try:
        reply = _tables(sys.argv[1], sys.stdin.buffer.read())
    except Exception as error:
        reply = {"error": str(error)}
    print(f"\n{json.dumps(reply)}")
