"""What ``tieline check`` found in a file, as JSON-ready dictionaries."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from tieline.errors import InputError, Problem
from tieline.grid import (
    DsoCase,
    Network,
    Profiles,
    TsoCase,
    load_federation,
    load_operator,
    read_network,
    read_profiles,
)
from tieline.grid.case.validation import unsupplied_islands
from tieline.grid.devices import TABLES
from tieline.grid.network.fitness import try_as_feeder, try_as_transmission
from tieline.grid.network.nodes import nodes_of
from tieline.grid.network.topology import islands
from tieline.grid.readers.network import NETWORK_READERS
from tieline.grid.readers.text import missing
from tieline.protocol import MAX_PERIODS, HorizonError
from tieline_dso.model.nominal import nominal_flow
from tieline_federation.bundled import resolve_case

OTHER_TABLES = [table for table in TABLES if table not in ("generator", "renewable", "storage")]
Summary = dict[str, Any]

_PROFILE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls")


def summarise(path: Path) -> Summary:
    """Read a case, an operator's file, a network or profiles. ``kind`` says which it was."""
    suffix = path.suffix.lower()
    is_known = suffix in (".toml", *_PROFILE_SUFFIXES, *NETWORK_READERS)
    if missing(path) and (not is_known or not missing(path / "tso.toml")):
        return _case(resolve_case(path))
    if suffix == ".toml":
        return _operator(load_operator(path))
    if suffix in _PROFILE_SUFFIXES:
        return _profiles(read_profiles(path))
    if suffix in NETWORK_READERS:
        return _network_file(path)
    kinds = (
        "an operator's .toml, a network (.m, .json, .raw, .dss, .zip) nor profiles (.csv, .xlsx)"
    )
    raise InputError.at(path, None, f"is neither {kinds}")


def _case(folder: Path) -> Summary:
    tso, dsos = federation = load_federation(folder)
    unserved = []
    try:
        federation.window()
    except HorizonError as error:
        if tso.profiles.periods <= MAX_PERIODS:
            raise InputError.at(folder, "profiles", str(error)) from None
        unserved.append(f"a round needs its start, since {error}")
    used = {"tso", *(dso.config.id for dso in dsos)}
    unused = sorted(file.name for file in folder.glob("*.toml") if file.stem not in used)
    return {
        "kind": "case",
        **_horizon(tso.profiles),
        "operators": [_operator(tso), *map(_operator, dsos)],
        "notes": [f"{name!r} is not used: no [[dso]] in tso.toml has that id" for name in unused]
        + unserved,
    }


def _operator(case: TsoCase | DsoCase) -> Summary:
    config = case.config
    summary = {
        "kind": "tso" if isinstance(case, TsoCase) else "dso",
        "id": config.id,
        **_network(case.network),
        "peak_load_mw": _total([case.total_load_mw.max()]),
        "renewables": len(config.renewable),
        "renewable_mw": _total([plant.capacity_mw for plant in config.renewable]),
        **_horizon(case.profiles),
        **_names(case.network),
        **_account(case.network),
        "notes": list(case.all_notes),
    }
    if isinstance(case, TsoCase):
        if causes := unsupplied_islands(case):
            raise InputError(*(Problem(cause, case.file, "network") for cause in causes))
        return summary | {"dsos": [link.id for link in case.config.dso]}
    return summary | {
        "generators": len(case.config.generator),
        "storage": len(case.config.storage),
        **{f"{table}s": len(getattr(case.config, table)) for table in OTHER_TABLES},
    }


def _network_file(path: Path) -> Summary:
    network = read_network(path)
    static = network.static_generators
    return {
        "kind": "network",
        **_network(network),
        "static_generators": len(static),
        "static_generation_mw": _total(static.p_mw),
        "shunt_mw": _total(network.buses.shunt_mw),
        "dc_lines": (len(network.dc_line_ends) + 1) // 2,
        **_names(network),
        **_account(network),
        "as_feeder": _role(_feeder_with_flow, network, path),
        "as_transmission": _role(try_as_transmission, network, path),
        "notes": list(network.notes),
    }


def _feeder_with_flow(network: Network, path: Path) -> Network:
    """The feeder, with a note that shows at a glance whether its units are right."""
    feeder = try_as_feeder(network, path)
    flow = nominal_flow(feeder, feeder.unbalanced.source_pu if feeder.unbalanced else 1.0)
    if flow is None:
        return feeder.noting(
            "an AC power flow at full load does not converge; are the loads in MW and the "
            "impedances per unit?"
        )
    return feeder.noting(
        f"at full load it loses {1000 * flow.losses_mw:z,.3f} kW, and its lowest voltage is "
        f"{flow.voltage_pu.min():.5f} pu"
    )


def _role(attempt: Callable[[Network, Path], Network], network: Network, path: Path) -> Summary:
    try:
        return {"usable": True, "notes": list(attempt(network, path).notes[len(network.notes) :])}
    except InputError as error:
        causes = [
            p.cause if p.place in (None, "network") else f"{p.place} {p.cause}"
            for p in error.problems
        ]
        return {"usable": False, "notes": causes}


def _network(network: Network) -> Summary:
    buses, parts = network.buses, int(islands(network).max()) + 1
    ends = [*zip(network.branches.from_bus, network.branches.to_bus, strict=True)]
    # The single-phase units of one bank close no loop.
    links = len(set(map(frozenset, ends))) if network.unbalanced else len(ends)
    return {
        "buses": len({*network.bus_positions, *network.isolated_buses} - network.star_buses),
        "buses_in_service": len(network.bus_positions.keys() - network.star_buses),
        "branches": len(network.branches),
        "islands": parts,
        "loops": links - len(buses) + parts,
        "generators": len(network.generators),
        "load_mw": _total(buses.load_mw),
        "load_mvar": _total(buses.load_mvar),
        **_phases(network),
    }


def _names(network: Network) -> Summary:
    return {"bus_names": dict(network.bus_names)} if network.bus_names else {}


def _phases(network: Network) -> Summary:
    """The nodes of an unbalanced network, and the steps at which it starts."""
    if network.unbalanced is None:
        return {}
    steps = network.unbalanced.steps
    return {
        "nodes": len(nodes_of(network)),
        "taps": {one.name: one.position for one in steps if one.kind == "regulator"},
        "capacitors": {one.name: one.position for one in steps if one.kind == "capacitor"},
    }


def _account(network: Network) -> Summary:
    """The file's records by section, its totals, and how well its own voltages fit."""
    if (account := network.account) is None:
        return {}
    off, warnings = account.mismatch, []
    if off and off.is_far:
        warnings.append(
            f"the file's voltages miss the power balance by {off.total_mva:,.1f} MVA in all; "
            "it was changed after it was solved, or it holds something that Tieline reads otherwise"
        )
    return {
        "sections": {
            s.name: dict(zip(s._fields[1:], s[1:], strict=True)) for s in account.sections
        },
        "in_file": {key: _total([mw]) for key, mw in account.in_file._asdict().items()},
        "as_read": {key: _total([mw]) for key, mw in account.read._asdict().items()},
        "mismatch": off and off._asdict(),
        "warnings": warnings,
    }


def _profiles(profiles: Profiles) -> Summary:
    return {
        "kind": "profiles",
        **_horizon(profiles),
        "columns": {
            name: {"min": values.min(), "mean": _total(values / len(values)), "max": values.max()}
            for name, values in profiles.columns.items()
        },
        "notes": list(profiles.notes),
    }


def _horizon(profiles: Profiles) -> Summary:
    start, periods, period_hours = profiles.horizon
    return {"start": start.isoformat(), "periods": periods, "period_hours": period_hours}


def _total(values: Any) -> float:
    """A sum without the noise of its last digits."""
    return float(f"{sum(values):.12g}")
