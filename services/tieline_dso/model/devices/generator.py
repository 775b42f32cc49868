"""Generators: priced blocks (20), reactive power and ramps (21)."""

import numpy as np

from tieline.arrays import Floats
from tieline.grid import DsoCase, Generator
from tieline.lp import Program, Solution, placement
from tieline_dso.model.devices.base import (
    Carried,
    Coupled,
    Devices,
    DeviceSetpoints,
    Output,
    active_at,
    ids_of,
    listed,
    reactive_at,
)
from tieline_dso.model.devices.coupling import Range
from tieline_dso.model.devices.ramps import Ramps


class GeneratorSetpoints(DeviceSetpoints):
    p_mw: list[float]
    q_mvar: list[float]


class Units(Devices):
    table, group, state = "generator", "generators", "generator_mw"
    setpoints_model = GeneratorSetpoints
    carried = Carried("p_mw", "initial_mw", "p_max_mw", lasts=False, least="least_mw")

    def __init__(self, program: Program, case: DsoCase) -> None:
        units = self._units = case.config.generator
        owner, least_mw, most_mw, price = _blocks(units)
        q_max = np.array([unit.q_max_mvar for unit in units])
        blocks = program.variables(len(owner), least_mw, most_mw)  # (20)
        self._q_mvar = program.variables(len(units), -q_max, q_max)
        self._p_mw = blocks @ placement(owner, len(units))

        self.controls, self.reactive_mvar = [blocks, self._q_mvar], [self._q_mvar]
        self.injection = self._p_mw @ active_at(case, units)
        self.injection += self._q_mvar @ reactive_at(case, units)
        self.outputs = [
            Output("p_mw", ids_of(units), self._p_mw),
            Output("q_mvar", ids_of(units), self._q_mvar),
        ]
        self.usd_per_hour = {"generation": blocks * price}
        self.prices = [price for unit in units for _, price in unit.cost]
        self.surplus_price = -price.min(initial=0.0)
        # A ramp that cannot bind couples nothing.
        steps_mw = {
            k: unit.ramp_mw_per_hour * case.profiles.period_hours
            for k, unit in enumerate(units)
            if unit.ramp_mw_per_hour is not None
            and unit.ramp_mw_per_hour * case.profiles.period_hours < unit.p_max_mw - unit.least_mw
        }
        slow, step_mw = [units[k] for k in steps_mw], np.array([*steps_mw.values()])
        ramps = _ramps(slow, step_mw, program.periods)
        self.coupled = Coupled(self._p_mw[:, [*steps_mw]], ramps, ids_of(slow))

    def setpoints(self, solution: Solution) -> dict[str, GeneratorSetpoints]:
        p, q = solution[self._p_mw].T, solution[self._q_mvar].T
        return {
            unit.id: GeneratorSetpoints(
                p_mw=listed(p[k], unit.p_min_mw, unit.p_max_mw),
                q_mvar=listed(q[k], -unit.q_max_mvar, unit.q_max_mvar),
            )
            for k, unit in enumerate(self._units)
        }


def _ramps(units: list[Generator], step_mw: Floats, periods: int) -> Ramps:
    """(21)."""
    p_min_mw, p_max_mw, initial_mw = (
        np.array([(unit.p_min_mw, unit.p_max_mw, unit.initial_mw) for unit in units], dtype=float)
        .reshape(-1, 3)
        .T
    )
    least, most, step = (np.tile(mw, (periods, 1)) for mw in (p_min_mw, p_max_mw, step_mw))
    # A unit that stands still starts at its least output, whatever its ramp.
    return Ramps(Range(least, most), step, step, np.maximum(initial_mw, p_min_mw - step_mw))


def _blocks(units: tuple[Generator, ...]) -> tuple[list[int], Floats, Floats, Floats]:
    """The unit, least and most MW, and price of each cost block. At 0 MW every block is at 0."""
    owners, rows = [], []
    for k, unit in enumerate(units):
        starts = (-np.inf, *(mw for mw, _ in unit.cost))
        for start, (end, price) in zip(starts, unit.cost, strict=False):
            least, zero, most = np.clip([unit.p_min_mw, 0, unit.p_max_mw], start, end)
            if not least == zero == most:
                owners.append(k)
                rows.append((least - zero, most - zero, price))
    least_mw, most_mw, prices = np.reshape(rows, (-1, 3)).T
    return owners, least_mw, most_mw, prices
