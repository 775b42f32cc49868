"""Turns a column of times into evenly spaced periods, across a change of the clocks."""

from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

from tieline.grid.case.config import DateOrder, TimeMarks
from tieline.grid.problems import Problems, quoted
from tieline.grid.readers.numbered import NumberedRows
from tieline.grid.readers.time_columns import TimeLabels
from tieline.grid.readers.times import UNDATED, depends_on_order, parse_time
from tieline.grid.time.span import SAMPLE_TIME, seconds_between

_HOUR = timedelta(hours=1)
_COMMON_YEAR = 2001


class Clock(NamedTuple):
    """What an operator's file says about its times. Without ``period_hours`` the rows decide."""

    period_hours: float | None = None
    timezone: str | None = None
    date_order: DateOrder | None = None
    time_marks: TimeMarks | None = None
    first_period: datetime | None = None


class ProfileTimes(NamedTuple):
    """The periods in order, and the row of each."""

    starts: tuple[datetime, ...]
    period_hours: float
    rows: list[int]
    notes: tuple[str, ...]
    clock_changed_at: datetime | None


def read_timeline(
    labels: TimeLabels, places: Sequence[str], clock: Clock, problems: Problems
) -> ProfileTimes:
    """The periods that the rows' times describe. Raises all ``problems`` if there are none."""
    notes: list[str] = []
    operators_zone = ZoneInfo(clock.timezone) if clock.timezone else None
    times, changed_at = _clock_times(labels, places, clock, problems, notes), None
    times = _in_one_year(times, clock, problems)
    if times[0].date() == UNDATED.date() and not clock.first_period:
        notes.append(
            f"the times have no date, and are taken to start on {UNDATED:%Y-%m-%d}; first_period "
            "moves them"
        )
    zones = labels.zones or ((operators_zone,) if operators_zone and not clock.first_period else ())
    if zones and not all(time.tzinfo for time in times):
        times = _placed(times, zones, labels.texts, places, problems)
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
    starts = [times[row] for row in rows]
    period_hours = _period_hours(starts, [places[row] for row in rows], clock, problems)
    if first := clock.first_period:
        zone = first.tzinfo or next(iter(labels.zones), starts[0].tzinfo) or operators_zone
        first = _with_offset(first.replace(tzinfo=zone)) if zone else first
        starts, changed_at = [first + (start - starts[0]) for start in starts], None
    if operators_zone:
        starts = [_with_offset(start.astimezone(operators_zone)) for start in starts]
    return ProfileTimes(tuple(starts), period_hours, rows, tuple(notes), changed_at)


def _clock_times(
    labels: TimeLabels, places: Sequence[str], clock: Clock, problems: Problems, notes: list[str]
) -> list[datetime]:
    """When each row starts, on the clock of its own label."""
    if all(text.isdecimal() and len(text) <= 4 for text in labels.texts):
        first, step = min(map(int, labels.texts)), (clock.period_hours or 1) * _HOUR
        return [UNDATED + (int(text) - first) * step for text in labels.texts]
    times = _parse(labels, places, clock, problems)
    if labels.numbers:
        rows = NumberedRows([time.replace(tzinfo=None) for time in times], labels, problems)
        zone = next(iter(labels.zones), ZoneInfo(clock.timezone) if clock.timezone else None)
        times = rows.clock_times(clock.time_marks, clock.period_hours, zone)
        notes += rows.notes
        return times
    wall = sorted(time.replace(tzinfo=None) for time in times)
    step = _usual_step(wall) or (clock.period_hours or 1) * _HOUR
    runs_to_24 = any("24:00" in text.split(" - ")[0] for text in labels.texts[-1:])
    fills_days = runs_to_24 and (wall[0] - step).time() == UNDATED.time()
    if clock.time_marks == "end" or (not clock.time_marks and (labels.names_ends or fills_days)):
        notes.append("each time is the end of its period")
        return [time - step for time in times]
    if labels.is_measured and step == _HOUR and not clock.time_marks and times[0].minute:
        notes.append(f"each value is for {times[0].minute} past the hour, and stands for that hour")
        return [time.replace(minute=0) for time in times]
    return times


def _parse(
    labels: TimeLabels, places: Sequence[str], clock: Clock, problems: Problems
) -> list[datetime]:
    texts = labels.texts
    usual: DateOrder | None = "day-first" if labels.name == "mtu" else None  # ENTSO-E's
    order = clock.date_order or usual or _date_order(texts, places, problems)
    times, unread = [], 0
    for text, place in zip(texts, places, strict=True):
        if time := parse_time(text, order):
            times.append(time)
        else:
            unread += 1
            cause = f"{quoted(text)} is not a time such as {SAMPLE_TIME}"
            problems.add(place, cause if text else "the time is empty")
    if unread:
        raise problems.error()
    for text, place, time in zip(texts, places, times, strict=True):
        if (time.tzinfo is None) != (times[0].tzinfo is None) and not labels.zones:
            problems.add(place, f"give all times a UTC offset or none: {quoted(text)} differs")
            raise problems.error()
    return times


def _in_one_year(times: list[datetime], clock: Clock, problems: Problems) -> list[datetime]:
    """A typical year takes its months from several, and has no 29 February."""
    wall = [time.replace(tzinfo=None) for time in times]
    if _is_even(wall) or any((time.month, time.day) == (2, 29) for time in wall):
        return times
    if not _is_even([time.replace(year=_COMMON_YEAR) for time in wall]):
        return times
    if not clock.first_period:
        problems.add(
            None,
            "the rows mix years or leave out 29 February, as a typical year does; set first_period "
            f"to the time of the first, such as first_period = {wall[0]:%Y-%m-%dT%H:%M:%S}",
        )
        raise problems.error()
    return [time.replace(year=_COMMON_YEAR) for time in times]


def _is_even(times: Sequence[datetime]) -> bool:
    return len({later - earlier for earlier, later in pairwise(times)}) <= 1


def _with_offset(time: datetime) -> datetime:
    """With a fixed offset in place of a zone, so that differences are true across a change."""
    return time.replace(tzinfo=timezone(time.utcoffset() or timedelta(0)))


def _placed(
    times: Sequence[datetime],
    zones: Sequence[tzinfo],
    texts: Sequence[str],
    places: Sequence[str],
    problems: Problems,
) -> list[datetime]:
    """In the first zone that spaces them evenly, or else in the first."""
    readings = [_in_zone(times, zone) for zone in zones]
    for reading in readings:
        if None not in reading and _is_even(sorted(filter(None, reading))):
            return list(filter(None, reading))
    for text, place, time in zip(texts, places, readings[0], strict=True):
        if time is None:
            problems.add(place, f"the clocks of {zones[0]} skip {quoted(text)}")
    if None in readings[0]:
        raise problems.error()
    return list(filter(None, readings[0]))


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


def _in_zone(times: Sequence[datetime], zone: tzinfo) -> list[datetime | None]:
    """Clock times with the zone's offsets, and None for those that its clocks skip."""
    direction = 1 if seconds_between(times[0], times[-1]) >= 0 else -1
    placed: list[datetime | None] = []
    seen = set()
    for time in times[::direction]:
        if time.tzinfo:
            placed.append(time)
            continue
        local = time.replace(tzinfo=zone, fold=time in seen)
        seen.add(time)
        exists = local.astimezone(UTC).astimezone(zone).replace(tzinfo=None) == time
        placed.append(_with_offset(local).replace(fold=0) if exists else None)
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
