"""Time series laid out as public sources export them. The values are made up."""

from datetime import datetime, timedelta

import pytest
from pytest import approx

from tests.grid.samples import DSO, changed, refusal, saved, saved_case
from tieline.grid import Clock, load_dso, read_profiles

LONDON = Clock(0.5, "Europe/London")


@pytest.fixture
def read(tmp_path):
    def read(header, times, clock=None, below=""):
        rows = [
            f"{time},{k / 1000}" if "," not in time[-1:] else time for k, time in enumerate(times)
        ]
        return read_profiles(
            saved(tmp_path / "p.csv", "\n".join([f"{header},load", *rows, below])), clock
        )

    return read


def at(text):
    return datetime.fromisoformat(text)


def numbered(days, first=1):
    return [f"{date},{first + k}" for date, count in days.items() for k in range(count)]


def hourly(spelling, count=4, start=datetime(2024, 6, 12)):
    return [(start + timedelta(hours=k)).strftime(spelling) for k in range(count)]


NSRDB = "Source,Location ID,Time Zone,Local Time Zone\nNSRDB,1234,-7,-7\nYear,Month,Day,Hour,Minute"
MTU = [
    "27/10/2024 00:00:00 - 27/10/2024 01:00:00",
    "27/10/2024 01:00:00 - 27/10/2024 02:00:00 (CEST)",
    "27/10/2024 02:00:00 (CEST) - 27/10/2024 02:00:00 (CET)",
    "27/10/2024 02:00:00 (CET) - 27/10/2024 03:00:00",
    "27/10/2024 03:00:00 - 27/10/2024 04:00:00",
]
LAYOUTS = {
    "ENTSO-E in UTC": (
        "Time (UTC)",
        hourly("%d.%m.%Y %H:%M - %d.%m.%Y %H:59"),
        "2024-06-12T00:00Z",
        1,
    ),
    "ENTSO-E's repeated hour": ("MTU (CET/CEST)", MTU, "2024-10-27T00:00+02:00", 1),
    "ENTSO-E's day first": (
        "MTU (EET/EEST),Area",
        hourly("%d/%m/%Y %H:%M,GR"),
        "2024-06-12T00:00+03:00",
        1,
    ),
    "an offset in the header": (
        "Datetime (UTC+05:30)",
        hourly("%Y-%m-%d %H:%M"),
        "2024-06-12T00:00+05:30",
        1,
    ),
    "CET all year": (
        "Time (CET)",
        hourly("%Y-%m-%d %H:%M", start=datetime(2024, 3, 31)),
        "2024-03-31T00:00+01:00",
        1,
    ),
    "hours from 1": ("Date,Hour", numbered({"2024-06-12": 24}), "2024-06-12T00:00", 1),
    "hours from 0": ("Date,Hour", numbered({"2024-06-12": 24}, 0), "2024-06-12T00:00", 1),
    "hour ending": ("Date,Hour Ending", numbered({"06/23/2024": 5}), "2024-06-23T00:00", 1),
    "times to 24:00": (
        "Date,Time",
        [f"12.06.2024,{h:02}:00" for h in range(1, 25)],
        "2024-06-12T00:00",
        1,
    ),
    "only ends": ("Interval End", hourly("%Y-%m-%d %H:%M"), "2024-06-11T23:00", 1),
    "ranges": (
        "time",
        [f"2024-06-12 {h:02}:00-{h + 1:02}:00" for h in range(6, 24)],
        "2024-06-12T06:00",
        1,
    ),
    "offsets": ("time", hourly("%Y-%m-%d %H:%M-02:00"), "2024-06-12T00:00-02:00", 1),
    "settlement periods": ("Date,Period", numbered({"2024-06-12": 48}), "2024-06-12T00:00", 0.5),
    "some of them": (
        "settlementDate,settlementPeriod",
        numbered({"2024-06-12": 5}),
        "2024-06-12T00:00",
        0.5,
    ),
    "NESO": (
        "SETTLEMENT_DATE,SETTLEMENT_PERIOD",
        numbered({"12-JUN-2024": 48, "13-JUN-2024": 7}),
        "2024-06-12T00:00",
        0.5,
    ),
    "Elexon": (
        "PublishTime,StartTime,SettlementDate",
        hourly("2024-06-13T09:00:00Z,%Y-%m-%dT%H:%M:00Z,%Y-%m-%d"),
        "2024-06-12T00:00Z",
        1,
    ),
    "RTS-GMLC": (
        "Year,Month,Day,Period",
        numbered({"2020,6,12": 24, "2020,6,13": 24}),
        "2020-06-12T00:00",
        1,
    ),
    "its real time": (
        "Year,Month,Day,Period",
        numbered({"2020,6,12": 288, "2020,6,13": 1}),
        "2020-06-12T00:00",
        1 / 12,
    ),
    "NSRDB": (NSRDB, hourly("%Y,%m,%d,%H,30"), "2024-06-12T00:00-07:00", 1),
    "PyPSA": ("snapshot", hourly("%Y-%m-%d %H:%M:%S"), "2024-06-12T00:00", 1),
    "its investment periods": (
        "period,timestep",
        hourly("2030,%Y-%m-%d %H:%M:%S"),
        "2024-06-12T00:00",
        1,
    ),
    "its counted rows": ("", ["0", "1", "2"], "2000-01-01T00:00", 1),
    "start and end": (
        "Start,End",
        hourly("%Y-%m-%dT%H:00+01:00,%Y-%m-%dT%H:59+01:00"),
        "2024-06-12T00:00+01:00",
        1,
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_gives_its_periods(read, layout):
    header, times, start, hours = LAYOUTS[layout]
    profiles = read(header, times)
    assert profiles.horizon == (at(start), len(times), approx(hours))
    assert profiles.starts[0].utcoffset() == at(start).utcoffset()
    assert profiles["load"] == approx([k / 1000 for k in range(len(times))])


def test_pvgis_is_in_utc_and_has_a_legend(read):
    legend = "\nP: PV system power (W)\nInt: 1 means reconstructed\n\nPVGIS (c) 2001-2024"
    profiles = read(
        "Latitude:\t45.000\n\ntime", hourly("%Y%m%d:%H10", 6), Clock(timezone="Europe/Rome"), legend
    )
    assert (profiles.starts[0].isoformat(), profiles.periods) == ("2024-06-12T02:00:00+02:00", 6)
    assert len(profiles.notes) == 2


@pytest.mark.parametrize("header", ["Time (CET/CEST)", "time"])
def test_only_the_hour_that_clocks_skip_may_be_empty(read, header):
    def day(date):
        return [f"{date} {hour:02}:00{',' * (hour == 2)}" for hour in range(6)]

    assert read(header, day("31.03.2024"))["load"] == approx([0, 0.001, 0.003, 0.004, 0.005])
    assert "line 4, column 'load': the cell is empty" in refusal(read, header, day("12.06.2024"))


@pytest.mark.parametrize("clock", [None, LONDON])
@pytest.mark.parametrize(
    "days",
    [
        {"2024-03-31": 46},
        {"2024-10-27": 50},
        {"2024-03-30": 48, "2024-03-31": 46, "2024-04-01": 48},
        {"2024-10-27": 50, "2024-10-28": 3},
    ],
)
def test_a_day_has_46_or_50_settlement_periods_when_the_clocks_change(read, days, clock):
    profiles = read("Date,Period", numbered(days), clock)
    assert (profiles.periods, profiles.period_hours) == (sum(days.values()), 0.5)
    assert profiles["load"].tolist() == sorted(profiles["load"])
    assert profiles.starts[0].replace(tzinfo=None) == at(min(days))


def test_periods_that_are_missing_are_not_taken_for_a_change_of_the_clocks(read):
    days = {"2024-06-11": 48, "2024-06-12": 46, "2024-06-13": 48}
    assert "2 period(s) missing" in refusal(read, "Date,Period", numbered(days))


def test_an_ambiguous_layout_names_the_key_that_settles_it(read):
    morning, marks = numbered({"2024-06-12": 6}), {"start": 1, "end": 0}
    assert "time_marks" in refusal(read, "Date,Hour", morning)
    assert {
        m: read("Date,Hour", morning, Clock(time_marks=m)).starts[0].hour for m in marks
    } == marks
    assert "period_hours" in refusal(read, "Date,Period", morning)
    assert read("Date,Period", morning, Clock(0.25)).period_hours == 0.25
    assert "set period_hours = 0.5" in refusal(
        read, "Date,Period", numbered({"2024-06-12": 48}), Clock(1.0)
    )

    typical = ["20070131:2200", "20070131:2300", "20120201:0000"]
    assert "first_period = 2007-01-31T22:00:00" in refusal(read, "time(UTC)", typical)
    moved = read("time(UTC)", typical, Clock(first_period=at("2026-01-31T22:00")))
    assert moved.horizon == (at("2026-01-31T22:00Z"), 3, 1)


def test_a_file_in_mw_and_utc_serves_an_operator_in_its_own_zone(tmp_path):
    rows = "".join(
        f'"12.06.2024 {h}:00 - 12.06.2024 {h + 1}:00",{100 * h},0.5\n' for h in range(8, 14)
    )
    own = changed(
        DSO, ('"load"', '"Actual Total Load [MW]"'), ("[tie]", 'timezone = "Europe/Berlin"\n[tie]')
    )
    saved_case(
        tmp_path,
        {"profiles.csv": f"Time (UTC),Actual Total Load [MW],sun\n{rows}", "north.toml": own},
    )
    assert "[profile_base]" in refusal(load_dso, tmp_path / "north.toml")
    case = load_dso(
        saved(tmp_path / "north.toml", own + '[profile_base]\n"Actual Total Load [MW]" = 1000')
    )
    noon = case.over(case.calendar.window(at("2024-06-12T12:00"), 2))
    assert noon.total_load_mw == approx([3.0, 3.3])
    assert "no column 'lode'" in refusal(
        load_dso, saved(tmp_path / "north.toml", DSO + "[profile_base]\nlode = 2")
    )
