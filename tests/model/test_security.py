"""N-1 security, losses and gains, against reference optima, brute force and PYPOWER."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from pypower.api import ppoption, runpf
from pytest import approx

from tests.model.federations import (
    START,
    bundled,
    changed,
    network,
    random_federation,
    transmission,
)
from tests.model.oracle import joint_optimum
from tieline.errors import InfeasibleError
from tieline.grid import FederationCase
from tieline.grid.network.tables import DcLines
from tieline.grid.network.topology import bridges, islands
from tieline_federation.central import solve_central
from tieline_federation.local import run_round
from tieline_tso.model import clear, clearing, pre_dispatch

HOUR = timedelta(hours=1)
# USD and MWh of overload, from a separate implementation.
REFERENCE = {
    ("t14d1", 1.3): (102_440.37, 0),
    ("t14d1", 1.0): (457_258.58, 19.405),
    ("t24d3-storage", 1.3): (1_132_351.99, 0),
    ("t24d3-storage", 1.0): (1_245_229.11, 0),
    ("t118d10", 1.3): (1_728_134.64, 4.608),
    ("t118d10", 1.0): (2_246_777.87, 387.285),
}


def secure(federation, rating, **keys):
    security = {"n_minus_1": True, "emergency_rating": rating} | keys
    return federation._replace(tso=changed(federation.tso, security=security))


def outage(first, hours=1, **unit):
    return {"start": START + first * HOUR, "end": START + (first + hours) * HOUR} | unit


@pytest.mark.parametrize(
    ("name", "rating"),
    [
        key if key[0] == "t14d1" else pytest.param(*key, marks=pytest.mark.sweep)
        for key in REFERENCE
    ],
)
def test_the_reference_optima_and_overloads(name, rating):
    federation, (usd, mwh) = secure(bundled(name), rating), REFERENCE[name, rating]
    done = run_round(federation).round
    if name == "t24d3-storage":
        assert -0.01 <= done.total_cost - usd <= done.gap_bound + 0.01
    else:
        assert (done.total_cost, done.gap_bound) == approx((usd, 0), abs=0.01)
    assert done.security.overload_mwh == approx(mwh, abs=5e-4)
    assert done.security.overload_usd == approx(1000 * done.security.overload_mwh, abs=0.01)
    assert any("not N-1 secure" in warning for warning in done.warnings) == (mwh > 0)
    if name == "t14d1":
        assert solve_central(federation).total_cost == approx(usd, abs=0.01)


@pytest.mark.sweep
def test_an_ac_round_is_within_its_certificate_of_the_central_dispatch():
    federation = secure(bundled("t14d1").with_physics("ac"), 1.3)
    done, central = run_round(federation).round, solve_central(federation)
    assert (done.status, done.security.worst.loading) == ("complete", approx(1, abs=1e-5))
    assert done.total_cost <= central.total_cost + done.gap_bound + 0.01
    assert central.total_cost == approx(done.total_cost, abs=0.002 * done.saving)


def meshed(seed, dsos=2):
    """A ring with chords, a spur, a phase shifter and a second island, under seeded feeders."""
    rng, small = (
        np.random.default_rng(seed),
        random_federation(seed, turbines=1, batteries=0, dsos=dsos),
    )
    ring = [(k, (k + 1) % 6) for k in range(6)]
    ends = [*ring, (0, 3), (0, 3), tuple(rng.choice(6, 2, replace=False)), (2, 6), (7, 8), (7, 8)]
    units = [
        (0, 0, 150, 15),
        (4, 0, 30, rng.uniform(30, 90)),
        (6, 0, 9, 70),
        (7, 0, 30, 25),
        (8, 0, 9, 60),
    ]
    grid = network(
        rng.uniform(2, 14, 9), ends, units=units, references=(0, 7), base_mva=100.0,
        x_pu=rng.uniform(0.05, 0.3, len(ends)), shift_deg=np.eye(len(ends))[7] * 0.5,
        rating_mva=np.where(rng.random(len(ends)) < 0.2, np.inf, rng.uniform(9, 30, len(ends))),
    )  # fmt: skip
    links = [dict(link) | {"bus": int(rng.integers(102, 107))} for link in small.tso.config.dso]
    profiles = small.dsos[0].profiles
    keys = {"dso": links, "load": {"shed_limit": 1.0}, "thermal": {"ramp_share_per_hour": 0.6}}
    if seed % 2:
        keys["outage"] = [
            outage(0, branch=int(rng.integers(1, 10))),
            outage(1, branch=7, limit_mw=6.0),
        ]
    load = {"load": rng.uniform(0.6, 1, profiles.periods)}
    tso = transmission(grid, load, profiles.period_hours, **keys)
    lists = {"outages": (1, 2, 7, 8, 12), "branches": (1, 3, 6, 7, 8)} if seed % 4 == 2 else {}
    return secure(small._replace(tso=tso), (0.9, 1.0, 1.25)[seed % 3], overload_cost=400.0, **lists)


@pytest.mark.parametrize("seed", range(10))
def test_a_copy_of_the_network_for_each_outage_gives_the_same_optimum(seed):
    federation = meshed(seed)
    done, best_usd = run_round(federation, offer="exact").round, joint_optimum(federation)
    assert (done.total_cost, solve_central(federation).total_cost) == approx(
        (best_usd,) * 2, rel=1e-7
    )
    assert done.gap_bound == approx(0, abs=1e-3)
    is_binding = best_usd > joint_optimum(federation.with_n_minus_1(False)) + 1
    assert is_binding == (seed not in (2, 8))
    is_spur_listed = 10 in [branch.row for branch in done.security.splitting_outages]
    assert is_spur_listed == (federation.tso.config.security.outages is None)
    if done.saving is not None:
        assert done.saving >= -1e-6 and sum(done.gains.values()) == approx(done.saving)


def test_the_decomposition_holds_it_too(monkeypatch):
    monkeypatch.setattr(clearing, "MANY_OFFERS", 1)
    monkeypatch.setattr(clearing, "_whole", lambda given: None)
    federation = meshed(3, dsos=6)
    assert run_round(federation, offer="exact").round.total_cost == approx(
        joint_optimum(federation), rel=1e-7
    )


@pytest.mark.parametrize("seed", range(4))
def test_a_nodal_price_is_the_cost_of_more_load_there(seed):
    tso = meshed(seed).tso
    links, periods = tso.config.dso, tso.profiles.periods

    def cost_usd(mw):
        cleared = clear(tso, {}, {links[0].id: [mw] * periods, links[1].id: [0] * periods})
        return cleared.totals.total_cost + cleared.overload_usd

    less, more = (
        (cost_usd(mw) - cost_usd(0)) / mw / tso.profiles.period_hours for mw in (-0.01, 0.01)
    )
    at_zero = changed(tso, dso=[dict(link) | {"fallback_mw": 0.0} for link in links])
    for prices in (clear(at_zero, {}).tie_prices, pre_dispatch(at_zero).prices):
        assert less - 1e-3 <= sum(prices[links[0].id]) <= more + 1e-3


@pytest.mark.parametrize("seed", range(5))
def test_a_bridge_is_a_branch_whose_loss_splits_an_island(seed):
    ends = [(a, b) for a, b in np.random.default_rng(seed).integers(0, 20, (22, 2)) if a != b]
    grid = network([0.0] * 20, ends + ends[:1])
    each = np.arange(len(grid.branches))
    splits = [islands(replace(grid, branches=grid.branches.take(each != k))).max() for k in each]
    assert bridges(grid).tolist() == (np.array(splits) > islands(grid).max()).tolist()


def test_the_manuals_example():
    federation = bundled("t2d2-secure")
    plain, done = run_round(federation.with_n_minus_1(False)), run_round(federation)
    assert (plain.round.security.worst.loading, plain.round.security.worst.period) == (1.125, 2)
    assert (plain.round.total_cost, plain.round.warnings) == (approx(2916), [])
    assert done.clearing.tie_mw == {"east": approx([1.6, 1.2, -2]), "west": approx([1.6, 1.8, 0])}
    assert done.clearing.prices[2] == approx([20, 60, 80])
    assert (done.round.total_cost, done.round.independent_cost) == approx((3220, 3774))
    # Alone, each imports 1.8 and 2 MWh at the peaker's price of 150.
    east, west = 150 * 3.8 - (60 * 1.8 + 240 - 160), 150 * 3.8 - (60 * 1.8 + 160)
    assert done.round.gains == approx({"tso": 554 - east - west, "east": east, "west": west})


def test_a_dc_line_relieves_a_contingency():
    tso = bundled("t2d2-secure").tso
    with_line = replace(tso.network, dc_lines=DcLines.of([(0, 0, 1, 0, 1.5, 0, 0)]))
    cleared = clear(replace(tso, network=with_line), {})
    assert (cleared.dc_lines[0].flow_mw[2], cleared.units[1].p_mw[2]) == approx((1.5, 0.5))


def left_to_the_slack_mwh(case, cleared):
    """PYPOWER's AC flow of each period, in which every unit's bus holds 1 pu."""
    grid, left_mwh = case.network, 0.0
    buses, lines, units = grid.buses, grid.branches, grid.generators
    bus, gen, branch = (
        np.zeros((len(buses), 13)),
        np.zeros((len(units), 21)),
        np.zeros((len(lines), 13)),
    )
    bus[:, 0], bus[:, 1], bus[:, 6:8] = np.arange(len(buses)), 1, 1
    bus[units.bus, 1], bus[grid.reference, 1] = 2, 3
    bus[:, 4:6] = np.c_[buses.shunt_mw, buses.shunt_mvar]
    gen[:, 0], gen[:, 3:8] = units.bus, [1e4, -1e4, 1, 100, 1]
    branch[:, :5] = np.c_[lines.from_bus, lines.to_bus, lines.r_pu, lines.x_pu, lines.charging_pu]
    branch[:, 8:11] = np.c_[lines.tap, lines.shift_deg, np.ones(len(lines))]
    for t, load_mva in enumerate(case.load_mva):
        bus[:, 2:4], gen[:, 1] = (
            np.c_[load_mva.real, load_mva.imag],
            [u.p_mw[t] for u in cleared.units],
        )
        given = [(plant.bus, plant.p_mw) for plant in cleared.renewables] + [
            *cleared.shed_mw.items()
        ]
        for number, mw in given + [
            (k.bus, np.negative(cleared.tie_mw[k.id])) for k in case.config.dso
        ]:
            bus[grid.bus_index(number), 2] -= mw[t]
        tables = {"baseMVA": grid.base_mva, "bus": bus, "gen": gen, "branch": branch}
        solved, converged = runpf({"version": "2"} | tables, ppoption(VERBOSE=0, OUT_ALL=0))
        assert converged
        left_mwh += abs(solved["gen"][:, 1].sum() - gen[:, 1].sum())
    return left_mwh


@pytest.mark.parametrize(
    "name",
    ["t14d1", *(pytest.param(n, marks=pytest.mark.sweep) for n in ("t24d3-storage", "t118d10"))],
)
def test_losses_leave_little_to_the_slack(name):
    plain = bundled(name)
    lossy = plain._replace(tso=changed(plain.tso, model={"losses": True}))
    result = run_round(lossy)
    before_mwh = left_to_the_slack_mwh(plain.tso, clear(plain.tso, result.offers))
    after_mwh = left_to_the_slack_mwh(plain.tso, result.clearing)
    assert after_mwh <= 0.15 * before_mwh
    assert result.round.losses_mwh == approx(before_mwh, rel=0.15)
    if name == "t14d1":
        assert solve_central(lossy).total_cost == approx(result.round.total_cost, rel=1e-6)


def test_losses_burn_no_power_at_a_negative_price():
    grid = network([0.0, 40.0], [(0, 1)], base_mva=100.0, r_pu=0.05)
    wind = {"id": "wind", "bus": 101, "capacity_mw": 100.0, "profile": "load", "curtail_cost": 60.0}
    cleared = clear(
        transmission(grid, {"load": [1.0]}, renewable=[wind], model={"losses": True}), {}
    )
    assert cleared.prices[101] == approx([-60])
    assert cleared.losses_mw == approx([0.05 * cleared.lines[0].flow_mw[0] ** 2 / 100], rel=1e-3)


def test_nodal_settlement_leaves_no_dso_worse_off_at_a_price_that_it_cannot_move():
    small = random_federation(1, turbines=2, batteries=0)
    grid = network([50.0], [], units=[(0, 0, 200, 7.92)])
    links = [dict(link) | {"bus": 101} for link in small.tso.config.dso]
    profiles, gains = small.dsos[0].profiles, {}
    for settlement in ("exchange", "nodal"):
        tso = transmission(
            grid,
            {"load": profiles["load"]},
            profiles.period_hours,
            dso=links,
            exchange_price=60.0,
            settlement=settlement,
        )
        done = run_round(FederationCase(tso, small.dsos)).round
        gains[settlement] = [done.gains["tso"], done.gains["dso-0"]]
    assert gains["exchange"][1] < -1 and done.saving > 1
    assert gains["nodal"] == approx([0, done.saving], abs=1e-6)


TWO_CIRCUITS = network([0.0, 50.0], [(0, 1)] * 2, units=[(0, 20, 100, 20)], rating_mva=40.0)


@pytest.mark.parametrize(
    ("keys", "load", "said"),
    [
        (
            {"outage": [outage(1, branch=1)]},
            [1, 1, 1],
            "in period 2 of 3: a line rating cannot be met. At 2026-01-05T01:00:00 "
            "branch 2 (bus 101 "
            "to 102) would carry 10.00 MW above its limit of 40 MW. Any one of these "
            "would cure it: "
            "withdraw the outage of branch 1 from 2026-01-05T01:00:00; raise shed_limit "
            "under [load], "
            "to shed up to 10.00 MW; raise the rating of branch 2 by 10.00 MW.",
        ),
        (
            {"thermal": {"ramp_share_per_hour": 0.1}},
            [1, 1, 0.5],
            "At 2026-01-05T02:00:00 generator 1 (bus 101) would have to fall 15.00 MW "
            "more than its ramp",
        ),
        (
            {"outage": [outage(2, generator=1, limit_mw=45.0)]},
            [1, 1, 1],
            "5.00 MW are lacking. Any one of these would cure it: withdraw the outage of "
            "generator 1",
        ),
        (
            {"dso": [{"id": "d", "bus": 102, "import_mw": 9.0, "export_mw": 9.0}]},
            [1, 0.3, 1],
            "5.00 MW are left over, while generator 1 (bus 101) still gives 20.00 MW. Any one of "
            "these would cure it: move the tie of d up to 5.00 MW",
        ),
    ],
)
def test_a_grid_that_cannot_be_cleared_says_why_and_what_would_cure_it(keys, load, said):
    with pytest.raises(InfeasibleError) as caught:
        clear(transmission(TWO_CIRCUITS, {"load": load}, **keys), {})
    assert said in str(caught.value)
