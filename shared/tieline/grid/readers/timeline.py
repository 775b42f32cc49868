"""Turns a column of times into evenly spaced periods, across a change of the clocks."""

from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

from tieline.grid.case.config import DateOrder
from tieline.grid.problems import Problems, quoted
from tieline.grid.readers.times import UNDATED, depends_on_order, parse_time

_HOUR = timedelta(hours=1)


class Clock(NamedTuple):
    """What an operator's file says about its times. Without ``period_hours`` the rows decide."""

    period_hours: float | None = None
    timezone: str | None = None
    date_order: DateOrder | None = None


class ProfileTimes(NamedTuple):
    """The periods in order, and the row of each."""

    starts: tuple[datetime, ...]
    period_hours: float
    rows: list[int]
    notes: tuple[str, ...]
    clock_changed_at: datetime | None


def read_timeline(
    texts: Sequence[str], places: Sequence[str], clock: Clock, problems: Problems
) -> ProfileTimes:
    """The periods that the rows' times describe. Raises all ``problems`` if there are none."""
    times = _parse(texts, places, clock, problems)
    notes, changed_at = [], None
    if times[0].date() == UNDATED.date():
        notes.append(f"the times have no date, and are taken to start on {UNDATED:%Y-%m-%d}")
    if times[0].tzinfo is None and clock.timezone:
        placed = _in_zone(times, ZoneInfo(clock.timezone))
        for text, place, time in zip(texts, places, placed, strict=True):
            if time is None:
                problems.add(place, f"the clocks of {clock.timezone} skip {quoted(text)}")
        if None in placed:
            raise problems.error()
        times = [time for time in placed if time]
    elif times[0].tzinfo is None and (steady := _without_clock_change(times)):
        moved = [new for old, new in zip(times, steady, strict=True) if old != new]
        times, changed_at = steady, min(moved, default=None)
        notes.append(
            "an hour is skipped or repeated where the clocks change, so times are shown on the "
            "clock of the first period; set 'timezone' to show local times"
        )
    rows = sorted(range(len(times)), key=times.__getitem__)
    if rows != sorted(rows):
        notes.append("the rows are not in order of time, and were sorted")
    starts = tuple(times[row] for row in rows)
    period_hours = _period_hours(starts, [places[row] for row in rows], clock, problems)
    return ProfileTimes(starts, period_hours, rows, tuple(notes), changed_at)


def _parse(
    texts: Sequence[str], places: Sequence[str], clock: Clock, problems: Problems
) -> list[datetime]:
    if all(text.isdecimal() and len(text) <= 3 for text in texts):
        first, step = min(map(int, texts)), (clock.period_hours or 1) * _HOUR
        return [UNDATED + (int(text) - first) * step for text in texts]
    order = clock.date_order or _date_order(texts, places, problems)
    times, unread = [], 0
    for text, place in zip(texts, places, strict=True):
        if time := parse_time(text, order):
            times.append(time)
        else:
            unread += 1
            cause = f"{quoted(text)} is not a time such as 2020-04-03T13:00"
            problems.add(place, cause if text else "the time is empty")
    if unread:
        raise problems.error()
    for text, place, time in zip(texts, places, times, strict=True):
        if (time.tzinfo is None) != (times[0].tzinfo is None):
            problems.add(place, f"give all times a UTC offset or none: {quoted(text)} differs")
            raise problems.error()
    return times


def _date_order(texts: Sequence[str], places: Sequence[str], problems: Problems) -> DateOrder:
    """The only order of day and month in which the dates make sense."""
    doubtful = [k for k, text in enumerate(texts) if depends_on_order(text)]
    if not doubtful:
        return "day-first"
    orders: tuple[DateOrder, DateOrder] = ("day-first", "month-first")
    readings = [[parse_time(texts[k], order) for k in doubtful] for order in orders]
    faults = []
    for reading in readings:
        days = {time.toordinal() for time in reading if time}
        faults.append((reading.count(None), max(days, default=0) - min(days, default=0)))
    if faults[0] == faults[1] and readings[0] != readings[1] and not faults[0][0]:
        problems.add(
            places[doubtful[0]],
            f"{quoted(texts[doubtful[0]])} is ambiguous: it may start with the day or the month; "
            'write 2020-04-03, or set date_order = "day-first" or "month-first" in the '
            "operator's file",
        )
    return orders[faults[1] < faults[0]]


def _in_zone(times: Sequence[datetime], zone: ZoneInfo) -> list[datetime | None]:
    """Clock times with the zone's offsets, and None for those that its clocks skip."""
    direction = 1 if times[0] <= times[-1] else -1
    placed: list[datetime | None] = []
    seen = set()
    for time in times[::direction]:
        local = time.replace(tzinfo=zone, fold=time in seen)
        seen.add(time)
        exists = local.astimezone(UTC).astimezone(zone).replace(tzinfo=None) == time
        offset = timezone(local.utcoffset() or timedelta(0))
        placed.append(time.replace(tzinfo=offset) if exists else None)
    return placed[::direction]


def _without_clock_change(times: Sequence[datetime]) -> list[datetime] | None:
    """The times on one clock, if they are uneven only because some real zone's clocks changed."""
    ordered = sorted(times)
    usual = _usual_step(ordered)
    odd = [pair for pair in pairwise(ordered) if pair[1] - pair[0] != usual]
    if not odd or usual is None:
        return None
    for name in sorted(available_timezones()):
        zone = ZoneInfo(name)
        if all(zone.utcoffset(a - _HOUR) != zone.utcoffset(b + 2 * _HOUR) for a, b in odd):
            placed = [time for time in _in_zone(times, zone) if time]
            steps = {b - a for a, b in pairwise(sorted(placed))}
            if len(placed) == len(times) and steps == {usual}:
                first = min(placed)
                return [first.replace(tzinfo=None) + (time - first) for time in placed]
    return None


def _usual_step(starts: Sequence[datetime]) -> timedelta | None:
    steps = Counter(b - a for a, b in pairwise(starts) if b != a)
    return min(steps, key=lambda step: (-steps[step], step), default=None)


def _period_hours(
    starts: Sequence[datetime], places: Sequence[str], clock: Clock, problems: Problems
) -> float:
    step = _usual_step(starts) or (clock.period_hours or 1) * _HOUR
    minutes = step / _HOUR * 60
    if clock.period_hours and abs(clock.period_hours * 60 - minutes) > 0.01:
        cause = f"rows are {minutes:g} minutes apart, but period_hours is {clock.period_hours:g}"
        problems.add(None, f"{cause}; set period_hours = {step / _HOUR:.6g}")
    for (before, time), (earlier, place) in zip(pairwise(starts), pairwise(places), strict=True):
        if time == before:
            problems.add(place, f"duplicate time: {time.isoformat()} is also on {earlier}")
        elif (time - before) % step:
            cause = f"is not a whole number of {minutes:g}-minute periods after the time before it"
            problems.add(place, f"{time.isoformat()} {cause}")
        elif time - before != step:
            missing = f"{(time - before) // step - 1} period(s) missing"
            problems.add(place, f"gap in the times: {missing} from {(before + step).isoformat()}")
    return clock.period_hours or step / _HOUR
