"""A round picks its periods from data of any length, zone and step."""

import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pytest import approx

from tests.model.oracle import joint_optimum
from tests.rolling.conftest import refusal
from tests.services import tiny
from tests.services.processes import tieline
from tests.services.tiny import SOLAR, at
from tieline import InputError
from tieline.client import Bid, ForecastUpdate
from tieline.grid import Span, load_federation
from tieline.grid.time.span import blend

BERLIN = ZoneInfo("Europe/Berlin")


def cut_by_hand(folder, first, periods):
    """The optimum of the same case with only those rows in its file."""
    own = tiny.write_long_case(folder.with_name("cut"), ("north",))
    header, *rows = (folder / "profiles.csv").read_text().splitlines()
    (own / "profiles.csv").write_text("\n".join([header, *rows[first : first + periods]]))
    return joint_optimum(load_federation(own))


@pytest.mark.parametrize("seed", range(30))
def test_a_blend_is_the_mean_of_its_minutes(seed):
    rng = np.random.default_rng(seed)

    def drawn():
        step = int(rng.choice([5, 10, 15, 45, 60]))
        return int(rng.integers(-200, 200)), int(rng.integers(1, 12)), step

    minutes, stretches = np.full(2000, np.nan), []
    for first, count, step in (drawn() for _ in range(5)):
        values = rng.random(count)
        minutes[500 + first :][: count * step] = values.repeat(step)
        stretches.append((Span(at(first / 60), count, step / 60), values))
    first, count, step = drawn()
    means = minutes[500 + first :][: count * step].reshape(count, step).mean(axis=1)
    assert blend(stretches, Span(at(first / 60), count, step / 60)) == approx(means, nan_ok=True)


@pytest.mark.parametrize(
    ("keys", "first", "periods"),
    [({"start": at(3), "periods": 4}, 3, 4), ({"start": at(7)}, 7, 5), ({"periods": 1}, 0, 1)],
)
def test_a_window_costs_what_a_file_of_it_alone_does(site, keys, first, periods):
    done = site.run(**keys)
    assert (done.horizon.start, done.horizon.periods) == (at(first), periods)
    assert done.total_cost == approx(cut_by_hand(site.folder, first, periods))


@pytest.mark.parametrize(
    ("body", "says"),
    [
        ({"start": "2020-04-03T09:00"}, "do not cover period 1 of"),
        ({"start": "2020-04-03T20:00", "periods": 3}, "period 3 of 3, from 2020-04-03T22:00"),
        ({"start": "2020-04-03T10:30"}, "within the period that starts at 2020-04-03T10:00"),
        ({"start": 3}, "must be a time"),
        ({"start": "9999-12-31T23:00"}, "years"),
        ({"periods": 0}, "periods"),
        ({"periods": 673}, "periods"),
    ],
)
def test_a_window_outside_the_data_starts_no_round(site, body, says):
    assert says in refusal(site.tso.http.post("/v1/rounds", json=body))
    assert list(site.tso.api.rounds()) == []


@pytest.mark.parametrize(("tso_minutes", "dso_minutes"), [(60, 15), (15, 60), (30, 20)])
def test_operators_with_different_steps(start, case, tso_minutes, dso_minutes):
    for name, minutes in (("tso", tso_minutes), ("north", dso_minutes)):
        file = case / f"{name}.toml"
        tiny.write_profiles(case / f"{name}.csv", [at(k / 60) for k in range(0, 240, minutes)])
        tiny.edit(file, '"profiles.csv"', f'"{name}.csv"\nperiod_hours = {minutes / 60:.7f}')
    tiny.edit(case / "tso.toml", "per_hour = 0.2", "per_hour = 1.0")
    site = start(case)
    done = site.run(start=at(1), periods=3)
    assert (done.status, done.horizon.period_hours) == ("complete", tso_minutes / 60)
    sun = load_federation(case).dsos[0].profiles["sun"].repeat(dso_minutes)
    sun = sun[60:][: 3 * tso_minutes].reshape(3, -1).mean(axis=1)
    own = site.north.api.setpoints(SOLAR)
    assert np.add(own.p_mw, own.curtailed_mw) == approx(2 * sun)


@pytest.fixture(scope="module")
def year(tmp_path_factory):
    """The TSO has the hours of Berlin's clock, and the DSO quarter hours in UTC."""
    folder = tiny.write_long_case(tmp_path_factory.mktemp("year") / "case", ("north",))
    first = datetime(2020, 12, 31, 23, tzinfo=UTC)
    hours = [(first + timedelta(hours=k)).astimezone(BERLIN) for k in range(8760)]
    tiny.write_profiles(folder / "profiles.csv", [time.replace(tzinfo=None) for time in hours])
    tiny.write_profiles(folder / "own.csv", [first + timedelta(hours=k / 4) for k in range(35040)])
    tiny.edit(folder / "tso.toml", "exchange", 'timezone = "Europe/Berlin"\nexchange')
    tiny.edit(folder / "north.toml", '"profiles.csv"', '"own.csv"\nperiod_hours = 0.25')
    return folder


def test_a_year_with_its_days_of_23_and_25_hours(start, year):
    site = start(year)
    assert site.tso.api.grid().horizon.periods == 24
    for day, hours, offset in (("03-28", 23, "+01"), ("07-01", 24, "+02"), ("10-31", 25, "+02")):
        done = site.run(start=f"2021-{day}T00:00")
        assert (done.status, done.horizon.periods) == ("complete", hours)
        assert done.horizon.start.isoformat() == f"2021-{day}T00:00:00{offset}:00"
    same = site.run(start="2021-10-30T22:00Z")
    assert (same.horizon, same.total_cost) == (done.horizon, approx(done.total_cost))
    sun = load_federation(year).dsos[0].profiles["sun"][303 * 96 - 4 :][:100]
    own = site.north.api.setpoints(SOLAR)
    assert np.add(own.p_mw, own.curtailed_mw) == approx(2 * sun.reshape(25, 4).mean(axis=1))
    for time, says in (("2021-03-28T02:00", "skip"), ("2021-10-31T02:00", "repeat")):
        assert says in refusal(site.tso.http.post("/v1/rounds", json={"start": time}))


def test_clocks_that_change_in_no_known_zone_are_not_matched_an_hour_off(case):
    first = datetime(2021, 3, 27, tzinfo=UTC)
    times = [(first + timedelta(hours=k)).astimezone(BERLIN) for k in range(72)]
    tiny.write_profiles(case / "profiles.csv", [time.replace(tzinfo=None) for time in times])
    later = datetime(2021, 3, 29)
    assert load_federation(case).window(later, 2).dsos[0].profiles.starts[0] == later
    tiny.edit(case / "tso.toml", "exchange", 'timezone = "Europe/Berlin"\nexchange')
    federation = load_federation(case)
    assert federation.window(datetime(2021, 3, 28)).dsos[0].profiles.starts[0].hour == 0
    with pytest.raises(InputError, match=r"north\.toml: .* set 'timezone'"):
        federation.window(later)
    with pytest.raises(InputError, match="set 'timezone'"):
        federation.dsos[0].calendar.local(times[-1])


def test_forecasts_and_bids_stay_on_their_hours(site):
    north = site.north.api
    north.update_forecasts(ForecastUpdate(start=at(4), profiles={"sun": [0.5, 0.25]}))
    north.submit_bid(SOLAR, Bid(start=at(5), available_mw=[0.1, 0.2]))
    assert north.feeder().horizon.periods == 12
    north.update_forecasts(ForecastUpdate(start=at(11), profiles={"load": [1] * 3, "sun": [0] * 3}))
    assert north.feeder().horizon.span == (at(11), 3, 1)
    filed = north.forecasts(at(3), 1).profiles["sun"][0]

    site.run(start=at(3), periods=4)
    own = north.setpoints(SOLAR)
    assert np.add(own.p_mw, own.curtailed_mw) == approx([2 * filed, 1.0, 0.1, 0.2])


@pytest.mark.parametrize("names", [("load",), ("load", "sun")])
def test_a_forecast_keeps_its_utc_offset(site, names):
    body = {"start": "2020-04-03T10:00Z", "profiles": {name: [0.5] * 12 for name in names}}
    reply = site.tso.http.patch("/v1/forecasts", json=body)
    assert reply.json()["horizon"]["start"] == "2020-04-03T10:00:00Z"
    assert site.run().horizon.start == at(0).replace(tzinfo=UTC)


def test_the_commands_take_a_window(case):
    window = ("--start", "2020-04-03T13:00", "--periods", 4, "--json")
    optimum = cut_by_hand(case, 3, 4)
    assert json.loads(tieline("run", case, *window).stdout)["total_cost"] == approx(optimum)
    compared = json.loads(tieline("compare", case, *window).stdout)
    assert compared["coordinated"]["total_cost"] == approx(optimum)
    assert compared["central"]["total_cost"] == approx(optimum)
    for command in ("run", "compare", "simulate"):
        done = tieline(command, case, "--start", "2020-05-01")
        assert (done.returncode, "do not cover period 1" in done.stderr) == (2, True)


def test_check_refuses_a_case_whose_own_round_a_dso_cannot_cover(case):
    tiny.write_profiles(case / "own.csv", [at(k) for k in range(6)])
    tiny.edit(case / "north.toml", "profiles.csv", "own.csv")
    done = tieline("check", case)
    assert (done.returncode, "north do not cover period 7 of 12" in done.stderr) == (2, True)
