"""Small federations built in memory: by hand, or at random from a seed."""

from dataclasses import fields, replace
from datetime import datetime
from functools import cache

import numpy as np

from tieline.grid import (
    Branches,
    Buses,
    DsoCase,
    DsoConfig,
    FederationCase,
    Generators,
    Network,
    PolynomialCost,
    Profiles,
    TsoCase,
    TsoConfig,
    load_federation,
)
from tieline_federation.bundled import resolve_case
from tieline_tso.model import make_call

START = datetime(2026, 1, 5)


@cache
def bundled(name):
    return load_federation(resolve_case(name))


def changed(case, **sections):
    """The case with some keys of its file replaced. A table's other keys are kept."""
    data = case.config.model_dump()
    for key, value in sections.items():
        data[key] = {**data[key], **value} if isinstance(value, dict) else value
    return replace(case, config=type(case.config).model_validate(data))


def call_for(federation, **options):
    return make_call(federation.tso, federation.dsos[0].config.id, round_id="round", **options)


def _columns(table, size, **columns):
    return table(**{name: np.broadcast_to(value, size).copy() for name, value in columns.items()})


def network(load_mw, ends, *, units=(), references=(0,), base_mva=10.0, buses=None, **branches):
    """`ends` lists each branch's bus positions, and `units` each (position, Pmin, Pmax, price)."""
    count = len(load_mw)
    start, end = np.array(ends, dtype=np.int64).reshape(-1, 2).T
    at, low, high, price = np.array(units, dtype=float).reshape(-1, 4).T
    bus_columns = {
        "number": np.arange(count) + 101,
        "is_reference": np.isin(np.arange(count), references),
        "load_mw": np.array(load_mw, dtype=float),
        "load_mvar": 0.3 * np.array(load_mw),
        "shunt_mw": 0.0,
        "shunt_mvar": 0.0,
        "v_min_pu": 0.9,
        "v_max_pu": 1.1,
    }
    branch_columns = {
        "r_pu": 0.02,
        "x_pu": 0.03,
        "charging_pu": 0.0,
        "rating_mva": np.inf,
        "tap": 1.0,
        "shift_deg": 0.0,
        "angle_min_deg": -np.inf,
        "angle_max_deg": np.inf,
    }
    generators = _columns(
        Generators,
        at.size,
        row=np.arange(at.size),
        bus=at.astype(np.int64),
        p_min_mw=low,
        p_max_mw=high,
        cost=np.array([PolynomialCost(np.array([p, 0.0])) for p in price], dtype=object),
        **dict.fromkeys(("p_mw", "q_mvar", "q_min_mvar", "q_max_mvar"), 0.0),
    )
    return Network(
        base_mva,
        _columns(Buses, count, **bus_columns | (buses or {})),
        _columns(Branches, start.size, from_bus=start, to_bus=end, **branch_columns | branches),
        generators,
    )


def _case(kind, config, grid, hours, profiles, keys):
    files = {"network": "network.m", "profiles": "profiles.csv", "period_hours": hours}
    return kind(config(**files, **keys), grid, Profiles.regular(START, hours, profiles))


def feeder(grid, profiles, hours=1.0, **keys):
    tie = {"import_mw": 10.0, "export_mw": 10.0, "reactive_mvar": 10.0} | keys.pop("tie", {})
    return _case(DsoCase, DsoConfig, grid, hours, profiles, {"id": "dso", "tie": tie} | keys)


def transmission(grid, profiles, hours=1.0, **keys):
    keys = {"id": "tso", "exchange_price": 30.0} | keys
    return _case(TsoCase, TsoConfig, grid, hours, profiles, keys)


def federation_of(*dsos, price=20.0):
    """The feeders on one bus, where power costs `price`."""
    grid = network([50.0], [], units=[(0, 0, 200, price)])
    links = [{"id": d.config.id, "bus": 101, "import_mw": 10.0, "export_mw": 10.0} for d in dsos]
    profiles = dsos[0].profiles
    flat = {"load": np.ones(profiles.periods)}
    tso = transmission(grid, flat, profiles.period_hours, dso=links)
    same_times = Profiles.regular(profiles.starts[0], profiles.period_hours, flat)
    return FederationCase(replace(tso, profiles=same_times), dsos)


def turbine(name="gt", bus=102, p_max_mw=2.0, price=25.0, **keys):
    return {"id": name, "bus": bus, "p_max_mw": p_max_mw, "cost": [[p_max_mw, price]]} | keys


def battery(name="bess", bus=102, **keys):
    return {"id": name, "bus": bus, "power_mw": 1.0, "energy_mwh": 2.0, "initial_mwh": 1.0} | keys


def random_federation(seed, *, turbines=2, batteries=1, shedding="per-bus", dsos=1):
    """A congested grid whose prices the feeders move, and feeders with every awkward feature."""
    rng = np.random.default_rng(seed)
    periods, hours = int(rng.choice([1, 3, 4, 6])), float(rng.choice([0.25, 0.5, 1.0]))
    feeders = [
        _random_feeder(rng, f"dso-{k}", periods, hours, turbines, batteries, shedding)
        for k in range(dsos)
    ]
    units = [(0, 0, 6, rng.uniform(-5, 25)), (1, 0, 8, rng.uniform(25, 45)), (2, 0, 60, 90.0)]
    grid = network([2, 4, 6], [(0, 1), (1, 2), (2, 0)], units=units, rating_mva=[6.0, 30.0, 30.0])
    limits = {"import_mw": rng.uniform(6, 10), "export_mw": float(rng.choice([0, 1, 10]))}
    tso = transmission(
        grid,
        {"load": rng.uniform(0.3, 1.3, periods), "wind": rng.uniform(0, 1, periods)},
        hours,
        load={"shed_limit": 0.2},
        thermal={"ramp_share_per_hour": 0.8},
        renewable=[
            {"id": "w", "bus": 102, "capacity_mw": 14, "profile": "wind", "curtail_cost": 20}
        ],
        dso=[{"id": d.config.id, "bus": 101 + k % 3, **limits} for k, d in enumerate(feeders)],
    )
    return FederationCase(tso, tuple(feeders))


def _random_feeder(rng, name, periods, hours, turbines, batteries, shedding):
    count = int(rng.integers(2, 8))
    ends = [rng.permutation([rng.integers(k), k]) for k in range(1, count)]
    ends += [rng.choice(count, 2, replace=False) for _ in range(rng.choice([0, 0, 1, 2]))]

    def some(size, low, high, otherwise=0.0, share=0.3):
        return np.where(rng.random(size) < share, rng.uniform(low, high, size), otherwise)

    def bus():
        return 101 + int(rng.integers(count))

    grid = network(
        some(count, -0.2, 1.2, share=0.8),
        ends,
        buses={"shunt_mw": some(count, 0, 0.05), "shunt_mvar": some(count, -0.1, 0.3)},
        r_pu=rng.uniform(0.01, 0.15, len(ends)),
        x_pu=rng.uniform(0.02, 0.15, len(ends)),
        charging_pu=some(len(ends), 0, 0.01),
        rating_mva=some(len(ends), 1.5, 4, np.inf),
        tap=some(len(ends), 0.99, 1.01, 1.0),
        shift_deg=some(len(ends), -0.2, 0.2),
    )
    generators = []
    for k in range(turbines):
        size, price = float(some(1, 0.5, 3, share=0.9)[0]), rng.uniform(-5, 50)
        unit = turbine(f"gt-{k}", bus(), size, q_max_mvar=float(some(1, 0, 1, share=0.7)[0]))
        unit["cost"] = [[size / 2 + 0.1, price], [size + 0.5, price + rng.choice([0, 9])]]
        unit["ramp_mw_per_hour"] = [None, 0.0, *rng.uniform(0.2, 1.5, 6)][rng.integers(8)]
        unit["initial_mw"] = rng.uniform(0, size / 2) if rng.random() < 0.4 else None
        generators.append(unit)
    storage = []
    for k in range(batteries):
        energy = float(some(1, 0.3, 3, share=0.9)[0])
        state = {"energy_mwh": energy, "initial_mwh": energy * rng.choice([0, 0.3, 0.5, 0.6, 1])}
        wear = {"efficiency": rng.choice([1, 0.9]), "cycle_cost": rng.choice([0.0, 3.0])}
        storage.append(battery(f"bess-{k}", bus(), power_mw=rng.uniform(0.2, 1), **state, **wear))
    plants = [
        {"id": f"pv-{k}", "bus": bus(), "capacity_mw": rng.uniform(0, 4), "profile": "sun"}
        | {"curtail_cost": rng.choice([0.0, 60.0, 60.0])}
        for k in range(rng.integers(4))
    ]
    return feeder(
        grid,
        {"load": rng.uniform(0.4, 1.1, periods), "sun": some(periods, 0, 1, share=0.8)},
        hours,
        id=name,
        tie={"reactive_mvar": rng.uniform(2, 5), "import_mw": float(rng.choice([3, 10]))},
        load={"shed_limit": rng.choice([0.3, 1.0]), "shed_cost": rng.choice([80.0, 1000.0])},
        limits={
            "v_min_pu": 0.96,
            "v_max_pu": 1.04,
            "polygon_sides": int(rng.choice([5, 8, 12])),
            "angle_limit_deg": rng.choice([None, 2.0]),
        },
        offer={"shedding": shedding},
        generator=generators,
        renewable=plants,
        storage=storage,
    )


def realistic_federation(seed):
    """A random fleet on a bundled feeder, sometimes meshed or weak, under the 14-bus grid's day."""
    rng, (tso, (base,)) = np.random.default_rng(seed), bundled("t14d1")
    grid = bundled("t24d3-storage").dsos[seed % 2].network
    lines, count = grid.branches, len(grid.buses)
    extra = rng.integers(1, count, (2, rng.choice([0, 0, 3])))
    extra = extra[:, extra[0] != extra[1]]
    rows = np.append(np.arange(len(lines)), np.full(extra.shape[1], 10))
    columns = {field.name: getattr(lines, field.name)[rows] for field in fields(lines)}
    columns["from_bus"][len(lines) :], columns["to_bus"][len(lines) :] = extra

    def bus():
        return int(rng.choice(grid.buses.number[1:]))

    units = [
        turbine(f"gt-{k}", bus(), rng.uniform(0.5, 4), rng.uniform(5, 45))
        | {"q_max_mvar": rng.choice([0, 1.0]), "ramp_mw_per_hour": rng.uniform(0.3, 2)}
        for k in range(rng.integers(4))
    ]
    plants = [
        {"id": f"plant-{k}", "bus": bus(), "capacity_mw": rng.uniform(1, 4), "curtail_cost": 60.0}
        | {"profile": str(rng.choice(["pv_a", "pv_b", "wind_b"]))}
        for k in range(rng.integers(5))
    ]
    stores = [battery(f"bess-{k}", bus(), efficiency=0.95) for k in range(rng.integers(2))]
    case = changed(
        replace(base, network=replace(grid, branches=Branches(**columns))),
        generator=units,
        renewable=plants,
        storage=stores,
        load={"scale": rng.uniform(0.6, 1.2), "shed_limit": 0.6},
        limits={"default_rating_mva": rng.choice([4.5, 12]), "v_max_pu": rng.choice([1.03, 1.07])},
    )
    return FederationCase(tso, (case,))


def scarce_federation(seed, *, turbines=2, batteries=1):
    """One whose grid cannot shed, and in one period needs about all that its feeder can give."""
    tso, dsos = random_federation(seed, turbines=turbines, batteries=batteries, shedding="uniform")
    rng, periods = np.random.default_rng(seed), tso.profiles.periods
    load_mw = rng.uniform(5, 15, periods)
    load_mw[rng.integers(periods)] = 20 + rng.uniform(-2, 4)
    grid = network([20], [], units=[(0, 0, 10, 20.0), (0, 0, 10, 45.0)])
    link = {"id": "dso-0", "bus": 101, "import_mw": 10.0, "export_mw": 10.0}
    hours = tso.profiles.period_hours
    return FederationCase(transmission(grid, {"load": load_mw / 20}, hours, dso=[link]), dsos)


def shedding_federation():
    """`t14d1` with a weak feeder that must shed. Its joint optimum is 56,024.49 USD."""
    tso, (case,) = bundled("t14d1")
    units = [
        turbine(f"gt-{k}", bus, 1.0, price, q_max_mvar=0.3, ramp_mw_per_hour=0.4)
        for k, (bus, price) in enumerate([(3, 35.0), (25, 45.0)], 1)
    ]
    keys = {"limits": {"v_min_pu": 0.95}, "load": {"scale": 1.5, "shed_limit": 0.8}}
    return FederationCase(tso, (changed(case, generator=units, renewable=[], **keys),))
