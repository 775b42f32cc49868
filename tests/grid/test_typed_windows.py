"""Windows as people type them."""

import re
import tomllib
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from pytest import approx

from tests.grid.samples import DSO, TSO, changed, refusal, saved_case, table
from tieline.grid import load_dso, load_federation, load_tso
from tieline_federation.local import run_round

BERLIN = ZoneInfo("Europe/Berlin")


@pytest.fixture
def depot(tmp_path):
    def depot(windows, keys="", first="2021-06-23T00:00", hours=48):
        start = datetime.fromisoformat(first).replace(tzinfo=BERLIN).astimezone(UTC)
        times = [(start + timedelta(hours=k)).astimezone(BERLIN).isoformat() for k in range(hours)]
        device = f'[[flexible_load]]\nid = "ev"\nbus = 20\np_max_mw = 0.6\nwindows = [{windows}]\n'
        own = changed(DSO, ("[tie]", f"{keys}\n[tie]")) + device
        return load_dso(
            saved_case(tmp_path, {"north.toml": own, "profiles.csv": table(times)}) / "north.toml"
        )

    return depot


def window(start, end="2021-06-23T18:00:00", mwh=1):
    return f"{{ start = {start}, end = {end}, energy_mwh = {mwh} }},"


def drawn_mw(case, **periods):
    done = run_round(load_federation(case.file.parent).window(**periods))
    return [-mw for mw in done.deliveries["north"].setpoints["ev"].p_mw]


@pytest.mark.parametrize(
    "typed",
    [
        *("2021-06-23T13:00", "2021-06-23 13:00", '"23.06.2021 13:00"', '"6/23/2021 1:00 PM"'),
        *(
            '"23 Jun 2021 13:00"',
            '"2021-06-23 11:00 UTC"',
            '"2021062313"',
            "44370.541667",
            "1624446000",
        ),
    ],
)
def test_a_time_may_be_spelled_as_in_profiles(depot, typed):
    [own] = depot(window(typed)).config.flexible_load[0].windows
    assert (own.start, own.hours) == (datetime(2021, 6, 23, 13, tzinfo=BERLIN), 5)


def test_an_outages_times_may_be_too(tmp_path):
    outage = '[[outage]]\nbranch = 1\nstart = "23.06.2021 11:00"\nend = "23.06.2021 24:00"'
    [own] = load_tso(saved_case(tmp_path, {"tso.toml": TSO + outage}) / "tso.toml").config.outage
    assert (own.start, own.end) == (datetime(2021, 6, 23, 11), datetime(2021, 6, 24))


@pytest.mark.parametrize("typed", ['"soon"', "13", '"06/07/2021 13:00"'])
def test_the_time_that_a_message_suggests_is_valid_toml(depot, typed):
    message = refusal(depot, window(typed, "2021-08-01T00:00:00"))
    assert "flexible_load['ev'].windows[1].start: " in message
    suggested = re.search(r"\d{4}-\d\d-\d\dT[\d:]+", message)[0]
    assert isinstance(tomllib.loads(f"a = {suggested}")["a"], datetime)


def test_date_order_settles_a_windows_date(depot):
    case = depot(window('"06/07/2021 13:00"', '"06/07/2021 18:00"'), 'date_order = "month-first"')
    assert case.config.flexible_load[0].windows[0].start.month == 6
    assert "windows[1] lies wholly outside the profiles" in case.all_notes[0]


@pytest.mark.parametrize(
    "night", [('"22:00"', '"06:00"'), ("22:00", "06:00:00"), ('"10 PM"', '"6:00"')]
)
def test_a_daily_window_is_met_each_night(depot, night):
    mw = drawn_mw(depot(window(*night, 3)), periods=30)
    assert [sum(mw[:6]), max(mw[6:22]), sum(mw[22:])] == approx([3, 0, 3], abs=1e-6)


def test_a_window_with_dates_replaces_that_nights(depot):
    case = depot(window("22:00", "06:00", 3) + window("2021-06-23T23:00", "2021-06-24T02:00", 1))
    mw = drawn_mw(case, start=datetime(2021, 6, 23, 12), periods=20)
    assert [sum(mw), sum(mw[11:14])] == approx([1, 1], abs=1e-6)


def test_daily_windows_are_checked(depot):
    assert "overlap" in refusal(depot, window("22:00", "06:00") + window("05:00", "07:00"))
    assert "gives 1.2 MWh in 2 h" in refusal(depot, window('"22:00"', '"24:00"', 2))
    assert "windows[1].end: " in refusal(depot, window("22:00"))


@pytest.mark.parametrize(("first", "hours"), [("2024-10-26T20:00", 9), ("2024-03-30T20:00", 7)])
def test_a_daily_window_follows_the_clocks(depot, first, hours):
    mw = drawn_mw(depot(window("22:00", "06:00", 4.2), first=first, hours=14))
    assert (sum(mw[2 : 2 + hours]), sum(mw)) == approx((4.2, 4.2), abs=1e-6)


def test_a_window_over_a_change_of_the_clocks_has_its_true_length(depot):
    autumn = window("2024-10-27T00:20:00", "2024-10-27T03:40:00", 2.6)
    assert sum(drawn_mw(depot(autumn, first="2024-10-27T00:00", hours=6))) == approx(2.6)
    assert "gives 2 MWh in 3.33333 h" in refusal(depot, autumn.replace("10-27", "06-27"))
