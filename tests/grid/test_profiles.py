"""Messy profiles give the clean file's result, or a message that names the cause."""

import zipfile
from datetime import UTC, datetime, timedelta

import openpyxl
import pytest

from tests.grid.samples import LOAD, PROFILES, START, SUN, changed, refusal, saved, table
from tieline.grid import Clock, Horizon, read_profiles

HEADER, *ROWS = PROFILES.splitlines(keepends=True)
GERMAN = PROFILES.replace(",", ";").replace(".", ",")
HOUR = timedelta(hours=1)


@pytest.fixture
def read(tmp_path):
    def read(content, clock=None, wanted=("load", "sun")):
        return read_profiles(saved(tmp_path / "p.csv", content), clock, wanted)

    return read


def assert_clean(profiles):
    assert profiles.horizon == (START, 4, 1.0)
    assert (profiles["load"].tolist(), profiles["sun"].tolist()) == (LOAD, SUN)


MESSY = {
    **{e: PROFILES.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": ("Prévision\n" + PROFILES).encode("cp1252"),
    "crlf": PROFILES.replace("\n", "\r\n"),
    "cr": PROFILES.replace("\n", "\r"),
    **{f"separator {s!r}": PROFILES.replace(",", s) for s in (";", "\t", "|", "  ", " , ")},
    "decimal comma": GERMAN,
    "quoted decimal comma": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "excel separator line": "sep=;\n" + GERMAN,
    "letter case": PROFILES.upper(),
    "title": "Forecast, by time, of 23 June\nDate,2021-06-22\n,,\n\n" + PROFILES,
    "empty rows": PROFILES.replace("\n", "\n\n,,\n"),
    "empty columns": "".join(f",{line[:-1]},,\n" for line in (HEADER, *ROWS)),
    "units and total": "".join([HEADER, ",pu,pu\n", *ROWS, "Total,3.45,0.875\n"]),
    "remarks": changed(PROFILES, ("sun", "sun,remark"), ("0.25", "0.25,cloudy")),
    "newest first": "".join([HEADER, *ROWS[::-1]]),
    "unnamed index": changed(PROFILES, ("time", "")),
    "full-width digits": changed(PROFILES, ("0.7", "\uff10\uff0e\uff17")),
    "date and time apart": table(spelling="%d.%m.%Y,%H:%M").replace("time", "Date,Time"),
    "serial days": table([f"{44370 + hour / 24:.6f}" for hour in range(10, 14)]),
    "intervals": table([f"23.06.2021 {h}:00 - 23.06.2021 {h + 1}:00" for h in range(10, 14)]),
    **{
        spelling: table(spelling=spelling)
        for spelling in (
            *("%Y-%m-%d %H:%M:%S.000", "%Y/%m/%d %H:%M", "%Y%m%dT%H%M", "%Y%m%d%H"),
            *("%d.%m.%Y %H:%M", "%d/%m/%y %H:%M", "%m/%d/%Y %I:%M %p", "%d-%m-%Y %H:%M"),
            *("%d %b %Y %H:%M", '"%B %d, %Y %I %p"', "%d-%b-%y %H:%M", "%Y年%m月%d日 %H:%M"),
        )
    },
}


@pytest.mark.parametrize("form", MESSY)
def test_a_messy_file_gives_the_clean_result(read, form):
    assert_clean(read(MESSY[form]))


@pytest.mark.parametrize(("name", "page"), [("солнце", "cp1251"), ("太陽光", "cp932")])
def test_the_code_page_is_the_one_that_spells_the_wanted_names(read, name, page):
    assert read(PROFILES.replace("sun", name).encode(page), wanted=[name])[name].tolist() == SUN


def test_a_name_may_be_written_as_words(read):
    assert read(PROFILES.replace("sun", "Solar A"))["solar_a"].tolist() == SUN


def workbook(path, *titles):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the time series"])
    for title in titles:
        sheet = book.create_sheet(title)
        for row in (["Forecast"], [], [None, "Time", "Load", "Sun"]):
            sheet.append(row)
        for k in range(4):  # Filling a column down leaves times a little short.
            sheet.append([None, START + k * HOUR - timedelta(milliseconds=3), LOAD[k], SUN[k]])
    book.save(path)
    return path


def test_a_workbook_gives_the_clean_result(tmp_path):
    assert_clean(read_profiles(workbook(tmp_path / "p.xlsx", "Day")))


def test_two_sheets_of_profiles_are_ambiguous(tmp_path):
    assert "'Mon', 'Tue'" in refusal(read_profiles, workbook(tmp_path / "p.xlsx", "Mon", "Tue"))


def test_a_workbook_that_unpacks_too_far_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "p.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        book.writestr("xl/sharedStrings.xml", bytes(101_000_000))
    assert "limit of 100 MB" in refusal(read_profiles, tmp_path / "p.xlsx")


def test_too_many_rows_are_refused(read):
    assert "limit of 40,000 rows" in refusal(read, HEADER + ROWS[0] * 40_000)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (changed(PROFILES, ("T13", "T15")), "line 5: gap in the times: 2 period(s) missing from"),
        (changed(PROFILES, ("T13", "T12")), "line 5: duplicate time"),
        (changed(PROFILES, ("T13:00", "T13:20")), "not a whole number of 60-minute periods"),
        (changed(PROFILES, ("T13:00", "T13:00Z")), "a UTC offset or none"),
        (changed(PROFILES, ("06-23T13", "23-06T13")), "line 5: '2021-23-06T13:00' is not a time"),
        (changed(PROFILES, ("0.85", "")), "line 3, column 'load': the cell is empty"),
        (changed(PROFILES, ("0.85", "nan")), "'nan' is not a number"),
        (changed(PROFILES, ("0.85", "85 %")), "is in percent"),
        (changed(PROFILES, ("load", "Load (%)")), "is in percent"),
        ("".join([HEADER, ",%,%\n", *ROWS]), "is in percent"),
        (changed(PROFILES, ("0.85", "0,85")), "line 3: has 4 cells"),
        (changed(GERMAN, ("1,0", "1.000")), "'1.000' is ambiguous"),
        (changed(PROFILES, ("sun", "LOAD")), "two columns are called 'LOAD'"),
        (table(spelling="03/04/2021 %H:%M"), "the day or the month"),
        (HEADER, "needs a header"),
        ("".join(ROWS), "needs a header"),
        (b"\xd0\xcf\x11\xe0 old Excel", "save it as .xlsx"),
        (b"PK\x03\x04 cut short", "is not an Excel workbook"),
    ],
    ids=lambda value: value if len(value) < 50 else "",
)
def test_a_fault_is_named(read, content, message):
    assert message in refusal(read, content)


def test_faults_in_cells_and_times_are_listed_together(read):
    text = changed(PROFILES, ("0.85", ""), ("0.5", "x"), ("T13", "T15"))
    assert len(refusal(read, text).splitlines()) == 3


@pytest.mark.parametrize(("order", "month"), [("day-first", 4), ("month-first", 3)])
def test_date_order_settles_an_ambiguous_date(read, order, month):
    profiles = read(table(spelling="03/04/2021 %H:%M"), Clock(date_order=order))
    assert profiles.starts[0].month == month


def test_the_next_day_settles_an_ambiguous_date(read):
    times = ["03/04/2021 23:00", "03/04/2021 24:00", "03/05/2021 01:00"]
    assert read(table(times)).starts[1] == datetime(2021, 3, 5)


@pytest.mark.parametrize("minutes", [15, 20, 30, 60])
def test_period_hours_must_be_the_step_of_the_rows(read, minutes):
    text = table([(START + k * timedelta(minutes=minutes)).isoformat() for k in range(8)])
    assert read(text, Clock(minutes / 60)).period_hours == read(text).period_hours == minutes / 60
    assert f"{minutes} minutes apart, but period_hours is 2" in refusal(read, text, Clock(2.0))


@pytest.mark.parametrize("times", [["1", "2", "3"], ["0:00", "1:00", "2:00"]])
def test_times_without_a_date_are_noted(read, times):
    profiles = read(table(times))
    assert profiles.horizon == (datetime(2000, 1, 1), 3, 1.0)
    assert "no date" in profiles.notes[0]


def local_day(date, hours, minutes=(0,)):
    return table([f"{date} {hour:02}:{minute:02}" for hour in hours for minute in minutes])


SHORT, LONG = [0, 1, *range(3, 24)], [0, 1, 2, *range(2, 24)]


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
@pytest.mark.parametrize("minutes", [(0,), (0, 15, 30, 45)])
@pytest.mark.parametrize(("date", "hours"), [("2021-03-28", SHORT), ("2021-10-31", LONG)])
def test_days_of_23_and_25_hours(read, date, hours, minutes, zone):
    profiles = read(local_day(date, hours, minutes), Clock(timezone=zone))
    periods = len(hours) * len(minutes)
    assert profiles["load"].tolist() == (LOAD * 25)[:periods]
    steps = [(start - profiles.starts[0]) / HOUR for start in profiles.starts]
    assert steps == [k / len(minutes) for k in range(periods)]
    assert bool(profiles.notes) == (zone is None)


def test_offsets_tell_the_repeated_hour_apart(read):
    times = ["01:00+02:00", "02:00 CEST", "02:00 UTC+1", "02:00Z"]
    starts = read(table([f"2021-10-31 {time}" for time in times])).starts
    assert starts == tuple(datetime(2021, 10, 30, 23, tzinfo=UTC) + k * HOUR for k in range(4))


def test_an_odd_hour_is_a_fault_when_no_clocks_change(read):
    assert "gap" in refusal(read, local_day("2021-06-23", SHORT))
    assert "duplicate" in refusal(read, local_day("2021-06-23", LONG))
    assert "duplicate" in refusal(read, local_day("2021-03-28", LONG))
    assert "gap" in refusal(read, local_day("2021-03-28", SHORT), Clock(timezone="Asia/Tokyo"))
    berlin = Clock(timezone="Europe/Berlin")
    assert "skip" in refusal(read, local_day("2021-03-28", range(24)), berlin)


def test_horizons_say_how_they_differ():
    day, summer = Horizon(START, 24, 1.0), datetime.fromisoformat("2021-06-23T10:00+02:00")
    assert day.difference(day._replace(start=summer)) is None
    assert day._replace(start=summer.astimezone(UTC)).difference(day._replace(start=summer)) is None
    assert Horizon(START + HOUR, 96, 0.25).difference(day) == (
        "starts at 2021-06-23T11:00:00, not 2021-06-23T10:00:00 and has periods of 15 minutes, "
        "not 60 and has 96 periods, not 24"
    )


def test_a_file_that_is_read_again_is_as_it_is_now(tmp_path):
    file = tmp_path / "profiles.csv"
    for text, share in (("0.5", 0.5), ("0.5", 0.5), ("0.7", 0.7)):
        file.write_text(f"time,load\n2020-04-03T00:00,{text}\n")
        load = read_profiles(file)["load"]
        assert load.tolist() == [share]
        load[:] = 9
