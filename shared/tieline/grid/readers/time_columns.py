"""Which of a table's columns say when a row is, and what they say."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import timedelta, timezone, tzinfo
from typing import NamedTuple

from tieline.grid.readers.times import MEASURED_AT, zones_named
from tieline.grid.time.profiles import profile_key

_ZONE = r"(?:utc|gmt|local)"
# The first kind that a header has counts.
_TIME_NAMES = [
    re.compile(rf"(?:{_ZONE} )?(?:{names})(?: {_ZONE})?")
    for names in (
        r"time|time ?stamp|time ?step",
        r"date[ /-]?time|mtu|snapshot|(?:interval |period )?start(?: time)?",
        r"hour(?: ending| beginning)?|he|(?:settlement |trading )?period|sp",
        r"(?:interval |period )?end(?:ing| time)?",
    )
]
_DATE_NAME = re.compile(r"(?:settlement |delivery |trading )?date")
_ENDS = re.compile(r"he|.*\bend(?:ing)?\b.*")
_RANGE = re.compile(r"(.*(?<![\d:])(\d\d?:\d\d)(?::00)?)[-\u2013](\d\d?:\d\d)(?::00)?")


class TimeColumns(NamedTuple):
    """``date`` is no column, one, or those of the year, the month and the day.

    ``time`` is one column, or those of the hour and the minute. Alone, it may hold the date too.
    """

    date: tuple[int, ...]
    time: tuple[int, ...]

    @property
    def all(self) -> tuple[int, ...]:
        return (*self.date, *self.time)


class TimeLabels(NamedTuple):
    """What the rows say of their times.

    Attributes:
        texts: Each row's time, or only its date if it has a number.
        numbers: Each row's hour or period within its day.
        name: That of the time's column, in lower case and without its brackets.
        zones: Those that the header can mean, the likeliest first.
        is_measured: Whether each time is a moment within its hour, as in satellites' data.
    """

    texts: Sequence[str]
    numbers: Sequence[int] = ()
    name: str = ""
    zones: tuple[tzinfo, ...] = ()
    is_measured: bool = False

    @property
    def names_ends(self) -> bool:
        return bool(_ENDS.fullmatch(self.name))


def is_time_name(cell: str) -> bool:
    return any(pattern.fullmatch(_plain(cell)) for pattern in _TIME_NAMES)


def time_columns(header: Sequence[str], first_row: Sequence[str]) -> TimeColumns | None:
    names, cells = list(map(_plain, header)), dict(enumerate(first_row))
    time = [k for kind in _TIME_NAMES for k, name in enumerate(names) if kind.fullmatch(name)][:1]
    if time and re.search(r"\d{4}", cells.get(time[0], "")):
        return TimeColumns((), tuple(time))
    if time and names[time[0]] == "hour" and "minute" in names:
        time.append(names.index("minute"))
    date = [k for k, name in enumerate(names) if _DATE_NAME.fullmatch(name)][:1]
    if not date and {"year", "month", "day"} <= set(names):
        date = [names.index(part) for part in ("year", "month", "day")]
    if date or time:
        return TimeColumns(tuple(date), tuple(time))
    # pandas leaves its index without a name, and PyPSA calls it "name" or counts it from 0.
    first = cells.get(0, "")
    is_index = (names[0] in ("", "name") and ":" in first) or (not names[0] and first == "0")
    return TimeColumns((), (0,)) if is_index else None


def time_labels(
    columns: TimeColumns, header: Sequence[str], rows: Sequence[Sequence[str]], offset_h: str = ""
) -> TimeLabels:
    """`offset_h` is the hours from UTC that the lines above the header give, if they do."""

    def joined(parts: tuple[int, ...], mark: str) -> list[str]:
        if len(parts) == 1:
            return [row[parts[0]] if parts[0] < len(row) else "" for row in rows]
        return [mark.join(row[k].zfill(2) for k in parts if k < len(row)) for row in rows]

    dates = [date.removesuffix(" 00:00:00") for date in joined(columns.date, "-")]
    times = _starts_of_ranges(joined(columns.time, ":"))
    zones = next(filter(None, (zones_named(header[k]) for k in columns.all[::-1])), ())
    with suppress(ValueError, OverflowError):
        zones = zones or (timezone(timedelta(hours=float(offset_h))),)
    name = _plain(header[columns.time[0] if columns.time else columns.date[0]])
    if columns.date and all(time.isdecimal() and len(time) <= 4 for time in times):
        return TimeLabels(dates, list(map(int, times)), name, zones)
    at_half_past = len(columns.time) == 2 and all(time.endswith(":30") for time in times)
    texts = [f"{date} {time}".strip() for date, time in zip(dates, times, strict=True)]
    return TimeLabels(texts, (), name, zones, at_half_past or bool(MEASURED_AT.fullmatch(texts[0])))


def _plain(cell: str) -> str:
    """Such as "settlement period" for "SettlementPeriod (UTC)"."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell[:100])
    return profile_key(re.split(r"[(\[]", words)[0])


def _starts_of_ranges(texts: list[str]) -> list[str]:
    """ "06:00-07:00" is a range and no UTC offset if rows end where others start."""
    found = [match for text in texts if len(text) < 100 and (match := _RANGE.fullmatch(text))]
    starts, ends = ({match[group].zfill(5) for match in found} for group in (2, 3))
    if len(found) < len(texts) or len(ends) < len(starts) or len(ends - starts - {"24:00"}) > 1:
        return texts
    if len(texts) == 1 and "T" in texts[0]:
        return texts
    return [match[1] for match in found] if len(ends) > 1 or len(texts) == 1 else texts
