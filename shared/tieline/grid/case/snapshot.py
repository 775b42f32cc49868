"""A loaded DSO case as JSON, bit for bit, so that an order meets the inputs behind its offer."""

import json
from dataclasses import fields
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from tieline.errors import InputError
from tieline.grid.case.config import DsoConfig
from tieline.grid.case.operators import DsoCase
from tieline.grid.network.table import Table
from tieline.grid.network.tables import Branches, Buses, Generators, Loads, Network
from tieline.grid.network.unbalanced import (
    Admittances,
    Conductors,
    Elements,
    Stepped,
    Unbalanced,
    Wiring,
)
from tieline.grid.time.profiles import Profiles

VERSION = 2  # Version 1 has no unbalanced network.


def dump_dso(case: DsoCase) -> bytes:
    """The case, whose network is a feeder as ``load_dso`` gives it. Limits may be ``Infinity``."""
    network, profiles = case.network, case.profiles
    document = {
        "version": VERSION,
        "config": case.config.model_dump(mode="json"),
        "network": {
            "base_mva": network.base_mva,
            "buses": _dump_table(network.buses),
            "branches": _dump_table(network.branches),
            "loads": _dump_table(network.loads),
            "merged_buses": list(network.merged_buses.items()),
            "isolated_buses": sorted(network.isolated_buses),
            "notes": network.notes,
            "unbalanced": network.unbalanced and _dump_unbalanced(network.unbalanced),
        },
        "profiles": {
            "starts": [start.isoformat() for start in profiles.starts],
            "period_hours": profiles.period_hours,
            "columns": {name: values.tolist() for name, values in profiles.columns.items()},
            "notes": profiles.notes,
        },
        "file": case.file and str(case.file),
        "notes": case.notes,
    }
    return json.dumps(document, separators=(",", ":")).encode()


def parse_dso(data: bytes | str) -> DsoCase:
    """The case that ``dump_dso`` wrote.

    Raises:
        InputError: A newer Tieline wrote it.
    """
    document = json.loads(data)
    if document["version"] > VERSION:
        raise InputError(f"a stored case of version {document['version']} needs a newer Tieline")
    network, profiles = document["network"], document["profiles"]
    return DsoCase(
        config=DsoConfig.model_validate(document["config"]),
        network=Network(
            base_mva=network["base_mva"],
            buses=Buses(**_parse_table(network["buses"])),
            branches=Branches(**_parse_table(network["branches"])),
            generators=Generators.none(),
            loads=Loads(**_parse_table(network["loads"])) if "loads" in network else Loads.of(),
            merged_buses=dict(network["merged_buses"]),
            isolated_buses=frozenset(network["isolated_buses"]),
            notes=tuple(network["notes"]),
            unbalanced=network.get("unbalanced") and _parse_unbalanced(network["unbalanced"]),
        ),
        profiles=Profiles(
            starts=tuple(map(datetime.fromisoformat, profiles["starts"])),
            period_hours=profiles["period_hours"],
            columns={name: np.array(v, dtype=float) for name, v in profiles["columns"].items()},
            notes=tuple(profiles["notes"]),
        ),
        file=document["file"] and Path(document["file"]),
        notes=tuple(document["notes"]),
    )


def _dump_unbalanced(network: Unbalanced) -> dict[str, Any]:
    parts = vars(network).items()
    return {name: _dump_table(part) if isinstance(part, Table) else part for name, part in parts}


def _parse_unbalanced(parts: dict[str, Any]) -> Unbalanced:
    return Unbalanced(
        Elements(**_parse_table(parts["elements"])),
        Conductors(**_parse_table(parts["conductors"])),
        Admittances(**_parse_table(parts["admittances"])),
        tuple(map(Stepped._make, _tuples(parts["steps"]))),
        tuple(map(Wiring._make, _tuples(parts["wirings"]))),
        parts["source_pu"],
    )


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


def _dump_table(table: Table) -> dict[str, Any]:
    columns = {field.name: getattr(table, field.name) for field in fields(table)}
    return {
        name: [
            column.dtype.name,
            (column.astype(str) if column.dtype == complex else column).tolist(),
        ]
        for name, column in columns.items()
    }


def _parse_table(table: dict[str, Any]) -> dict[str, Any]:
    return {name: np.array(values, dtype=dtype) for name, (dtype, values) in table.items()}
