"""Times from a date and the number of an hour or a period within that day."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo, available_timezones

from tieline.grid.case.config import TimeMarks
from tieline.grid.problems import Problems
from tieline.grid.readers.time_columns import TimeLabels

_HOUR, _DAY = timedelta(hours=1), timedelta(days=1)
_STEPS = [timedelta(minutes=minutes) for minutes in (1, 5, 10, 15, 20, 30, 60, 120, 240, 360)]
_SETTLEMENT = timedelta(minutes=30)  # in Great Britain and Ireland
_MARKS_ADVICE = 'set time_marks = "end" if hour 1 starts at 00:00, or "start" if at 01:00'


class NumberedRows:
    """Periods count the time since midnight, so a day has fewer or more when the clocks change."""

    def __init__(self, dates: list[datetime], labels: TimeLabels, problems: Problems) -> None:
        self._rows, self._problems = list(zip(dates, labels.numbers, strict=True)), problems
        self._labels, self._numbers = labels, set(labels.numbers)
        self._are_periods = labels.name.endswith(("period", "sp", "step"))
        self._by_day: defaultdict[datetime, list[int]] = defaultdict(list)
        for date, number in self._rows:
            self._by_day[date].append(number)
        self.notes: list[str] = []

    def clock_times(
        self, marks: TimeMarks | None, period_hours: float | None, zone: tzinfo | None
    ) -> list[datetime]:
        """What the clocks show at the start of each row."""
        first = self._first_number(marks)
        step = self._step(first, period_hours) if self._are_periods else _HOUR
        lengths = {
            date: len(numbers) * step
            for date, numbers in self._by_day.items()
            if sorted(numbers) == list(range(first, first + len(numbers)))
        }
        zone = zone or _zone_with({d: n for d, n in lengths.items() if abs(n - _DAY) == _HOUR})
        times = []
        for date, number in self._rows:
            elapsed = (number - first) * step
            if zone and (self._are_periods or lengths.get(date) == _length(date, zone)):
                midnight = date.replace(tzinfo=zone).astimezone(UTC)
                times.append((midnight + elapsed).astimezone(zone).replace(tzinfo=None))
            else:
                times.append(date + elapsed)
        return times

    def _first_number(self, marks: TimeMarks | None) -> int:
        """The number of the row that starts at midnight."""
        if marks:
            return int(marks == "end")
        if 0 in self._numbers or self._labels.name.endswith("beginning"):
            return 0
        if self._are_periods or self._labels.names_ends or max(self._numbers) >= 24:
            return 1
        if all(min(numbers) == 1 for numbers in self._by_day.values()):
            self._problems.add(None, f"the hours may count from 0 or from 1; {_MARKS_ADVICE}")
            raise self._problems.error()
        if len(self._by_day) == 1:
            self.notes.append(f"the hours are taken to count from 0; {_MARKS_ADVICE}")
        return 0

    def _step(self, first: int, period_hours: float | None) -> timedelta:
        """From the periods of a whole day. Part of a day does not show it, so the key must."""
        counts = [max(self._by_day[date]) - first + 1 for date in sorted(self._by_day)]
        count = Counter(counts[:-1] or counts).most_common(1)[0][0]
        filling = next((step for step in _STEPS if abs(count * step - _DAY) <= _HOUR), None)
        if filling and len(counts) > 1:
            return filling
        if self._labels.name.startswith(("settlement", "sp")) and count <= 50:
            return _SETTLEMENT
        if period_hours and count * period_hours <= 25:
            return period_hours * _HOUR
        if filling and filling <= _HOUR:
            return filling
        cause = f"{count} periods fill no day, so their length is not known; set period_hours"
        self._problems.add(None, f"{cause} in the operator's file")
        raise self._problems.error()


def _length(date: datetime, zone: tzinfo) -> timedelta:
    start, end = ((date + days).replace(tzinfo=zone).astimezone(UTC) for days in (0 * _DAY, _DAY))
    return end - start


def _zone_with(odd_days: Mapping[datetime, timedelta]) -> tzinfo | None:
    """Some real zone in which those days have those lengths."""
    names = ["Europe/London", *sorted(available_timezones())] if odd_days else []
    fitting = (
        zone
        for zone in map(ZoneInfo, names)
        if all(_length(date, zone) == length for date, length in odd_days.items())
    )
    return next(fitting, None)
