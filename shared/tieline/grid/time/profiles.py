"""Named series over the periods of a horizon."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Self
from unicodedata import normalize

import numpy as np
from numpy.typing import ArrayLike

from tieline.arrays import Floats
from tieline.grid.time.span import Span


def profile_key(name: str) -> str:
    """The form in which names of profiles are compared, so that "Wind A" is "wind_a"."""
    return " ".join(normalize("NFKC", name).casefold().replace("_", " ").split())


@dataclass(frozen=True, eq=False)
class Profiles:
    """One value of each column for each period: ``profiles["load"]``.

    ``starts`` always rise by ``period_hours``, even on a day of 23 or 25 hours. Each has a fixed
    UTC offset if the file or its ``timezone`` key gave one. Otherwise all are on the clock of the
    first period, which differs from the file's own times from ``clock_changed_at`` on.
    """

    starts: tuple[datetime, ...]
    period_hours: float
    columns: Mapping[str, Floats]
    notes: tuple[str, ...] = ()
    clock_changed_at: datetime | None = None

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
        """All of its periods."""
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
        return next(
            (column for column in self.columns if profile_key(column) == profile_key(name)), name
        )
