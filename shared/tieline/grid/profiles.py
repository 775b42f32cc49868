"""Named series over the periods of a horizon."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import NamedTuple, Self
from unicodedata import normalize

import numpy as np
from numpy.typing import ArrayLike

from tieline.arrays import Floats


class Span(NamedTuple):
    """The periods that a round dispatches. ``start`` has a UTC offset if the profiles gave one."""

    start: datetime
    periods: int
    period_hours: float

    def difference(self, other: "Span") -> str | None:
        """How this horizon differs from the other, or None if it does not.

        Two starts with UTC offsets are compared as instants, and otherwise as clock times.
        """
        causes = []
        mine, theirs = self.start, other.start
        if mine.tzinfo is None or theirs.tzinfo is None:
            mine, theirs = mine.replace(tzinfo=None), theirs.replace(tzinfo=None)
        if mine != theirs:
            causes.append(f"starts at {mine.isoformat()}, not {theirs.isoformat()}")
        minutes, other_minutes = 60 * self.period_hours, 60 * other.period_hours
        if abs(minutes - other_minutes) > 1e-3:
            causes.append(f"has periods of {minutes:g} minutes, not {other_minutes:g}")
        if self.periods != other.periods:
            causes.append(f"has {self.periods} periods, not {other.periods}")
        return " and ".join(causes) or None


def profile_key(name: str) -> str:
    """The form in which names of profiles are compared, so that "Wind A" is "wind_a"."""
    return " ".join(normalize("NFKC", name).casefold().replace("_", " ").split())


@dataclass(frozen=True, eq=False)
class Profiles:
    """One value of each column for each period: ``profiles["load"]``.

    ``starts`` always rise by ``period_hours``, even on a day of 23 or 25 hours. Each has a fixed
    UTC offset if the file or its ``timezone`` key gave one. Otherwise all are on the clock of the
    first period.
    """

    starts: tuple[datetime, ...]
    period_hours: float
    columns: Mapping[str, Floats]
    notes: tuple[str, ...] = ()

    @classmethod
    def regular(
        cls, start: datetime, period_hours: float, columns: Mapping[str, ArrayLike]
    ) -> Self:
        """Profiles from columns of equal length, of which there is at least one."""
        arrays = {name: np.asarray(values, dtype=float) for name, values in columns.items()}
        periods = range(len(next(iter(arrays.values()))))
        starts = tuple(start + timedelta(hours=k * period_hours) for k in periods)
        return cls(starts, period_hours, arrays)

    @property
    def periods(self) -> int:
        """The number of periods."""
        return len(self.starts)

    @property
    def horizon(self) -> Span:
        """What two operators' profiles must share."""
        return Span(self.starts[0], self.periods, self.period_hours)

    def with_columns(self, columns: Mapping[str, ArrayLike]) -> Self:
        """The profiles with these columns added or replaced."""
        new = {self._own(name): np.asarray(values, dtype=float) for name, values in columns.items()}
        return replace(self, columns={**self.columns, **new})

    def __contains__(self, name: str) -> bool:
        return self._own(name) in self.columns

    def __getitem__(self, name: str) -> Floats:
        return self.columns[self._own(name)]

    def _own(self, name: str) -> str:
        if name in self.columns:
            return name
        return next((own for own in self.columns if profile_key(own) == profile_key(name)), name)
