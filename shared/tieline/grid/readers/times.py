"""Reads the many spellings of a date and time."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from dateutil import parser

from tieline.grid.case.config import DateOrder

# The day of rows that give only a time of day or the number of a period.
UNDATED = datetime(2000, 1, 1)

_EXCEL_EPOCH = datetime(1899, 12, 30)
_DAY_AND_MONTH = re.compile(r"(?<![\d:./-])(\d{1,2})([./-]) ?(\d{1,2})\2 ?(\d{4}|\d\d)(?![\d:])")
_MIDNIGHT = re.compile(r"(?<![\d:+-])24(:00(?::00)?)(?![\d:])")
_ZONE_HOURS = {"UTC": 0, "GMT": 0, "Z": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2}
_ZONE_HOURS |= {"EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8}
_ZONE_HOURS |= {"PDT": -7, "CST": -6, "CDT": -5, "MEZ": 1, "MESZ": 2}
_PLAIN = re.compile(r"(19|2[01])\d\d-\d\d-\d\d[T ]\d\d:\d\d(:\d\d)?(Z|[+-]\d\d:\d\d)?", re.ASCII)

MEASURED_AT = re.compile(r"\d{8}:\d{4}", re.ASCII)  # PVGIS's, which is in UTC
# ENTSO-E has written "CET" for times that follow summer time, and others mean it literally.
_SEASONAL = {"WET": "Europe/Lisbon", "CET": "Europe/Brussels", "EET": "Europe/Athens"}
_SEASONAL |= {"WEST": "Europe/Lisbon", "CEST": "Europe/Brussels", "EEST": "Europe/Athens"}
_SEASONAL |= {"MEZ": "Europe/Berlin", "MESZ": "Europe/Berlin", "BST": "Europe/London"}
_SEASONAL |= {"EDT": "America/New_York", "CDT": "America/Chicago", "MDT": "America/Denver"}
_SEASONAL |= {"PDT": "America/Los_Angeles"}


def zones_named(name: str) -> tuple[tzinfo, ...]:
    """Those that a column's name can mean, as in "Time (UTC+01:00)" or "MTU (CET/CEST)"."""
    if found := re.search(r"\b[A-Z][a-z]+/[A-Za-z_/-]+", name[:100]):
        with suppress(KeyError, ValueError, OSError):
            return (ZoneInfo(found[0]),)
    if found := re.search(r"(?:UTC|GMT) ?([-+])(1[0-4]|0?\d)(?::?([0-5]\d))?", name[:100].upper()):
        offset = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        return (timezone(offset if found[1] == "+" else -offset),)
    words = re.findall(r"[A-Z]{3,}", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:100]).upper())
    seasonal = [ZoneInfo(_SEASONAL[word]) for word in words if word in _SEASONAL]
    steady = [timezone(timedelta(hours=_ZONE_HOURS[w])) for w in words if w in _ZONE_HOURS]
    return (*seasonal[:1], *steady[:1])


def depends_on_order(text: str) -> bool:
    """Whether a date may start with its day or its month. With points it starts with the day."""
    found = _DAY_AND_MONTH.search(text)
    return found is not None and found[2] != "."


def parse_time(text: str, order: DateOrder) -> datetime | None:
    """The time in a cell, to the second, or None. Of "start - end" it is the start."""
    if _PLAIN.fullmatch(text):  # A year has 35,000 of these.
        with suppress(ValueError):
            return datetime.fromisoformat(text)
    if len(text) > 100:
        return None
    text = re.split(r" [-\u2013] ", " ".join(text.split()))[0].removeprefix("'")
    text = re.sub(r"\(([A-Z]{3,4})\)$", r"\1", text)
    try:
        time = _from_number(text) or _from_words(text, order)
        time = (time + timedelta(seconds=0.5)).replace(microsecond=0)
        offset = time.utcoffset()
    except (ValueError, ArithmeticError):
        return None
    if not 1900 <= time.year <= 2200:
        return None
    return time if offset is None else time.replace(tzinfo=timezone(offset))


def _from_number(text: str) -> datetime | None:
    """A spreadsheet's count of days, or Unix time in seconds or milliseconds."""
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        minutes = round(float(text.replace(",", ".")) * 24 * 60)
        return _EXCEL_EPOCH + timedelta(minutes=minutes)
    if re.fullmatch(r"1\d{9}(000)?", text):
        return datetime.fromtimestamp(int(text[:10]), UTC)
    if MEASURED_AT.fullmatch(text):
        return datetime.strptime(text, "%Y%m%d:%H%M").replace(tzinfo=UTC)
    if re.fullmatch(r"20\d{8}", text):
        return datetime.strptime(text, "%Y%m%d%H")
    return None


def _from_words(text: str, order: DateOrder) -> datetime:
    def iso(found: re.Match[str]) -> str:
        day, mark, month, year = found.groups()
        if order == "month-first" and mark != ".":
            day, month = month, day
        return datetime(
            int(year if len(year) == 4 else "20" + year), int(month), int(day)
        ).strftime("%Y-%m-%d")

    text = _DAY_AND_MONTH.sub(iso, text, count=1)
    text, next_day = _MIDNIGHT.subn(r"00\1", text)
    text = re.sub(r"[年月]", "-", text).replace("日", " ")
    # "UTC+2" is two hours ahead, which dateutil would read the other way round.
    text = re.sub(r"(?:UTC|GMT) ?(?=[-+]\d)", "", text)
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        time = parser.parse(text, default=UNDATED, tzinfos=_zone)
        other = parser.parse(text, default=datetime(2004, 3, 3), ignoretz=True)
        given = (time.year == other.year, time.month == other.month, time.day == other.day)
        swapped = re.match(r"\d{4}\D+(1[3-9]|[23]\d)\D", text)
        if swapped or not (all(given) or (not any(given) and re.search("[:mM]", text))):
            raise ValueError(text) from None
    return time + timedelta(days=next_day)


def _zone(name: str | None, offset_seconds: int | None) -> timezone | None:
    if offset_seconds is not None:
        return timezone(timedelta(seconds=offset_seconds))
    if name is not None and name not in _ZONE_HOURS:
        raise ValueError(name)
    return None if name is None else timezone(timedelta(hours=_ZONE_HOURS[name]))
