"""Where a unit starts a round: from its file, an earlier round's schedule, or a newer reading."""

from collections.abc import Iterable
from datetime import datetime
from math import ceil
from typing import Literal, NamedTuple

from pydantic import TypeAdapter

from tieline.client import Reading, StartingValue
from tieline.grid import Span
from tieline.grid.span import seconds_between

STARTING = TypeAdapter(dict[str, StartingValue])
Told = tuple[Literal["bid", "measurement"], Reading]


class Seam(NamedTuple):
    """Where a round takes over from an earlier one, which took its inputs at `known_at`."""

    round_id: str
    span: Span  # of the earlier round
    period: int
    since: datetime  # the start of the last period that it has before the new round
    known_at: datetime
    source: Literal["schedule", "end-state", "fallback"]

    @classmethod
    def of(cls, round_id: str, earlier: Span, known_at: datetime, start: datetime) -> "Seam":
        """At the earlier round's period just before `start`, or else at its end."""
        period, last = ceil(earlier.position(start)) - 1, earlier.periods - 1
        since = earlier.start_of(min(period, last))
        if 0 <= period <= last:
            return cls(round_id, earlier, period, since, known_at, "schedule")
        return cls(round_id, earlier, last, since, known_at, "end-state")

    def value(self, scheduled: float) -> StartingValue:
        return StartingValue(value=scheduled, source=self.source, round_id=self.round_id)


def newer_reading(told: Iterable[Told], start: datetime, seam: Seam | None) -> StartingValue | None:
    """The reading that a unit starts from, if one is newer than what the seam scheduled.

    One with a time counts from that time on. One without counts if the earlier round lacked it.
    """

    def counts(reading: Reading) -> bool:
        if reading.time is None:
            return seam is None or reading.posted_at > seam.known_at
        is_recent = seam is None or seconds_between(seam.since, reading.time) >= 0
        return is_recent and seconds_between(reading.time, start) >= 0

    usable = sorted((one for one in told if counts(one[1])), key=lambda one: one[1].posted_at)
    if not usable:
        return None
    source, reading = usable[-1]
    for kind, other in reversed(usable):  # A reading that arrives late hides no later one.
        if reading.time and other.time and seconds_between(reading.time, other.time) > 0:
            source, reading = kind, other
    return StartingValue(value=reading.value, source=source, posted_at=reading.posted_at)
