"""The feeder model on cases whose answer is known by hand or from the AC power flow."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from tests.model.federations import (
    battery,
    bundled,
    changed,
    federation_of,
    feeder,
    network,
    turbine,
)
from tieline.errors import InfeasibleError, InputError
from tieline.grid import ac_power_flow
from tieline_dso.model import Delivery, LinDistFlow
from tieline_federation.local import run_round

LINE = [(0, 1)]
SUN = {"id": "pv", "bus": 102, "capacity_mw": 8.0, "profile": "sun", "curtail_cost": 60.0}


def delivered(case, price=20.0, offer="auto"):
    return run_round(federation_of(case, price=price), offer=offer).deliveries[case.config.id]


def test_linear_voltages_match_ac_to_second_order_with_loops_taps_shifts_and_shunts():
    def error_pu(size):
        grid = network(
            size * np.array([0, 1.0, -0.5, 2.0]),
            [(0, 1), (2, 1), (2, 3), (3, 0), (0, 1)],
            buses={"shunt_mw": size * 0.3, "shunt_mvar": size * np.array([0, 1, 0, -0.4])},
            r_pu=[0.02, 0.05, 0.01, 0.04, 0.07],
            x_pu=[0.03, 0.02, 0.06, 0.04, 0.01],
            charging_pu=size * 0.05,
            tap=1 + size * np.array([0, 0.02, 0, -0.01, 0]),
            shift_deg=size * np.array([0, 0, 0.8, 0, 0]),
        )
        model = LinDistFlow(feeder(grid, {"load": [1.0]}))
        p, q = -grid.buses.load_mw, -grid.buses.load_mvar
        squared = model.read(model.squared_voltage, model.solve(np.hstack([p, q])[None]))
        return np.abs(np.sqrt(squared[0]) - ac_power_flow(grid, p, q).voltage_pu).max()

    assert error_pu(0.1) < 1e-5
    assert error_pu(0.01) < error_pu(0.1) / 80


@pytest.mark.parametrize("offer", ["exact", "interface"])
@pytest.mark.parametrize(
    ("limits", "export_mw"),
    [
        ({"v_max_pu": 1.01}, (1.01**2 - 1) * 10 / (2 * 0.02)),
        ({"v_max_pu": 1.02, "voltage_margin_pu": 0.01}, (1.01**2 - 1) * 10 / (2 * 0.02)),
        ({"default_rating_mva": 4.0}, 4 * np.cos(np.pi / 12)),
        ({"default_rating_mva": 4.0, "rating_margin": 0.25, "polygon_sides": 4}, 3 / np.sqrt(2)),
        ({"default_rating_mva": 4.0, "polygon_sides": 3}, 4.0),
        ({"angle_limit_deg": 0.5}, np.deg2rad(0.5) * 10 / 0.03),
    ],
)
def test_each_limit_caps_the_export(limits, export_mw, offer):
    case = feeder(network([0, 0], LINE), {"load": [1], "sun": [1]}, limits=limits, renewable=[SUN])
    assert delivered(case, offer=offer).tie_mw == approx([-export_mw], abs=1e-6)


@pytest.mark.parametrize("offer", ["exact", "interface"])
@pytest.mark.parametrize("ends", [[], LINE])
def test_a_feeder_without_devices_offers_its_load(ends, offer):
    case = feeder(network([1.0] * (len(ends) + 1), ends), {"load": [0.5, 1.0]})
    assert delivered(case, offer=offer).tie_mw == approx(np.array([0.5, 1]) * (len(ends) + 1))


@pytest.mark.parametrize("hours", [0.25, 0.5, 1.0])
def test_a_following_round_ramps_on_from_the_end_state(hours):
    unit = turbine(p_max_mw=5.0, price=10.0, ramp_mw_per_hour=1.0, initial_mw=0.0)
    case = feeder(network([0, 1], LINE), {"load": [1, 1]}, hours, generator=[unit])
    first = delivered(case)
    assert first.generators["gt"].p_mw == approx([hours, 2 * hours])
    assert first.confirmation.total_cost == approx(10 * 3 * hours * hours)
    following = changed(case, generator=[unit | {"initial_mw": first.end_state.generator_mw["gt"]}])
    assert delivered(following).generators["gt"].p_mw == approx([3 * hours, 4 * hours])


@pytest.mark.parametrize(("load", "p_mw"), [([1], [0]), ([1, 1], [0.25, -1])])
def test_a_full_battery_at_a_negative_price_can_only_take_turns(load, p_mw):
    store = battery(initial_mwh=2.0, efficiency=0.5)
    case = feeder(network([0, 1], LINE), {"load": load}, storage=[store])
    setpoints = delivered(case, price=-10.0).storage["bess"]
    assert setpoints.for_der()["p_mw"] == approx(p_mw)
    assert not any(setpoints.simultaneous)


def test_shedding_falls_back_to_per_bus_when_one_share_is_infeasible():
    # Bus 102 must shed to keep its voltage, but its neighbour must not: the tie cannot export.
    grid = network([0, 4, 4], [(0, 1), (0, 2)], r_pu=[0.25, 0.001], x_pu=0.001)
    unit = turbine(bus=103, p_max_mw=9.0, ramp_mw_per_hour=0.1, initial_mw=5.5)
    keys = {"load": {"shed_limit": 1.0}, "limits": {"v_min_pu": 0.95}, "tie": {"export_mw": 0.0}}
    case = feeder(grid, {"load": [1, 1]}, generator=[unit], **keys)
    delivery = delivered(case, offer="exact")
    assert list(delivery.shed_mw) == [102]
    assert delivery.confirmation.gap_bound == approx(0, abs=1e-4)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"tie": {"import_mw": 3.0}}, "period 2 of 3: the tie's import limit"),
        ({"tie": {"reactive_mvar": 1.0}}, "period 2 of 3: the substation's reactive limit"),
        ({"limits": {"v_min_pu": 0.99}}, "period 2 of 3: a lower voltage limit"),
        ({"limits": {"v_max_pu": 0.995}}, "period 1 of 3: an upper voltage limit"),
        ({"limits": {"default_rating_mva": 3.0}}, "period 2 of 3: a branch rating"),
        ({"limits": {"angle_limit_deg": 0.3}}, "period 2 of 3: an angle limit"),
        (
            {
                "tie": {"export_mw": 0.0},
                "generator": [turbine(p_max_mw=5.0, ramp_mw_per_hour=1.0, initial_mw=5.0)],
            },
            "period 1 of 3: the tie's export limit",
        ),
    ],
)
def test_an_infeasible_feeder_names_the_period_and_the_limit_and_no_bus(keys, cause):
    case = feeder(network([0, 4], LINE), {"load": [0.25, 1, 1]}, **keys)
    with pytest.raises(InfeasibleError) as raised:
        run_round(federation_of(case))
    assert f"the feeder of dso has no feasible dispatch in {cause} cannot be met" in str(
        raised.value
    )
    assert "102" not in str(raised.value)


def test_a_loop_without_impedance_is_refused():
    case = feeder(network([0, 1], LINE * 2, r_pu=0.0, x_pu=0.0), {"load": [1]})
    with pytest.raises(InputError, match="no impedance"):
        delivered(case)


@pytest.mark.parametrize(
    ("name", "losses_kw", "lowest_pu"), [("t14d1", 202.677, 0.91309), ("t118d10", 224.992, 0.90919)]
)
def test_the_ac_check_finds_the_published_losses_and_a_hidden_limit(name, losses_kw, lowest_pu):
    limits = {"v_min_pu": lowest_pu + 0.001}
    delivery = delivered(feeder(bundled(name).dsos[0].network, {"load": [1.0]}, limits=limits))
    assert delivery.ac.losses_mw == approx([losses_kw / 1000], abs=1e-6)
    assert delivery.ac.min_voltage_pu == approx([lowest_pu], abs=1e-5)
    assert delivery.ac.tie_mw == approx([delivery.tie_mw[0] + losses_kw / 1000], abs=1e-6)
    assert delivery.v_min_pu[:2] == [None, limits["v_min_pu"]]
    (warning,) = delivery.warnings
    assert "lower voltage limit of bus" in warning
    assert "pu in period 1" in warning


def test_a_margin_removes_the_voltage_warning():
    federation = bundled("t14d1")

    def warned(**limits):
        cautious = federation._replace(dsos=(changed(federation.dsos[0], limits=limits),))
        warnings = run_round(cautious, offer="interface").deliveries["dso-01"].warnings
        return any("voltage" in warning for warning in warnings)

    assert warned()
    assert not warned(voltage_margin_pu=0.02)


def test_a_period_whose_ac_flow_collapses_is_reported_and_can_be_stored():
    grid = network([0, 8], LINE, r_pu=0.3, x_pu=0.3)
    grid = replace(grid, buses=replace(grid.buses, v_min_pu=np.zeros(2)))
    delivery = delivered(feeder(grid, {"load": [0.1, 1]}))
    assert delivery.ac.losses_mw[0] > 0
    assert delivery.ac.losses_mw[1] is None
    assert "did not converge in period 2" in delivery.warnings[0]
    assert Delivery.model_validate_json(delivery.model_dump_json()) == delivery


@pytest.mark.parametrize("offer", ["exact", "interface"])
def test_limits_written_as_huge_numbers_change_nothing(offer):
    federation, huge = bundled("t14d1"), {"import_mw": 1e9, "export_mw": 1e9}
    tso = changed(federation.tso, dso=[federation.tso.config.dso[0].model_dump() | huge])
    dso = changed(federation.dsos[0], tie=huge)
    outcome = run_round(federation._replace(tso=tso, dsos=(dso,)), offer=offer).outcome
    assert outcome.total_cost == approx(32_543.52, abs=0.005)
