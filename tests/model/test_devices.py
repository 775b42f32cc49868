"""Flexible demand, inverters, the tap changer and loads' own profiles, against the oracles."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from pytest import approx
from scipy import sparse

from tests.model.ac_judge import judge
from tests.model.federations import (
    START,
    bundled,
    changed,
    federation_of,
    feeder,
    network,
    random_federation,
    transmission,
    turbine,
)
from tests.model.oracle import joint_optimum
from tests.model.test_random_federations import USD, checked_round, waives
from tieline.grid import FederationCase, ac_power_flow
from tieline_dso.model.physics.ac.balanced import BalancedNetwork
from tieline_federation.central import solve_central
from tieline_federation.local import run_round


def at(hours):
    return START + timedelta(hours=float(hours))


def some_bus(case, rng):
    return int(rng.choice(case.network.buses.number))


def flexible_loads(case, rng):
    """Windows that share periods, touch each other, and reach outside the round."""
    length_h, loads = case.profiles.periods * case.profiles.period_hours, []
    for k in range(rng.integers(1, 3)):
        edges = np.sort(rng.choice(np.arange(-3, 16), 4, replace=False)) / 12 * length_h
        edges[2] = edges[rng.integers(1, 3)]
        p_max_mw = rng.uniform(0.3, 1.5)
        windows = [
            {"start": at(a), "end": at(b), "energy_mwh": rng.uniform(0.1, 0.9) * p_max_mw * (b - a)}
            for a, b in edges.reshape(2, 2)[:: rng.choice([1, -1])]
        ]
        own = {"p_max_mw": p_max_mw, "windows": windows, "initial_mwh": rng.choice([0, 0.1])}
        loads.append({"id": f"depot-{k}", "bus": some_bus(case, rng), **own})
    return changed(case, flexible_load=loads)


def thermal_buffers(case, rng):
    size_mwh = rng.uniform(0.5, 3)
    buffer = {"id": "heat", "bus": some_bus(case, rng), "p_max_mw": 1.0, "profile": "load"}
    buffer |= {"cop": rng.uniform(2, 4), "demand_mw": rng.uniform(0.3, 1.2), "energy_mwh": size_mwh}
    buffer |= {"initial_mwh": size_mwh * rng.random(), "loss_share_per_hour": rng.choice([0, 0.1])}
    return changed(case, thermal_buffer=[buffer])


def inverters(case, rng):
    def rated(device, size_mw):
        rating_mva = [None, *(size_mw + 0.01) * rng.uniform(0.5, 1.1, 3)][rng.integers(4)]
        return device.model_dump() | {"q_max_mvar": rng.uniform(0, 1), "rating_mva": rating_mva}

    return changed(
        case,
        renewable=[rated(plant, plant.capacity_mw) for plant in case.config.renewable[:2]],
        storage=[rated(battery, battery.power_mw) for battery in case.config.storage],
        tie={"reactive_mvar": 0.1},
    )


def tap_changer(case, rng):
    limits = {"v_min_pu": 0.99, "v_max_pu": 1.005}
    return changed(case, tie={"voltage_range_pu": (0.98, rng.uniform(1, 1.03))}, limits=limits)


def own_profiles(case, rng):
    periods, buses = case.profiles.periods, case.network.buses
    shapes = {"shops": rng.uniform(0, 2.5, periods) * (rng.random(periods) < 0.8)}
    shapes |= {"vars": rng.uniform(-2, 2, periods)}
    named = rng.permutation(buses.number[buses.load_mw != 0])[:2].tolist()
    entries = [{"buses": [bus], "profile": "shops", "reactive_profile": "vars"} for bus in named]
    case = replace(case, profiles=case.profiles.with_columns(shapes))
    return changed(case, load_profile=entries, load={"shed_cost": 80.0})


def everything(case, rng):
    for feature in (flexible_loads, thermal_buffers, tap_changer, own_profiles):
        case = feature(case, rng)
    return case


FEATURES = (flexible_loads, thermal_buffers, inverters, tap_changer, own_profiles, everything)


def with_feature(feature, seed, **keys):
    tso, (case,) = random_federation(seed, turbines=seed % 2, batteries=seed % 3 // 2, **keys)
    rng = np.random.default_rng(seed)
    return FederationCase(
        own_profiles(tso, rng) if feature is own_profiles else tso, (feature(case, rng),)
    )


def seeded(seeds):
    return [
        pytest.param(feature, seed, id=f"{feature.__name__}-{seed}")
        for feature in FEATURES
        for seed in seeds
        if (feature, seed) not in ((own_profiles, 405), (everything, 404))  # infeasible
    ]


SEEDED = seeded(range(400, 408))


@pytest.mark.parametrize(("feature", "seed"), SEEDED)
@pytest.mark.sweep
def test_offers_of_both_kinds_agree_with_the_oracle(feature, seed):
    federation = with_feature(feature, seed)
    result, gap = checked_round(federation, seed, offer="exact")
    assert gap == approx(0, abs=USD) or waives(result)
    checked_round(federation, seed, offer="interface")
    assert solve_central(federation).total_cost == approx(result.outcome.total_cost, abs=USD)


@pytest.mark.parametrize("seed", range(400, 405))
def test_one_share_of_loads_of_different_shapes_is_offered_exactly(seed):
    federation = with_feature(own_profiles, seed, shedding="uniform")
    result, _ = checked_round(federation, seed, offer="exact")
    cleared = result.clearing.totals.total_cost + sum(result.clearing.promised_usd.values())
    assert cleared == approx(joint_optimum(federation, uniform=True), abs=USD)


@pytest.mark.parametrize("feature", FEATURES[:-1])
def test_each_feature_changes_some_optimum(feature):
    def active(devices):
        return [device.model_dump() | {"q_max_mvar": 0.0} for device in devices]

    without = {
        inverters: lambda case: changed(
            case, renewable=active(case.config.renewable), storage=active(case.config.storage)
        ),
        tap_changer: lambda case: changed(case, tie={"voltage_range_pu": None}),
    }.get(feature, lambda case: changed(case, flexible_load=[], thermal_buffer=[], load_profile=[]))
    seeds, changes = [own.values[1] for own in SEEDED if own.values[0] is feature], 0
    for federation in (with_feature(feature, seed) for seed in seeds):
        plain = joint_optimum(federation._replace(dsos=(without(federation.dsos[0]),)))
        changes += plain != approx(joint_optimum(federation), abs=0.01)
    assert len(seeds) >= 5 and changes >= 2


@pytest.mark.parametrize(("feature", "seed"), seeded(range(401, 403)))
@pytest.mark.sweep
def test_the_setpoints_hold_under_ac(feature, seed):
    federation = with_feature(feature, seed).with_physics("ac")
    result = run_round(federation, offer=("interface", "exact")[seed % 2])
    verdict = judge(federation.dsos[0], result.deliveries["dso-0"])
    assert result.round.status == "complete" and verdict.keeps_limits
    assert verdict.tie_mw == approx(result.clearing.tie_mw["dso-0"], abs=1e-5)


def test_the_flow_and_the_slopes_follow_the_tap_changer_and_ratings_of_current():
    grid = network([0, 1, 2], [(0, 1), (1, 2)], rating_mva=4.0, buses={"shunt_mw": 0.1})
    rated = {"from_rated_pu": np.array([1.05, 0]), "to_own_pu": np.array([0.01j, 0])}
    grid = replace(grid, branches=replace(grid.branches, **rated))
    tie = {"voltage_pu": 1.02, "voltage_range_pu": (0.9, 1.1)}
    model = BalancedNetwork(feeder(grid, {"load": [1]}, tie=tie, limits={"angle_limit_deg": 9.0}))
    point = np.array([[0.2, -1, -2, 0.1, -0.3, 0.5, 0.08]])
    state, way = model.solve(point), np.eye(7)[-1]
    newton = ac_power_flow(grid, point[:, :3], point[:, 3:6], np.sqrt(1.02**2 + 0.08))
    assert state.readings[0, :2] == approx([newton.slack_mw[0], newton.slack_mvar[0]], abs=1e-7)
    moved = (
        model.solve(point + 1e-4 * way).readings - model.solve(point - 1e-4 * way).readings
    ) / 2e-4
    slopes = model.slopes(
        state,
        *np.indices(moved.shape).reshape(2, -1),
        model.directions(sparse.csr_array(way[:, None])),
    )
    assert slopes.ravel() == approx(moved.ravel(), rel=1e-3, abs=2e-3)


def one_feeder(**keys):
    return feeder(network([0, 1], [(0, 1)]), {"load": [1, 1, 1, 1]}, **keys)


def test_a_window_that_a_late_start_cannot_meet_gets_full_power_and_says_so():
    windows = [{"start": at(-2), "end": at(1.5), "energy_mwh": 3.0}]
    load = {"id": "depot", "bus": 102, "p_max_mw": 1.0, "windows": windows, "initial_mwh": 0.5}
    result = run_round(federation_of(one_feeder(flexible_load=[load])))
    own = result.deliveries["dso"].flexible_loads["depot"]
    assert (own.p_mw, own.energy_mwh) == (approx([-1, -0.5, 0, 0]), approx([1.5, 2, 2, 2]))
    assert own.unmet_mwh == approx([0, 1, 0, 0])


def test_heat_beyond_full_power_is_unmet_and_does_not_stop_the_feeder():
    buffer = {"id": "heat", "bus": 102, "p_max_mw": 0.5, "cop": 2.0, "demand_mw": 1.4}
    buffer |= {"profile": "load", "energy_mwh": 2.0, "initial_mwh": 1.0}
    result = run_round(federation_of(one_feeder(thermal_buffer=[buffer], generator=[turbine()])))
    own = result.deliveries["dso"].thermal_buffers["heat"]
    assert (own.p_mw, own.energy_mwh) == (approx([-0.5] * 4), approx([0.6, 0.2, 0, 0]))
    assert own.unmet_mwh == approx([0, 0, 0.2, 0.4 + 1.0])  # with the end target


@pytest.mark.parametrize("kind", ["flexible_load", "thermal_buffer"])
@pytest.mark.parametrize("others", [{}, {"generator": [turbine(bus=8, price=5.0)]}])
def test_demand_that_moves_the_price_is_never_ordered_power_that_it_cannot_take(kind, others):
    (base,), start = bundled("t14d1").dsos, bundled("t14d1").tso.profiles.starts[0]
    window = {"start": start, "end": start + timedelta(hours=20), "energy_mwh": 16.0}
    heat = {"cop": 3.0, "energy_mwh": 8.0, "demand_mw": 2.0, "profile": "load"}
    own = {"id": "d", "bus": 8, "p_max_mw": 2.0} | (
        heat if "thermal" in kind else {"windows": [window]}
    )
    keys = {"generator": [], "renewable": [], kind: [own], "load": {"scale": 0.5}} | others
    case = changed(base, **keys, limits={"v_min_pu": 0.9}).with_physics("ac")
    grid = network([10], [], units=[(0, 0, 1, 10.0 + 3 * k) for k in range(30)])
    link = {"id": case.config.id, "bus": 101, "import_mw": 10.0, "export_mw": 10.0}
    tso = replace(transmission(grid, {"load": [1]}, dso=[link]), profiles=base.profiles)
    result = run_round(FederationCase(tso, (case,)))
    verdict = judge(case, result.deliveries[case.config.id])
    assert result.round.status == "complete" and verdict.keeps_limits
    assert verdict.tie_mw == approx(result.clearing.tie_mw[case.config.id], abs=1e-5)
