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
from tieline.grid.network.tables import Branches, Buses, Generators, Loads, Network
from tieline.grid.time.profiles import Profiles

VERSION = 1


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
    if document["version"] != VERSION:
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


def _dump_table(table: Buses | Branches | Loads) -> dict[str, Any]:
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
