"""A branch as a pi section with a shunt of its own at each end."""

import math
from typing import NamedTuple

import numpy as np

from tieline.grid.network.tables import Branches


class FileSection(NamedTuple):
    """Per unit. ``y_from`` lies behind the ideal transformer, and ``charging`` comes on top."""

    z: complex
    y_from: complex = 0j
    y_to: complex = 0j
    charging: float = 0.0
    rating_mva: float = math.inf
    tap: float = 1.0
    shift_deg: float = 0.0
    rated_pu: tuple[float, float] = (0.0, 0.0)  # at each end, where the rating is one of current
    emergency_mva: float = 0.0

    def shunts(self, from_closed: bool, to_closed: bool) -> tuple[complex, complex]:
        """The admittance to add at each bus. With one end open, that is the whole section's."""
        if from_closed and to_closed:
            return self.y_from / self.tap**2, self.y_to
        y_from, y_to = self.y_from + 0.5j * self.charging, self.y_to + 0.5j * self.charging
        return (
            (y_from + y_to / (1 + self.z * y_to)) / self.tap**2 if from_closed else 0j,
            y_to + y_from / (1 + self.z * y_from) if to_closed else 0j,
        )


class Placed(NamedTuple):
    """A section with its row in the file, and the positions of its buses."""

    row: int
    start: int
    end: int
    section: FileSection


def branch_table(branches: list[Placed]) -> Branches:
    """Their own shunts are left for the caller to add to the buses."""
    parts = [branch.section for branch in branches]
    row, start, end = np.array([b[:3] for b in branches], dtype=np.int64).reshape(-1, 3).T
    from_own, to_own = (
        np.array([part.shunts(True, True) for part in parts], complex).reshape(-1, 2).T
    )
    return Branches(
        from_bus=start,
        to_bus=end,
        r_pu=np.array([part.z.real for part in parts]),
        x_pu=np.array([part.z.imag for part in parts]),
        charging_pu=np.array([part.charging for part in parts]),
        rating_mva=np.array([part.rating_mva for part in parts]),
        tap=np.array([part.tap for part in parts]),
        shift_deg=np.array([part.shift_deg for part in parts]),
        angle_min_deg=np.full(len(parts), -np.inf),
        angle_max_deg=np.full(len(parts), np.inf),
        row=row,
        emergency_mva=np.array([part.emergency_mva for part in parts]),
        from_own_pu=from_own,
        to_own_pu=to_own,
        from_rated_pu=np.array([part.rated_pu[0] for part in parts]),
        to_rated_pu=np.array([part.rated_pu[1] for part in parts]),
    )
