"""The periods that a round covers."""

from datetime import datetime
from typing import Annotated, Any, Self

from pydantic import Field, WithJsonSchema

from tieline.errors import InputError
from tieline.grid.profiles import Profiles, Span
from tieline.protocol.message import MAX_PERIODS, Number, Part

EXAMPLE: dict[str, Any] = {"start": "2020-04-03T00:00:00", "periods": 2, "period_hours": 1.0}
# JSON Schema's `date-time` needs a UTC offset, which profiles often lack.
_START_SCHEMA: dict[str, Any] = {
    "type": "string",
    "anyOf": [{"format": "date-time"}, {"pattern": r"^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?$"}],
    "description": "ISO 8601, with a UTC offset if the profiles give one.",
}


class HorizonError(InputError):
    """Two operators do not cover the same periods. The text holds nothing private."""


class Horizon(Part):
    """Consecutive periods of equal length. Messages for people count them from 1."""

    start: Annotated[datetime, WithJsonSchema(_START_SCHEMA)]
    periods: int = Field(ge=1, le=MAX_PERIODS, strict=True)
    period_hours: Number = Field(ge=1 / 3600, le=24)

    @classmethod
    def of(cls, profiles: Profiles) -> Self:
        """The horizon of an operator's profiles."""
        if profiles.periods > MAX_PERIODS:
            raise HorizonError(f"a round has at most {MAX_PERIODS} periods, not {profiles.periods}")
        return cls(**profiles.horizon._asdict())

    def require_same(self, other: Self, ours: str, theirs: str) -> None:
        """Raise `HorizonError`, naming the cause, unless both cover the same periods."""
        if cause := Span(**dict(self)).difference(Span(**dict(other))):
            raise HorizonError(f"the horizon of {ours} differs from that of {theirs}: it {cause}")
