"""The prices that a call says the TSO can foresee."""

import json

import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx

from tests.model.federations import battery, feeder, network, transmission, turbine
from tests.model.oracle import joint_optimum
from tieline.grid import FederationCase
from tieline.protocol import PriceRange
from tieline_federation.local import run_round
from tieline_tso.model import make_call, pre_dispatch

LINK = {"id": "dso", "bus": 101, "import_mw": 8.0, "export_mw": 8.0}


def grid_with(load):
    """10 MW at 20 USD/MWh, 5 at 50 and the rest at 90, for a load of 10 MW times the profile."""
    units = [(0, 0, 10, 20.0), (0, 0, 5, 50.0), (0, 0, 100, 90.0)]
    return transmission(network([10], [], units=units), {"load": load}, dso=[LINK])


def test_the_steps_are_where_the_grids_units_run_out():
    prices, _, ranges = pre_dispatch(grid_with([0.93, 1.14]))
    own = ranges["dso"]
    steps = np.array(prices["dso"])[:, None] + own.by_period(own.shifts, 2)
    ends_mw = own.by_period(own.up_to_mw, 2)
    for t, load_mw in enumerate((9.3, 11.4)):
        for served_mw, price in ((9.99, 20), (10.01, 50), (14.99, 50), (15.01, 90)):
            assert steps[t, np.searchsorted(ends_mw[t], served_mw - load_mw)] == approx(price)


def test_a_price_that_the_ties_cannot_move_has_no_range_but_for_the_last_rounds():
    case = grid_with([3.0, 3.0])
    assert pre_dispatch(case).ranges == {}
    assert pre_dispatch(case, {"dso": np.array([90.0, np.nan])}).ranges == {}
    assert pre_dispatch(case, {"dso": np.array([np.nan, 70.0])}).ranges == {
        "dso": PriceRange(last_round=[0.0, -20.0])
    }


def test_the_range_of_the_longest_horizon_fits_a_header():
    case = grid_with(np.random.default_rng(0).uniform(0.5, 2, 672))
    prices, _, ranges = pre_dispatch(case, {"dso": np.linspace(-1234.56, 1234.56, 672)})
    call = make_call(case, "dso", round_id="r", prices=prices["dso"], price_range=ranges["dso"])
    body, additions = call.for_any_peer()
    assert "price_range" not in body and len(json.loads(additions)["price_range"]["shifts"]) == 9
    assert len(additions) < 5000


def test_steps_without_their_ends_are_refused():
    with pytest.raises(ValidationError, match="0 lists for 2 steps"):
        PriceRange(shifts=[[0.0], [5.0]])


def test_the_range_leads_a_large_fleet_to_the_joint_optimum():
    units = [
        turbine(f"gt-{k}", p_max_mw=1.0, price=25.0 + 9 * k, ramp_mw_per_hour=0.1 + 0.1 * (k % 4))
        for k in range(7)
    ]
    stores = [battery(f"b{k}", energy_mwh=1.0 + k, initial_mwh=1.0 * k) for k in range(3)]
    case = feeder(network([0, 3], [(0, 1)]), {"load": [1] * 6}, generator=units, storage=stores)
    federation = FederationCase(grid_with([0.7, 1.4, 0.9, 1.6, 1.1, 0.6]), (case,))
    blind = run_round(federation, prices=pre_dispatch(federation.tso).prices).round.total_cost
    assert run_round(federation).round.total_cost == approx(joint_optimum(federation), abs=0.05)
    assert blind > joint_optimum(federation) + 0.5
