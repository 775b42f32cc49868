"""A table as columns of equal length."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from tieline.arrays import Bools, Ints


@dataclass(frozen=True, eq=False)
class Table:
    """A column that is left out gets its default from ``_fill``."""

    def _fill(self, **defaults: object) -> None:
        for name, value in defaults.items():
            if len(getattr(self, name)) != len(self):
                object.__setattr__(self, name, np.full(len(self), value))

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def take(self, wanted: Bools | Ints) -> Self:
        """The table with only the wanted rows."""
        return replace(self, **{f.name: getattr(self, f.name)[wanted] for f in fields(self)})

    def joined(self, other: Self) -> Self:
        """The table with another's rows below its own."""
        columns = {
            f.name: np.append(getattr(self, f.name), getattr(other, f.name)) for f in fields(self)
        }
        return replace(self, **columns)
