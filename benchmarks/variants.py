"""Federations derived from the bundled ones, for the benchmarks of offers and of scale."""

from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from tieline.grid import (
    DsoCase,
    FederationCase,
    PiecewiseCost,
    PolynomialCost,
    Profiles,
    TsoCase,
    load_federation,
    read_network,
)
from tieline.grid.network.fitness import try_as_feeder, try_as_transmission
from tieline_federation.bundled import resolve_case

Case = TypeVar("Case", TsoCase, DsoCase)
DAYS = ("t118d10", "t14d1", "t24d3-storage")  # the bundled cases of one day


def bundled(name: str) -> FederationCase:
    return load_federation(resolve_case(name))


def library_file(package: str, pattern: str) -> Path | None:
    """A data file of a package that Tieline does not depend on. Says so if it is absent."""
    spec = find_spec(package)
    if spec is None or spec.origin is None:
        print(f"- skipped: {package} is not installed (pip install {package})")
        return None
    return next(Path(spec.origin).parent.glob(pattern))


def with_keys(case: Case, **keys: Any) -> Case:
    """The case with some keys of its file replaced."""
    config: Any = type(case.config).model_validate(case.config.model_dump() | keys)
    return replace(case, config=config)


def only_dso(federation: FederationCase, dso: DsoCase) -> FederationCase:
    """The federation with one DSO alone, in the place of its first."""
    link = federation.tso.config.dso[0].model_copy(update={"id": dso.config.id})
    return FederationCase(with_keys(federation.tso, dso=[link]), (dso,))


def price_moving() -> FederationCase:
    """The three feeders of `t24d3-storage` on RTS-24 shrunk to a twentieth, 143 MW at its peak."""
    base, share = bundled("t24d3-storage"), 0.05
    tso, units = base.tso, base.tso.network.generators
    curves = [units.cost_curve(k, tso.config.thermal.cost_segments) for k in range(len(units))]
    costs = [
        PiecewiseCost(share * c.mw, share * c.usd_per_hour)
        if c.mw.size > 1
        else PolynomialCost(share * c.usd_per_hour)
        for c in curves
    ]
    units = replace(
        units,
        p_min_mw=share * units.p_min_mw,
        p_max_mw=share * units.p_max_mw,
        cost=np.array(costs, dtype=object),
    )
    tso = with_keys(
        replace(tso, network=replace(tso.network, generators=units)),
        load=tso.config.load.model_copy(update={"scale": share}),
        renewable=[
            plant.model_copy(update={"capacity_mw": share * plant.capacity_mw})
            for plant in tso.config.renewable
        ],
    )
    return base._replace(tso=tso)


def in_periods_of(federation: FederationCase, hours: float) -> FederationCase:
    """The same day in shorter periods, with the profiles interpolated."""

    def resampled(case: Case) -> Case:
        old = case.profiles
        clock = old.period_hours * np.arange(old.periods)
        times = np.arange(0, old.period_hours * old.periods, hours)
        columns = {name: np.interp(times, clock, values) for name, values in old.columns.items()}
        profiles = Profiles.regular(old.starts[0], hours, columns)
        return with_keys(replace(case, profiles=profiles), period_hours=hours)

    return FederationCase(resampled(federation.tso), tuple(map(resampled, federation.dsos)))


def with_fleet(dso: DsoCase, devices: int, size: float = 1.0) -> DsoCase:
    """The feeder with this many devices at seeded buses, and `size` times its total capacity.

    They are copies of its own, in the same mix, with prices that differ by up to a tenth.
    """
    rng, own = np.random.default_rng(0), dso.config
    factor = devices / len(own.devices)
    buses = dso.network.buses.number[~dso.network.buses.is_reference]
    scaled = ("_mw", "_mvar", "_mwh", "_mw_per_hour")
    tables: dict[str, list[dict[str, Any]]] = {"generator": [], "renewable": [], "storage": []}
    for k in range(devices):
        original = own.devices[k * len(own.devices) // devices]
        device = original.model_dump(exclude_none=True)
        device |= {key: size / factor * v for key, v in device.items() if key.endswith(scaled)}
        device |= {"id": f"device-{k}", "bus": int(rng.choice(buses))}
        if "cost" in device:
            dearer = rng.uniform(0.9, 1.1)
            device["cost"] = [(size / factor * mw, dearer * usd) for mw, usd in device["cost"]]
        tables[type(original).__name__.lower()].append(device)
    return with_keys(dso, **tables)


def on_feeder(dso: DsoCase, file: Path) -> DsoCase:
    """The DSO's fleet on another network, scaled to that network's load."""
    network = try_as_feeder(read_network(file), file)
    size = float(network.buses.load_mw.sum() / dso.network.buses.load_mw.sum())
    return with_fleet(replace(dso, network=network), len(dso.config.devices), size)


def with_dsos(base: FederationCase, count: int, file: Path) -> FederationCase:
    """DSOs like the federation's at seeded load buses of another grid, with no wind farms.

    No two are alike: their loads and their turbines' prices differ by up to a tenth.
    """
    network = try_as_transmission(read_network(file), file, 40.0)
    rng = np.random.default_rng(0)
    buses = np.resize(rng.permutation(network.buses.number[network.buses.load_mw > 10]), count)

    def varied(k: int) -> DsoCase:
        dso = base.dsos[k % len(base.dsos)]
        load, turbines = dso.config.load, [unit.model_dump() for unit in dso.config.generator]
        for unit, dearer in zip(turbines, rng.uniform(0.9, 1.1, len(turbines)), strict=True):
            unit["cost"] = [(mw, dearer * usd) for mw, usd in unit["cost"]]
        load = load.model_copy(update={"scale": load.scale * rng.uniform(0.9, 1)})
        return with_keys(dso, id=f"dso-{k}", load=load, generator=turbines)

    dsos = [varied(k) for k in range(count)]
    links = [
        base.tso.config.dso[0].model_copy(update={"id": dso.config.id, "bus": int(bus)})
        for dso, bus in zip(dsos, buses, strict=True)
    ]
    tso = with_keys(replace(base.tso, network=network), dso=links, renewable=[])
    return FederationCase(tso, tuple(dsos))
