"""Generators: priced blocks (20), reactive power and ramps (21)."""

import numpy as np

from tieline.arrays import Floats
from tieline.grid import DsoCase, Generator
from tieline.lp import RAMP, Expression, Program, Solution, Variables, limit_ramps, placement
from tieline_dso.model.devices.base import (
    Carried,
    Devices,
    DeviceSetpoints,
    active_at,
    listed,
    reactive_at,
)
from tieline_dso.model.devices.coupling import Coupling, Lever, PriceRange, Steering, shares


class GeneratorSetpoints(DeviceSetpoints):
    p_mw: list[float]
    q_mvar: list[float]


class Generators(Devices):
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
        self.usd_per_hour = {"generation": blocks * price}
        self.prices = [price for unit in units for _, price in unit.cost]
        self.coupling = Ramps(units, self._p_mw, case.profiles.period_hours)

    def setpoints(self, solution: Solution) -> dict[str, GeneratorSetpoints]:
        p, q = solution[self._p_mw].T, solution[self._q_mvar].T
        return {
            unit.id: GeneratorSetpoints(
                p_mw=listed(p[k], unit.p_min_mw, unit.p_max_mw),
                q_mvar=listed(q[k], -unit.q_max_mvar, unit.q_max_mvar),
            )
            for k, unit in enumerate(self._units)
        }


class Ramps(Coupling):
    """(21). A ramp that cannot bind couples nothing."""

    def __init__(self, units: tuple[Generator, ...], p_mw: Expression, hours: float) -> None:
        steps = {
            k: unit.ramp_mw_per_hour * hours
            for k, unit in enumerate(units)
            if unit.ramp_mw_per_hour is not None
            and unit.ramp_mw_per_hour * hours < unit.p_max_mw - unit.least_mw
        }
        self.units, self.power_mw = [units[k] for k in steps], p_mw[:, list(steps)]
        self.step_mw = np.array(list(steps.values()))
        self.p_min_mw = np.array([unit.p_min_mw for unit in self.units])
        # A unit that stands still starts at its least output, whatever its ramp.
        initial_mw = np.array([unit.initial_mw for unit in self.units], dtype=float)
        self.initial_mw = np.maximum(initial_mw, self.p_min_mw - self.step_mw)
        self.p_max_mw = np.array([unit.p_max_mw for unit in self.units])

    def add(self, program: Program, power_mw: Expression) -> Variables:
        limit_ramps(program, power_mw, self.step_mw, self.step_mw, self.initial_mw)
        return program.variables(0, 0, 0)

    def windows(self, scheduled_mw: Floats) -> Floats:
        step, initial = self.step_mw, self.initial_mw
        above, below = self.p_max_mw - scheduled_mw, scheduled_mw - self.p_min_mw
        above[0] = np.fmin(above[0], initial + step - scheduled_mw[0])
        below[0] = np.fmin(below[0], scheduled_mw[0] - initial + step)
        change = np.diff(scheduled_mw, axis=0)
        to_rise, to_fall = step - change, step + change

        def fitted(room: Floats, after: Floats, before: Floats) -> Floats:
            room = room.copy()
            room[1:] = np.minimum(room[1:], after)
            room[:-1] = np.minimum(room[:-1], before)
            return room.clip(0)

        # Each side may take half of a ramp's slack, and then whatever the other side left.
        less = fitted(below, to_fall / 2, to_rise / 2)
        more = fitted(above, to_rise - less[:-1], to_fall - less[1:])
        return np.array([more, fitted(below, to_fall - more[:-1], to_rise - more[1:])])

    def steering(self, scheduled_mw: Floats) -> Steering:
        return CommonLevel(self)


class CommonLevel(Steering):
    """Each unit gives its share of one level, over a base that ramps down to its least output."""

    def __init__(self, ramps: Ramps) -> None:
        self._ramps, self._shares = ramps, shares(ramps.step_mw, ramps.p_max_mw - ramps.p_min_mw)
        elapsed = np.arange(ramps.power_mw.shape[0] + 1)[:, None]
        above_mw = np.nan_to_num(ramps.initial_mw - ramps.p_min_mw)
        self._fading_mw = ramps.p_min_mw + (above_mw - elapsed * ramps.step_mw).clip(0)
        self._fading_mw[0] = ramps.p_min_mw + above_mw
        self.prices = [price for unit in ramps.units for _, price in unit.cost]

    def lever(self, program: Program) -> Lever:
        level = program.variables(1, 0, np.inf if self._shares.any() else 0)
        return Lever(level, level, level @ self._shares[None] + self._fading_mw[1:])

    def pulls(self, prices: PriceRange) -> list[tuple[float, ...]]:
        if not self.prices:
            return [(0.0,)]
        low, high, forced = prices
        within = np.quantile(self.prices, [0.3, 0.5, 0.7])
        return [(-paid,) for paid in (low, *within, high, 2 * high - low, 2 * forced)]

    def link(self, program: Program, net_mw: Expression, weight: Expression) -> Variables:
        ramps, moves = self._ramps, self._shares > 0
        fade_mw = np.diff(self._fading_mw, axis=0)
        change = net_mw - net_mw.previous(np.zeros(1))
        for sign in (1, -1) if moves.any() else ():
            reach = (ramps.step_mw - sign * fade_mw)[:, moves] / self._shares[moves]
            reach[0, np.isnan(ramps.initial_mw[moves])] = np.inf
            reach = reach.min(axis=1, keepdims=True)
            limited = np.isfinite(reach)
            room = weight * np.where(limited, reach, 0.0) - sign * change
            program.require(RAMP, room, np.where(limited, 0.0, -np.inf), np.inf)
        return program.variables(0, 0, 0)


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
