"""The inputs behind an offer as JSON, exact to the last bit, so that its order can be met."""

import json
from dataclasses import fields
from datetime import datetime
from typing import Any

import numpy as np

from tieline.grid import Branches, Buses, DsoCase, DsoConfig, Generators, Network, Profiles

VERSION = 1


def dump_case(case: DsoCase) -> str:
    network, profiles = case.network, case.profiles
    return json.dumps(
        {
            "version": VERSION,
            "config": case.config.model_dump(mode="json"),
            "base_mva": network.base_mva,
            "buses": _lists(network.buses),
            "branches": _lists(network.branches),
            "merged_buses": [(int(bus), int(kept)) for bus, kept in network.merged_buses.items()],
            "starts": [start.isoformat() for start in profiles.starts],
            "period_hours": profiles.period_hours,
            "profiles": {name: values.tolist() for name, values in profiles.columns.items()},
        }
    )


def parse_case(text: str | bytes) -> DsoCase:
    stored = json.loads(text)
    network = Network(
        base_mva=stored["base_mva"],
        buses=Buses(**_arrays(stored["buses"])),
        branches=Branches(**_arrays(stored["branches"])),
        generators=Generators(**_arrays({column.name: [] for column in fields(Generators)})),
        merged_buses=dict(stored["merged_buses"]),
    )
    starts = tuple(map(datetime.fromisoformat, stored["starts"]))
    profiles = Profiles(starts, stored["period_hours"], _arrays(stored["profiles"]))
    return DsoCase(DsoConfig.model_validate(stored["config"]), network, profiles)


def _lists(table: Buses | Branches) -> dict[str, list[float]]:
    return {column.name: getattr(table, column.name).tolist() for column in fields(table)}


def _arrays(columns: dict[str, list[float]]) -> dict[str, Any]:
    """An empty column becomes integers, so that it can still serve as an index."""
    return {name: np.array(values, None if values else int) for name, values in columns.items()}
