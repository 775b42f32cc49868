"""The files of a new case."""

from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tieline.errors import InfeasibleError
from tieline.grid import Load, Network, Profiles, TsoCase, TsoConfig, read_network, read_profiles
from tieline.grid.network.fitness import try_as_transmission
from tieline.grid.problems import Problems, in_ranges
from tieline.grid.readers import opendss
from tieline.grid.readers.pandapower.profiles import FLAT
from tieline_cli.scaffold.feeder import FeederDraft
from tieline_cli.scaffold.files import Files, filled, include
from tieline_cli.scaffold.profiles import (
    SAMPLE,
    class_entries,
    common_times,
    profile_keys,
    profiles_in,
    sample_csv,
)
from tieline_federation.bundled import CASES
from tieline_tso.model import clear

_FEEDER = CASES / "t14d1" / "case33bw.m"
_SMALL_GRID = CASES / "t14d1" / "pglib_opf_case14_ieee.m"
_LARGE_GRID = CASES / "t118d10" / "pglib_opf_case118_ieee.m"
_SMALL_GRID_TAKES_MVA = 250  # of feeders, by their loads in their files
_DEFAULT_COST = 40.0


class FeederFile(NamedTuple):
    """A feeder's network, and the transmission bus that it is connected to, if that is chosen."""

    path: Path
    bus: int | None = None


def bundled_files(case: Path) -> Files:
    """The files of a bundled case, with the credits for its data."""
    return {file.name: file.read_bytes() for file in (*case.iterdir(), CASES / "CREDITS.md")}


def drafted_files(grid_file: Path | None, feeder_files: Sequence[FeederFile]) -> Files:
    """A commented case. A bundled grid or the 33-bus feeder stands in for a missing side."""
    feeder_files = feeder_files or [FeederFile(_FEEDER)]
    problems, feeders = Problems(), []
    for file, _ in feeder_files:
        with problems.collecting():
            feeders.append(FeederDraft.read(file))
    is_small = sum(feeder.load_mva for feeder in feeders) <= _SMALL_GRID_TAKES_MVA
    problems.file = grid_file = grid_file or (_SMALL_GRID if is_small else _LARGE_GRID)
    with problems.collecting():
        given, filed_profiles = read_network(grid_file), profiles_in(grid_file)
        grid = try_as_transmission(given, grid_file, _DEFAULT_COST)
        for _, bus in feeder_files:
            if bus is not None and bus not in grid.bus_positions:
                cause = f"has no bus {bus} in service to connect a feeder to"
                problems.add(
                    None, f"{cause}; its buses are {in_ranges(map(int, grid.bus_positions))}"
                )
    problems.raise_any()

    times = common_times(
        [one for one in (filed_profiles, *(feeder.filed for feeder in feeders)) if one]
    )
    files = {"profiles.csv": sample_csv(times), "CREDITS.md": (CASES / "CREDITS.md").read_bytes()}
    largest_loads = grid.buses.number[np.argsort(-grid.buses.load_mw, kind="stable")].tolist()
    follows, network = (
        not filed_profiles and _can_follow_load(grid),
        include(grid_file, "tso", files),
    )
    reason = "for loads of no class" if filed_profiles else 'the grid cannot follow "load" at night'
    tso = filled(
        "tso",
        network=network,
        profile_keys=profile_keys(network, filed_profiles, times),
        profile="load" if follows else FLAT,
        profile_reason="a column of the profiles" if follows else reason,
        default_cost="" if any(cost is None for cost in given.generators.cost) else "# ",
        bus=largest_loads[0],
    )
    tso += (
        class_entries(grid, filed_profiles) + filled("plants", profile=FLAT)
        if filed_profiles
        else ""
    )
    spots = cycle(largest_loads[: max(1, np.count_nonzero(grid.buses.load_mw > 0))])
    for k, (feeder, (file, bus)) in enumerate(zip(feeders, feeder_files, strict=True), 1):
        name = f"dso-{k:02}"
        tso += filled("link", id=name, bus=next(spots) if bus is None else bus, **feeder.tie())
        others = opendss.named_files(file) if file.suffix.lower() == opendss.SUFFIX else []
        files[f"{name}.toml"] = feeder.draft(
            name, include(file, name, files, others), times
        ).encode()
    return files | {"tso.toml": tso.encode()}


def _can_follow_load(grid: Network) -> bool:
    """Whether the grid has a dispatch at night. Its file promises one only at full load."""
    day = read_profiles(SAMPLE)
    night = Profiles.regular(day.starts[0], 1.0, {"load": [day["load"].min()]})
    config = TsoConfig(
        id="tso", network="-", profiles="-", exchange_price=0, load=Load(shed_limit=1)
    )
    try:
        clear(TsoCase(config, grid, night), {})
    except InfeasibleError:
        return False
    return True
