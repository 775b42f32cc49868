"""The periods that a round covers."""

from datetime import datetime
from math import isclose
from typing import Any, Self

from pydantic import Field

from tieline.errors import InputError
from tieline.protocol.message import MAX_PERIODS, Number, Part

EXAMPLE: dict[str, Any] = {"start": "2020-04-03T00:00:00", "periods": 2, "period_hours": 1.0}


class HorizonError(InputError):
    """Two operators do not cover the same periods. The text holds nothing private."""


class Horizon(Part):
    """Consecutive periods of equal length. Messages for people count them from 1."""

    start: datetime | None = Field(default=None, description="None if the times carry no date.")
    periods: int = Field(ge=1, le=MAX_PERIODS, strict=True)
    period_hours: Number = Field(ge=1 / 3600, le=168)

    def require_same(self, other: Self, ours: str, theirs: str) -> None:
        """Raise `HorizonError`, naming the cause, unless both cover the same periods."""
        if not isclose(self.period_hours, other.period_hours, rel_tol=1e-6):
            cause = "periods of {:g} minutes"
            values: tuple[object, object] = (60 * self.period_hours, 60 * other.period_hours)
        elif self.periods != other.periods:
            cause, values = "{} periods", (self.periods, other.periods)
        elif self.start and other.start and not _same_time(self.start, other.start):
            cause, values = "a start at {}", (self.start.isoformat(), other.start.isoformat())
        else:
            return
        first, second = map(cause.format, values)
        raise HorizonError(f"the horizons differ: {ours} has {first}, but {theirs} has {second}")


def _same_time(first: datetime, second: datetime) -> bool:
    """Compare instants, or wall clocks when either time has no UTC offset."""
    if first.tzinfo and second.tzinfo:
        return first == second
    return first.replace(tzinfo=None) == second.replace(tzinfo=None)
