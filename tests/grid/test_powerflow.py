"""The AC power flow, against published figures and against the circuit's own laws."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from tests.grid.samples import FEEDER, GRID, refusal, saved
from tieline.grid import ac_power_flow, read_network
from tieline_federation.bundled import CASES


def at_load(network, share=1.0, slack_voltage_pu=1.0):
    buses = network.buses
    return ac_power_flow(
        network, -share * buses.load_mw, -share * buses.load_mvar, slack_voltage_pu
    )


@pytest.mark.parametrize(
    ("file", "losses_kw", "lowest_pu"),
    [("t14d1/case33bw.m", 202.677, 0.91309), ("t118d10/case69.m", 224.992, 0.90919)],
)
def test_pypower_figures(file, losses_kw, lowest_pu):
    network = read_network(CASES / file)
    flow = at_load(network)
    assert 1000 * flow.losses_mw == approx(losses_kw, abs=5e-4)
    assert flow.voltage_pu.min() == approx(lowest_pu, abs=5e-6)
    assert flow.slack_mw == approx(network.buses.load_mw.sum() + flow.losses_mw)


def test_a_meshed_grid_with_taps_shifts_and_shunts_obeys_the_circuit_laws(tmp_path):
    extra = "mpc.branch(2, 9:10) = [1.04 5]; mpc.bus(:, 3:6) = [5 1 0 0; 30 10 2 0; 70 20 0 15];"
    network = read_network(saved(tmp_path / "grid.m", GRID + extra))
    buses, branches = network.buses, network.branches
    flow = at_load(network, slack_voltage_pu=1.03)
    voltage = flow.voltage_pu * np.exp(1j * np.radians(flow.angle_deg))
    assert voltage[0] == approx(1.03)
    start = voltage[branches.from_bus] / branches.tap / np.exp(1j * np.radians(branches.shift_deg))
    end = voltage[branches.to_bus]
    series, half = (start - end) / (branches.r_pu + 1j * branches.x_pu), 0.5j * branches.charging_pu
    assert flow.from_mva == approx(100 * start * np.conj(series + half * start))
    assert flow.to_mva == approx(100 * end * np.conj(half * end - series))
    drawn = buses.load_mw + 1j * buses.load_mvar
    drawn += flow.voltage_pu**2 * (buses.shunt_mw - 1j * buses.shunt_mvar)
    np.add.at(drawn, branches.from_bus, flow.from_mva)
    np.add.at(drawn, branches.to_bus, flow.to_mva)
    assert drawn == approx([flow.slack_mw + 1j * flow.slack_mvar, 0, 0], abs=1e-8)


@pytest.fixture
def feeder(tmp_path):
    return read_network(saved(tmp_path / "feeder.m", FEEDER))


def test_a_period_that_collapses_does_not_spoil_the_others(feeder):
    flow = at_load(feeder, np.array([[1.0], [500.0], [0.0]]))
    assert flow.converged.tolist() == [True, False, True]
    assert np.isnan(flow.voltage_pu[1]).all()
    assert flow.losses_mw[[0, 2]] == approx([float(at_load(feeder).losses_mw), 0])


def test_a_vector_group_turns_only_the_angles(feeder):
    turned = replace(feeder.branches, shift_deg=np.array([150.0, 0, 0]))
    plain, flow = at_load(feeder), at_load(replace(feeder, branches=turned))
    assert flow.voltage_pu == approx(plain.voltage_pu)
    assert flow.angle_deg[1:] == approx(plain.angle_deg[1:] - 150)


def test_a_branch_without_impedance_joins_its_buses(tmp_path):
    flow = at_load(read_network(saved(tmp_path / "f.m", FEEDER + "mpc.branch(3, 3:4) = 0;")))
    assert flow.voltage_pu[3] == approx(flow.voltage_pu[1], abs=1e-8)
    assert flow.from_mva[2] == approx(1.5 + 0.3j, abs=1e-5)


def test_a_single_bus_draws_its_load(tmp_path):
    text = FEEDER + "mpc.bus(2:4, 2) = 4; mpc.bus(1, 3) = 2;"
    flow = at_load(read_network(saved(tmp_path / "f.m", text)))
    assert (flow.converged, flow.slack_mw, flow.losses_mw) == (True, 2, 0)


def test_bad_arguments_are_refused(feeder):
    assert "do not fit 4 buses" in refusal(ac_power_flow, feeder, [0, 0], [0, 0])
    cut = replace(feeder, branches=feeder.branches.take(np.array([True, True, False])))
    assert "connected" in refusal(at_load, cut)
