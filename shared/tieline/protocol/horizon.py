"""The periods that a round covers."""

from datetime import datetime
from typing import Annotated, Any, Self

from pydantic import Field, WithJsonSchema

from tieline.grid.time.profiles import Profiles
from tieline.grid.time.span import TIME_SCHEMA, Span
from tieline.grid.time.windows import HorizonError as HorizonError
from tieline.protocol.message import MAX_PERIODS, Number, Part

EXAMPLE: dict[str, Any] = {"start": "2020-04-03T00:00:00", "periods": 2, "period_hours": 1.0}


class Horizon(Part):
    """Consecutive periods of equal length. Messages for people count them from 1."""

    start: Annotated[datetime, WithJsonSchema(TIME_SCHEMA)]
    periods: int = Field(ge=1, le=MAX_PERIODS, strict=True)
    period_hours: Number = Field(ge=1 / 3600, le=24)

    @classmethod
    def of(cls, profiles: Profiles) -> Self:
        """The horizon of an operator's profiles."""
        if profiles.periods > MAX_PERIODS:
            raise HorizonError(f"a round has at most {MAX_PERIODS} periods, not {profiles.periods}")
        return cls(**profiles.horizon._asdict())

    @property
    def span(self) -> Span:
        """The same periods, with their arithmetic."""
        return Span(self.start, self.periods, self.period_hours)

    def require_same(self, other: Self, ours: str, theirs: str) -> None:
        """Raise `HorizonError`, naming the cause, unless both cover the same periods."""
        if cause := self.span.difference(other.span):
            raise HorizonError(f"the horizon of {ours} differs from that of {theirs}: it {cause}")
