"""Where a unit starts a round: from its file, an earlier schedule, or a reading.

A reading counts once. The round that takes it builds it into its schedule, and later rounds follow
that schedule. One that is older than the start is carried forward along what was scheduled since.
"""

from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from math import ceil
from typing import Literal, NamedTuple

from pydantic import TypeAdapter

from tieline.client import Reading, StartingValue
from tieline.grid import Span
from tieline.grid.time.span import seconds_between

STARTING = TypeAdapter(dict[str, StartingValue])
Told = tuple[Literal["bid", "measurement"], Reading]
Source = Literal["schedule", "end-state", "fallback"]

_OUTPUT_LASTS_S = 3600  # A unit is taken to be back on its schedule this long after a reading.


class Track(NamedTuple):
    """One unit's state under one schedule, which was made from the inputs at `known_at`."""

    round_id: str
    span: Span
    known_at: datetime
    source: Source
    initial: StartingValue | None
    values: Sequence[float]  # at the end of each period

    def period_before(self, time: datetime) -> int:
        """The period that holds a time or ends at it, or else the last. Before the first, -1."""
        return max(min(ceil(self.span.position(time)), self.span.periods), 0) - 1


class MeasuredState(NamedTuple):
    """What a reading measures: an output, or an energy, which may have begun anew at some time."""

    is_energy: bool = False
    renewed_at: datetime | None = None

    def is_void(self, time: datetime) -> bool:
        """Whether a value at that time is of an earlier window."""
        return bool(self.renewed_at and seconds_between(time, self.renewed_at) >= 0)

    def at_end_of(self, track: Track, period: int) -> float | None:
        if self.is_void(track.span.start_of(period + 1)):
            return 0.0
        if period < 0:
            return track.initial.value if track.initial else None
        return track.values[period]

    def at(self, track: Track, time: datetime) -> float | None:
        """An output holds for its whole period, and an energy changes evenly through it."""
        period = track.period_before(time)
        first, last = (self.at_end_of(track, end) for end in (period - 1, period))
        if not self.is_energy or period < 0 or first is None or last is None:
            return last
        return last - (last - first) * max(period + 1 - track.span.position(time), 0)


def time_of(reading: Reading, otherwise: datetime) -> datetime:
    return reading.time or reading.taken_for or otherwise


def is_news(reading: Reading, start: datetime, known_at: datetime) -> bool:
    """Whether a schedule from `start`, made from the inputs at `known_at`, lacks this reading."""
    is_later = reading.time is not None and seconds_between(start, reading.time) > 0
    return is_later or reading.posted_at > known_at


def scheduled_value(track: Track, start: datetime, state: MeasuredState) -> StartingValue | None:
    """A round that starts where that schedule did has the same starting value."""
    if track.period_before(start) < 0:
        return track.initial and track.initial.model_copy(update={"note": None})
    return StartingValue(value=state.at(track, start), source=track.source, round_id=track.round_id)


def starting_value(
    told: Iterable[Told],
    start: datetime,
    state: MeasuredState,
    *,
    otherwise: StartingValue,
    before: Track | None,
    track_at: Callable[[datetime], Track | None],
) -> StartingValue:
    """From the latest reading if there is one that counts, and else `otherwise`.

    `before` is the schedule up to `start`, and `track_at` gives the one in force at a time.
    """

    def age_s(one: Told) -> float:
        return seconds_between(time_of(one[1], start), start)

    ordered = sorted(told, key=lambda one: (-age_s(one), one[1].posted_at))
    past = [one for one in ordered if age_s(one) >= 0]
    if not past:
        return (
            _unused(otherwise, ordered[0][1], "is later than the start") if ordered else otherwise
        )
    source, reading = past[-1]
    time, scheduled = time_of(reading, start), before and scheduled_value(before, start, state)
    if before and scheduled and not is_news(reading, before.span.start, before.known_at):
        return otherwise if state.is_void(time) else scheduled
    if state.is_void(time):
        return _unused(otherwise, reading, "is not of the window that is open at the start")

    value = reading.value
    if (
        age_s(past[-1])
        and before
        and scheduled
        and before.span.position(time) < before.span.periods
    ):
        if not state.is_energy and age_s(past[-1]) > max(_OUTPUT_LASTS_S, before.span.step_s):
            return _unused(otherwise, reading, "is over an hour old")
        track = before if before.span.position(time) > 0 else track_at(time)
        if (then := state.at(track, time) if track else None) is None:
            return _unused(scheduled, reading, "is older than any schedule that leads to the start")
        has_tripped = not state.is_energy and value == 0 and then != 0
        value += 0.0 if has_tripped else (scheduled.value or 0.0) - then
    return StartingValue(value=value, source=source, posted_at=reading.posted_at)


def _unused(instead: StartingValue, reading: Reading, cause: str) -> StartingValue:
    time = reading.time or reading.taken_for
    when = f" for {time.isoformat()}" if time else ""
    return instead.model_copy(update={"note": f"its reading of {reading.value:g}{when} {cause}"})
