"""Counts the elements in PowSyBl's tables, and names those that are not modelled."""

from collections import defaultdict
from collections.abc import Iterator
from math import isfinite
from pathlib import Path

from tieline.errors import InputError
from tieline.grid.network.account import Ledger, SectionCount, Totals
from tieline.grid.problems import listed, quoted
from tieline.grid.readers.powsybl.frames import Frames, Row

_MODELLED = {
    "bus_breaker_view_buses": "bus",
    "switches": "switch",
    "lines": "line",
    "boundary_lines": "boundary line",
    "2_windings_transformers": "two-winding transformer",
    "3_windings_transformers": "three-winding transformer",
    "loads": "load",
    "shunt_compensators": "shunt",
    "static_var_compensators": "static VAR compensator",
    "generators": "generator",
    "batteries": "battery",
    "hvdc_lines": "DC line",
}
_KNOWN_TYPES = {
    *(
        "NETWORK",
        "AREA",
        "SUBSTATION",
        "VOLTAGE_LEVEL",
        "BUS",
        "BUSBAR_SECTION",
        "SWITCH",
        "GROUND",
    ),
    *("LINE", "TIE_LINE", "BOUNDARY_LINE", "DANGLING_LINE", "HVDC_LINE", "HVDC_CONVERTER_STATION"),
    *("TWO_WINDINGS_TRANSFORMER", "THREE_WINDINGS_TRANSFORMER", "OVERLOAD_MANAGEMENT_SYSTEM"),
    *("LOAD", "SHUNT_COMPENSATOR", "STATIC_VAR_COMPENSATOR", "GENERATOR", "BATTERY"),
}
# CGMES classes that have terminals and carry no power.
_PASSIVE = {"BusbarSection", "Junction", "SurgeArrester", "Ground", "PetersenCoil"}


def require_known(frames: Frames, path: Path) -> None:
    """Refuse a kind of element that PowSyBl has and this reader does not."""
    if frames["dc_nodes"]:
        raise InputError.at(path, None, "has a detailed DC grid, which Tieline does not support")
    for row in frames["identifiables"]:
        if row["type"] not in _KNOWN_TYPES:
            cause = f"is a {row['type']}, which Tieline does not support"
            raise InputError.at(path, quoted(row["id"]), cause)


def sections(frames: Frames) -> tuple[SectionCount, ...]:
    ledger = Ledger()
    for table, name in _MODELLED.items():
        for row in frames[table]:
            ledger.enter(name, in_service=_is_on(row), modelled=_is_energised(row))
    for row in frames["grounds"]:
        ledger.enter("ground", in_service=_is_on(row), modelled=False)
    for row in frames["dropped"]:
        ledger.enter(row["class"], modelled=row["class"] in _PASSIVE)
    return ledger.sections()


def totals(frames: Frames) -> Totals:
    def total(table: str, column: str) -> float:
        return float(
            sum(row[column] for row in frames[table] if _is_on(row) and isfinite(row[column]))
        )

    return Totals(total("loads", "p0"), total("generators", "target_p"))


def left_out(frames: Frames) -> Iterator[str]:
    """A note for each kind of element that is in service and not modelled."""
    ids = defaultdict(list)
    for table, name in _MODELLED.items():
        for row in frames[table]:
            if _is_on(row) and not _is_energised(row):
                ids[f"left out, with nothing connected to it: {name}"].append(row["id"])
    for row in filter(_is_on, frames["grounds"]):
        ids["left out, since it carries no balanced current: ground"].append(row["id"])
    for row in frames["dropped"]:
        if row["class"] not in _PASSIVE:
            ids[f"left out, since PowSyBl does not convert it: {row['class']}"].append(row["id"])
    for text, found in ids.items():
        yield f"{text} {listed([quoted(one) for one in found])}"


def _is_on(row: Row) -> bool:
    ends = [value for key, value in row.items() if key.rstrip("123") == "connected"]
    return not row.get("open") and sum(ends) >= min(len(ends), 2)


def _is_energised(row: Row) -> bool:
    buses = [row[key] for key in ("bus_id", "bus1_id", "bus2_id", "bus3_id") if key in row]
    return sum(map(bool, buses)) >= min(len(buses), 2)
