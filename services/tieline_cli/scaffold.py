"""The files of a new case: a copy of a bundled one, or a first draft around a user's networks."""

import json
import math
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from string import Template
from typing import NamedTuple

import numpy as np

from tieline.errors import InfeasibleError, InputError
from tieline.grid import (
    Load,
    Network,
    Profiles,
    TsoCase,
    TsoConfig,
    ac_power_flow,
    read_network,
    read_profiles,
)
from tieline.grid.fitness import try_as_feeder, try_as_transmission
from tieline.grid.problems import Problems
from tieline_federation.bundled import CASES
from tieline_tso.model import clear

Files = dict[str, bytes]

_TEMPLATES = Path(__file__).parent / "templates"
_EXAMPLE = CASES / "t14d1"
_DEFAULT_COST = 40.0


class FeederFile(NamedTuple):
    """A feeder's network, and the transmission bus that it is connected to, if that is chosen."""

    path: Path
    bus: int | None = None


def bundled_files(case: Path) -> Files:
    """The files of a bundled case, with the credits for its data."""
    return {file.name: file.read_bytes() for file in (*case.iterdir(), CASES / "CREDITS.md")}


def drafted_files(grid_file: Path | None, feeder_files: Sequence[FeederFile]) -> Files:
    """A commented case. The bundled 14-bus grid or 33-bus feeder stands in for a missing side."""
    grid_file = grid_file or _EXAMPLE / "pglib_opf_case14_ieee.m"
    feeder_files = feeder_files or [FeederFile(_EXAMPLE / "case33bw.m")]
    problems, feeders = Problems(grid_file), []
    for file, _ in feeder_files:
        with problems.collecting():
            feeders.append(try_as_feeder(read_network(file), file))
    with problems.collecting():
        given = read_network(grid_file)
        grid = try_as_transmission(given, grid_file, _DEFAULT_COST)
        for _, bus in feeder_files:
            if bus is not None and bus not in grid.bus_positions:
                problems.add(None, f"has no bus {bus} in service to connect a feeder to")
    problems.raise_any()

    files = {"profiles.csv": _profiles(), "CREDITS.md": (CASES / "CREDITS.md").read_bytes()}
    largest_loads = grid.buses.number[np.argsort(-grid.buses.load_mw, kind="stable")].tolist()
    follows = _can_follow_load(grid)
    tso = _filled(
        "tso",
        network=_include(grid_file, "tso", files),
        profile="load" if follows else "flat",
        profile_reason="a column of the profiles" if follows else 'the grid cannot follow "load"',
        default_cost="" if any(cost is None for cost in given.generators.cost) else "# ",
        bus=largest_loads[0],
    )
    spots = cycle(largest_loads[: max(1, np.count_nonzero(grid.buses.load_mw > 0))])
    for k, (feeder, (file, bus)) in enumerate(zip(feeders, feeder_files, strict=True), 1):
        name, sizes = f"dso-{k:02}", _sizes(feeder)
        tso += _filled(
            "link", id=name, bus=next(spots) if bus is None else bus, tie_mw=sizes["tie_mw"]
        )
        network = _include(file, name, files)
        files[f"{name}.toml"] = _filled("dso", id=name, network=network, **sizes)
    return files | {"tso.toml": tso}


def _filled(template: str, **values: object) -> bytes:
    """A template with its values, and with the comments after them in one column."""
    text = Template((_TEMPLATES / f"{template}.toml.in").read_text("utf-8")).substitute(values)
    lines = []
    for line in text.splitlines():
        setting, mark, comment = line.partition("  # ")
        is_comment = mark and not line.startswith("network")
        lines.append(f"{setting.rstrip():27}  # {comment}\n" if is_comment else f"{line}\n")
    return "".join(lines).encode()


def _include(network: Path, operator: str, files: Files) -> str:
    """Add a network's file, under another name if its own is taken, and return that as TOML."""
    content, name = network.read_bytes(), network.name
    if not name.isprintable() or "\\" in name:
        name = operator + network.suffix
    while any(
        own.lower() == name.lower() and (own, files[own]) != (name, content) for own in files
    ):
        name = f"{operator}-{name}"
    files[name] = content
    return json.dumps(name, ensure_ascii=False)


def _profiles() -> bytes:
    header, *rows = (_EXAMPLE / "profiles.csv").read_text("utf-8").splitlines()
    return "".join([f"{header},flat\n", *(f"{row},1\n" for row in rows)]).encode()


def _can_follow_load(grid: Network) -> bool:
    """Whether the grid has a dispatch at night. Its file promises one only at full load."""
    day = read_profiles(_EXAMPLE / "profiles.csv")
    night = Profiles.regular(day.starts[0], 1.0, {"load": [day["load"].min()]})
    config = TsoConfig(
        id="tso", network="-", profiles="-", exchange_price=0, load=Load(shed_limit=1)
    )
    try:
        clear(TsoCase(config, grid, night), {})
    except InfeasibleError:
        return False
    return True


def _sizes(feeder: Network) -> dict[str, object]:
    """Limits that leave the feeder room from no load to full load, and a place for devices."""
    buses = feeder.buses
    size_mva = np.hypot(buses.load_mw, buses.load_mvar).sum() or 1.0
    shunts_mva = np.hypot(buses.shunt_mw, buses.shunt_mvar).sum()
    shunts_mva += np.abs(feeder.branches.charging_pu).sum() * feeder.base_mva
    shares = np.array([[0.0], [1.0]])
    flow = ac_power_flow(feeder, -shares * buses.load_mw, -shares * buses.load_mvar)
    voltages = np.r_[0.92, 1.08, flow.voltage_pu[flow.converged].ravel()]
    device_mw = float(f"{size_mva / 4:.2g}")
    return {
        "tie_mw": float(f"{2 * (size_mva + shunts_mva):.2g}"),
        "v_min_pu": max(math.floor(100 * voltages.min() - 2 + 1e-9), 1) / 100,
        "v_max_pu": min(math.ceil(100 * voltages.max() + 2 - 1e-9), 200) / 100,
        "bus": buses.number[np.argmax(np.where(buses.is_reference, -np.inf, buses.load_mw))],
        "device_mw": device_mw,
        "half_mw": device_mw / 2,
    }


def write_case(folder: Path, files: Files) -> None:
    """Write the files into a folder, which is made if need be. Nothing is ever overwritten."""
    try:
        clashes = [
            name for name in files if (folder / name).exists() or (folder / name).is_symlink()
        ]
        # A network may already be in the folder that its case is written to.
        taken = [name for name in clashes if (folder / name).read_bytes() != files[name]]
        if taken or "tso.toml" in clashes:
            cause = f"already has {', '.join(taken) or 'a case'}; choose another folder"
            raise InputError.at(folder, None, cause)
        folder.mkdir(parents=True, exist_ok=True)
        for name in files.keys() - clashes:
            (folder / name).write_bytes(files[name])
    except OSError as error:
        raise InputError.at(folder, None, f"cannot be written: {error.strerror}") from None
