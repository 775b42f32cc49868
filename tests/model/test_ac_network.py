"""The AC model's own power flow and slopes, against Newton's method and finite differences."""

import numpy as np
import pytest
from pytest import approx
from scipy import sparse

from tests.model.federations import feeder, network, random_federation
from tieline.grid import ac_power_flow
from tieline_dso.model.physics.ac.balanced import BalancedNetwork


def long_meshed_feeder():
    """Too large for a dense inverse, with a phase shift that makes its admittances unsymmetric."""
    rng, count = np.random.default_rng(0), 300
    ends = [(rng.integers(max(k - 6, 0), k), k) for k in range(1, count)] + [(20, 250), (7, 140)]
    shift_deg = np.where(np.arange(len(ends)) == 299, 0.3, 0.0)
    grid = network(
        np.full(count, 0.01), ends, r_pu=0.004, x_pu=0.003, shift_deg=shift_deg, references=(3,)
    )
    return feeder(grid, {"load": [1]}, limits={"default_rating_mva": 5.0, "angle_limit_deg": 9.0})


CASES = [*(random_federation(seed).dsos[0] for seed in range(8)), long_meshed_feeder()]


def injections(case):
    buses = case.network.buses
    return -np.outer([0.5, 1.0], np.append(buses.load_mw, buses.load_mvar + 0.01))


@pytest.mark.parametrize("case", CASES)
def test_the_flow_is_newtons(case):
    state = BalancedNetwork(case).solve(injections(case))
    newton = ac_power_flow(case.network, *np.hsplit(injections(case), 2))
    assert abs(state.sensed[:, :-1]) == approx(newton.voltage_pu, abs=1e-9)
    assert state.readings[:, :2] == approx(np.c_[newton.slack_mw, newton.slack_mvar], abs=1e-7)


@pytest.mark.parametrize("case", CASES)
def test_the_slopes_of_every_reading_are_its_finite_differences(case):
    model, at = BalancedNetwork(case), injections(case)
    way = np.random.default_rng(1).normal(size=at.shape[1]) / at.shape[1]
    state = model.solve(at)
    moved = (model.solve(at + 1e-4 * way).readings - model.solve(at - 1e-4 * way).readings) / 2e-4
    points, readings = np.indices(moved.shape).reshape(2, -1)
    slopes = model.slopes(state, points, readings, model.directions(sparse.csr_array(way[:, None])))
    assert slopes.reshape(moved.shape) == approx(moved, rel=1e-3, abs=2e-3)
    assert abs(moved).max() > 0.02


def test_a_point_at_or_near_collapse_has_no_flow_and_spoils_no_other():
    model = BalancedNetwork(feeder(network([0, 0], [(0, 1)], r_pu=0.25, x_pu=1e-6), {"load": [1]}))
    # The line carries at most V² / 4r, which is 10 MW.
    state = model.solve(-np.outer([5, 9.6, 9.9, 11], [0, 1, 0, 0]))
    assert state.converged.tolist() == [True, True, False, False]
    assert abs(state.sensed[1, 1]) == approx(0.6)
