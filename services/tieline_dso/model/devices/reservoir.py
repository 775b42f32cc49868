"""What flexible loads and thermal buffers share: an energy that their power fills."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import Field

from tieline.arrays import Floats
from tieline.grid.devices import unless_used
from tieline.lp import Expression, Program, Variables
from tieline_dso.model.devices.base import DeviceSetpoints, listed
from tieline_dso.model.devices.coupling import Coupling

ENERGY = "energy"


class DemandSetpoints(DeviceSetpoints):
    p_mw: list[float] = Field(description="Negative, since it draws.")
    energy_mwh: list[float] = Field(description="At the end of each period.")
    unmet_mwh: list[float] | None = unless_used(None)

    @classmethod
    def of(
        cls, drawn_mw: Floats, most_mw: float, held_mwh: Floats, most_mwh: float, unmet_mwh: Floats
    ) -> Self:
        unmet = listed(unmet_mwh, 0)
        return cls(
            p_mw=listed(-drawn_mw, -most_mw, 0),
            energy_mwh=listed(held_mwh, 0, most_mwh),
            unmet_mwh=unmet if any(unmet) else None,
        )


@dataclass(eq=False)
class Reservoirs(Coupling):
    """`held[t] = kept * held[t - 1] + mwh_per_mw * power_mw[t] - taken_mwh[t]`, within bounds.

    They keep their schedule in an `interface` offer's modes, and move between its days.
    """

    power_mw: Expression
    initial_mwh: Floats
    mwh_per_mw: Floats | float
    lower_mwh: Floats
    upper_mwh: Floats
    kept: Floats | float = 1.0
    taken_mwh: Floats | float = 0.0

    def add(self, program: Program, power_mw: Expression) -> Variables:
        lower_mwh = np.minimum(self.lower_mwh, self.upper_mwh)  # They may meet, but for rounding.
        held = program.variables(self.initial_mwh.size, lower_mwh, self.upper_mwh)
        gained = held - held.previous(self.initial_mwh) * self.kept + self.taken_mwh
        program.require(ENERGY, gained - power_mw * self.mwh_per_mw, 0, 0)
        return held

    def held_mwh(self, power_mw: Floats) -> Floats:
        """At the end of each period of a schedule."""
        held, before = power_mw * self.mwh_per_mw - self.taken_mwh, self.initial_mwh
        for row in held:
            row += self.kept * before
            before = row
        return held
