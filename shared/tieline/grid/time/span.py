"""Runs of equal periods, and values that are tied to them.

Two times with UTC offsets are compared as instants, and any other two as clock times.
"""

import re
from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator, BeforeValidator, WithJsonSchema

from tieline.arrays import Bools, Floats

MAX_PERIODS = 672  # of a round: a week of quarter hours
SAMPLE_TIME = "2020-04-03T13:00:00"  # for messages: it is valid in TOML, JSON and CSV alike
YEARS = range(1900, 9001)
# JSON Schema's `date-time` needs a UTC offset, which profiles often lack.
TIME_SCHEMA: dict[str, Any] = {
    "type": "string",
    "anyOf": [{"format": "date-time"}, {"pattern": r"^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?$"}],
    "description": "ISO 8601, with a UTC offset if the profiles give one.",
}


def _written_as_a_time(given: object) -> object:
    """A bare number would be read as seconds since 1970, where a period was meant."""
    if isinstance(given, int | float) or (
        isinstance(given, str) and not re.match(r"\d{4}-\d\d-\d\d", given)
    ):
        raise ValueError(f"must be a time such as {SAMPLE_TIME}")
    return given


def _in_range(time: datetime) -> datetime:
    if time.year not in YEARS:
        raise ValueError(f"must be in the years {YEARS[0]} to {YEARS[-1]}")
    return time


Moment = Annotated[
    datetime,
    BeforeValidator(_written_as_a_time),
    AfterValidator(_in_range),
    WithJsonSchema(TIME_SCHEMA),
]


def seconds_between(first: datetime, second: datetime) -> float:
    """How long after the first time the second is."""
    if first.tzinfo is None or second.tzinfo is None:
        first, second = first.replace(tzinfo=None), second.replace(tzinfo=None)
    elif first.tzinfo is second.tzinfo:  # Python would ignore a change of that zone's clocks.
        return second.timestamp() - first.timestamp()
    return (second - first).total_seconds()


class Span(NamedTuple):
    """Consecutive periods. ``start`` has a UTC offset if the profiles gave one."""

    start: datetime
    periods: int
    period_hours: float

    @property
    def step_s(self) -> int:
        """The length of a period, in whole seconds."""
        return max(round(3600 * self.period_hours), 1)

    @property
    def end(self) -> datetime:
        """When the last period ends."""
        return self.start_of(self.periods)

    def start_of(self, period: int) -> datetime:
        """When a period starts, counted from 0. It may lie outside the span."""
        return self.start + timedelta(seconds=period * self.step_s)

    def part(self, first: int, periods: int) -> "Span":
        """So many periods from that one on. They may reach outside the span."""
        return Span(self.start_of(first), periods, self.period_hours)

    def position(self, time: datetime) -> float:
        """How many periods after the start a time is."""
        return seconds_between(self.start, time) / self.step_s

    def edges_s(self, origin: datetime) -> Floats:
        """The start of each period and the end of the last, in seconds after a time."""
        return seconds_between(origin, self.start) + self.step_s * np.arange(self.periods + 1.0)

    def covers(self, other: "Span") -> Bools:
        """Which of the other's periods lie wholly within this span."""
        edges = other.edges_s(self.start)
        return (edges[:-1] >= 0) & (edges[1:] <= self.periods * self.step_s)

    def touching(self, start: datetime, end: datetime) -> Bools:
        """Which periods have some part between two times."""
        return (self.edges_s(start)[1:] > 0) & (self.edges_s(end)[:-1] < 0)

    def difference(self, other: "Span") -> str | None:
        """How this horizon differs from the other, or None if it does not."""
        causes = []
        if seconds_between(self.start, other.start):
            causes.append(f"starts at {self.start.isoformat()}, not {other.start.isoformat()}")
        minutes, other_minutes = 60 * self.period_hours, 60 * other.period_hours
        if abs(minutes - other_minutes) > 1e-3:
            causes.append(f"has periods of {minutes:g} minutes, not {other_minutes:g}")
        if self.periods != other.periods:
            causes.append(f"has {self.periods} periods, not {other.periods}")
        return " and ".join(causes) or None


Stretch = tuple[Span, ArrayLike]  # one value for each period


def blend(stretches: Iterable[Stretch], onto: Span) -> Floats:
    """The mean over each period of `onto`, or NaN where some of it has no value.

    Where stretches overlap, the later one counts. The work does not grow with their lengths.
    """
    wanted = onto.edges_s(onto.start)
    placed = [(seconds_between(onto.start, span.start), span, values) for span, values in stretches]
    cuts = [wanted]
    for offset, span, _ in placed:
        first, last = np.clip((wanted[[0, -1]] - offset) / span.step_s, 0, span.periods)
        cuts.append(offset + span.step_s * np.arange(np.ceil(first), np.floor(last) + 1))
    edges = np.unique(np.concatenate(cuts).clip(0, wanted[-1]))
    middles, pieces = (edges[:-1] + edges[1:]) / 2, np.full(edges.size - 1, np.nan)
    for offset, span, values in placed:
        period = ((middles - offset) // span.step_s).astype(np.int64)
        inside = (period >= 0) & (period < span.periods)
        pieces[inside] = np.asarray(values, dtype=float)[period[inside]]
    shares = np.diff(edges) / onto.step_s
    return np.add.reduceat(pieces * shares, np.searchsorted(edges, wanted[:-1]))
