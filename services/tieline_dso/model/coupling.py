"""What joins one period to the next: ramps (21) and stored energy."""

from typing import NamedTuple, Self

import numpy as np

from tieline.grid import DsoCase
from tieline.lp import Expression, Floats, Program, Variables, limit_ramps


class Coupling(NamedTuple):
    """The time-coupled devices. A ramp that cannot bind or an empty battery couples nothing."""

    generators: list[int]
    step_mw: Floats
    initial_mw: Floats
    batteries: list[int]
    energy_mwh: Floats
    initial_mwh: Floats
    hours: float

    @classmethod
    def of(cls, case: DsoCase) -> Self:
        hours, config = case.profiles.period_hours, case.config
        steps = {
            k: unit.ramp_mw_per_hour * hours
            for k, unit in enumerate(config.generator)
            if unit.ramp_mw_per_hour is not None and unit.ramp_mw_per_hour * hours < unit.p_max_mw
        }
        batteries = {k: b for k, b in enumerate(config.storage) if b.power_mw and b.energy_mwh}
        return cls(
            generators=list(steps),
            step_mw=np.array(list(steps.values())),
            initial_mw=np.array([config.generator[k].initial_mw for k in steps], dtype=float),
            batteries=list(batteries),
            energy_mwh=np.array([battery.energy_mwh for battery in batteries.values()]),
            initial_mwh=np.array([battery.initial_mwh for battery in batteries.values()]),
            hours=hours,
        )

    @property
    def devices(self) -> int:
        return len(self.generators) + len(self.batteries)

    def add(self, program: Program, powers_mw: Expression) -> Variables:
        """Couple the generators' outputs, then the batteries' inflows. Returns the energy held."""
        count = len(self.generators)
        limit_ramps(program, powers_mw[:, :count], self.step_mw, self.initial_mw)  # (21)

        periods = np.arange(program.periods)[:, None]
        least = self.initial_mwh * (periods == program.periods - 1)
        held = program.variables(len(self.batteries), least, self.energy_mwh)
        gained = held - held.previous(self.initial_mwh)
        program.require("storage", gained - powers_mw[:, count:] * self.hours, 0, 0)
        return held
