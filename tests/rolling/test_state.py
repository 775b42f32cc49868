"""Where a round starts: an earlier round's schedule, or a newer measurement."""

import numpy as np
import pytest
from pytest import approx

from tests.model.federations import changed, random_federation
from tests.model.test_random_federations import checked_round
from tests.rolling.conftest import read, refusal
from tests.services.tiny import BATTERY, SOLAR, TURBINE, at
from tieline.client import Bid, DerMeasurement, DsoClient, UnitMeasurement


def cost_by_period(site, done):
    return np.add(
        read(site.tso, done, "dispatch")["cost_usd"], read(site.north, done, "delivery")["cost_usd"]
    )


def started(service, done, unit):
    own = service.api.starting_values(done.id)[unit]
    return own.source, own.value


@pytest.mark.parametrize("bid", [Bid(), Bid(initial_mwh=0.9)])
@pytest.mark.sweep
def test_a_round_from_any_period_costs_the_earlier_ones_remainder(site, bid):
    site.north.api.submit_bid(BATTERY, bid)
    whole = site.run(offer="exact")
    costs = cost_by_period(site, whole)
    assert costs.sum() == approx(whole.total_cost)
    assert np.ptp(site.north.api.setpoints(BATTERY).energy_mwh) > 0.5
    free = 0
    for k in range(1, 12):
        rest = site.run(offer="exact", after=whole.id, start=at(k))
        assert (rest.status, rest.total_cost) == ("complete", approx(costs[k:].sum(), rel=1e-9))
        free += abs(site.run(start=at(k)).total_cost - rest.total_cost) > 1
    assert free > 3  # The starting state does bind.


@pytest.mark.parametrize(
    ("physics", "offer"), [("linear", "exact"), ("linear", "interface"), ("ac", "auto")]
)
@pytest.mark.sweep
def test_no_ramp_or_store_is_broken_across_a_seam(start, case, physics, offer):
    site, after = start(case, physics=physics), None
    units, turbine, inflow, stored = [], [], [], [0.2]
    for k in range(9):
        done = site.run(offer=offer, after=after, start=at(k), periods=4)
        assert done.status == "complete"
        after, own = done.id, site.north.api.setpoints(BATTERY)
        units.append([unit["p_mw"][0] for unit in read(site.tso, done, "dispatch")["units"]])
        turbine.append(site.north.api.setpoints(TURBINE).p_mw[0])
        inflow.append(0.95 * own.charge_mw[0] - own.discharge_mw[0] / 0.95)
        stored.append(own.energy_mwh[0])
        assert own.energy_mwh[-1] == approx(0.2, abs=1e-4)  # neither drained nor ratcheted up
    assert (np.abs(np.diff(units, axis=0)) <= np.array([30, 16]) + 1e-6).all()
    assert np.abs(np.diff(turbine)).max() == approx(1, abs=1e-4)
    assert np.diff(stored) == approx(inflow, abs=1e-6)
    assert max(stored) > 0.6


@pytest.mark.parametrize(
    ("hour", "source", "period"),
    [(2, "schedule", 1), (4, "schedule", 3), (6, "end-state", 3)],
)
def test_each_operator_sees_where_its_units_started(site, hour, source, period):
    first = site.run(periods=4)
    assert started(site.tso, first, "1") == started(site.north, first, TURBINE) == ("file", None)
    done = site.run(after=first.id, start=at(hour), periods=4)
    unit_mw = read(site.tso, first, "dispatch")["units"][0]["p_mw"][period]
    assert started(site.tso, done, "1") == (source, unit_mw)
    stored = site.north.api.setpoints(BATTERY, first.id).energy_mwh[period]
    assert started(site.north, done, BATTERY) == (source, stored)


def test_a_newer_measurement_or_bid_wins_once(site):
    first, north = site.run(periods=4), site.north.api
    with DsoClient(site.north.url, north.issue_token(BATTERY)) as own:
        own.measure(BATTERY, DerMeasurement(energy_mwh=0.9))
    north.submit_bid(TURBINE, Bid(initial_mw=0))
    site.tso.api.measure(UnitMeasurement(generator=2, p_mw=45))

    second = site.run(after=first.id, start=at(1), periods=4)
    assert started(site.north, second, BATTERY) == ("measurement", 0.9)
    assert started(site.north, second, TURBINE) == ("bid", 0)
    assert started(site.tso, second, "2") == ("measurement", 45)
    assert started(site.tso, second, "1")[0] == "schedule"
    assert north.setpoints(TURBINE).p_mw[0] <= 1 + 1e-9
    assert north.setpoints(BATTERY).energy_mwh[-1] == approx(0.2)
    assert read(site.tso, second, "dispatch")["units"][1]["p_mw"][0] == approx(45 - 16)

    third = site.run(after=second.id, start=at(2), periods=4)
    sources = [north.starting_values(third.id), site.tso.api.starting_values(third.id)]
    assert {own.source for side in sources for own in side.values()} == {"schedule"}


def test_a_measurement_with_a_time_counts_from_then_until_the_schedule_is_later(site):
    first = site.run()
    for hour, mw in ((2.9, 2.0), (2.5, 1.0), (8, 3.0)):
        site.north.api.measure(TURBINE, DerMeasurement(p_mw=mw, time=at(hour)))
    found = [started(site.north, site.run(after=first.id, start=at(k)), TURBINE) for k in (2, 3, 5)]
    assert [source for source, _ in found] == ["schedule", "measurement", "schedule"]
    assert found[1][1] == 2.0
    site.north.api.clear_measurements()
    assert started(site.north, site.run(after=first.id, start=at(3)), TURBINE)[0] == "schedule"


def test_a_battery_comes_as_near_to_its_target_as_it_can(site):
    site.north.api.submit_bid(BATTERY, Bid(final_mwh=1.0))
    site.north.api.measure(BATTERY, DerMeasurement(energy_mwh=0))
    for offer in ("exact", "interface"):
        for periods, mwh in ((1, 0.475), (4, 1.0)):
            assert site.run(periods=periods, offer=offer).status == "complete"
            assert site.north.api.setpoints(BATTERY).energy_mwh[-1] == approx(mwh)


def test_a_der_that_sat_a_round_out_starts_from_idle(site):
    site.north.api.measure(BATTERY, DerMeasurement(energy_mwh=0.7))
    for der in (TURBINE, BATTERY):
        site.north.api.withdraw_bid(der)
    first = site.run(periods=4)
    for der in (TURBINE, BATTERY):
        site.north.api.submit_bid(der, Bid())
    done = site.run(after=first.id, start=at(2))
    assert [started(site.north, done, der)[1] for der in (TURBINE, BATTERY)] == [0, 0.7]


@pytest.mark.parametrize(
    ("side", "path", "body", "says"),
    [
        ("tso", "", {"generator": 3, "p_mw": 1}, "row 3 of the network is no generator"),
        ("tso", "", {"generator": 2, "p_mw": 85}, "outside the generator's range, 0 to 80"),
        ("north", f"ders/{TURBINE}/", {"p_mw": 3.2}, "outside the DER's range, 0 to 3"),
        ("north", f"ders/{TURBINE}/", {"p_mw": -1}, "p_mw"),
        ("north", f"ders/{BATTERY}/", {"p_mw": 0.1}, "give energy_mwh alone"),
        ("north", f"ders/{BATTERY}/", {"energy_mwh": 0.1, "time": 2}, "must be a time"),
        ("north", f"ders/{SOLAR}/", {"p_mw": 0.1}, "no state to measure"),
        ("north", "ders/other/", {"p_mw": 0.1}, "no such DER"),
    ],
)
def test_a_bad_measurement_changes_nothing(site, side, path, body, says):
    service = getattr(site, side)
    assert says in refusal(service.http.post(f"/v1/{path}measurements", json=body))
    assert service.api.measurements() == []


def with_targets(seed):
    """Batteries that must end fuller or may end emptier, each within its reach."""
    federation, rng = random_federation(seed, batteries=2), np.random.default_rng(seed)
    (case,) = federation.dsos
    reach_h = 0.5 * case.profiles.periods * case.profiles.period_hours
    stores = [
        own.model_dump()
        | {
            "final_mwh": min(
                rng.uniform(0, own.energy_mwh), own.initial_mwh + own.power_mw * reach_h
            )
        }
        for own in case.config.storage
    ]
    return federation._replace(dsos=(changed(case, storage=stores),))


@pytest.mark.parametrize("seed", range(14))
@pytest.mark.sweep
def test_offers_of_both_kinds_keep_an_end_target(seed):
    assert checked_round(with_targets(seed), seed, offer="exact")[1] == approx(0, abs=1e-3)
    checked_round(with_targets(seed), seed, offer="interface")
