"""The part of an `interface` offer that the TSO can steer from period to period.

All ramp-limited generators move as one unit, and all batteries as one, each device taking a fixed
share. One ramp and one store then keep every device within its own limits. The shares are only a
proof that the offer can be met: a delivery dispatches each device on its own.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tieline.lp import RAMP, Expression, Floats, Ints, Program, Variables, hstack
from tieline_dso.model.feeder import FeederProgram
from tieline_dso.model.job import Job, seconds_left

MODES = 16


class Modes(NamedTuple):
    """Ways to run each period on its own, by mode and then by period."""

    controls: Floats
    level_mw: Floats
    inflow_mw: Floats


class Fleet:
    """A generator gives its share of a common level, and a battery takes its share of an inflow.

    A generator's initial output is added to that, and fades at its full ramp.
    """

    def __init__(self, feeder: FeederProgram) -> None:
        self._feeder, self._coupling = feeder, feeder.coupling
        config, coupling = feeder.case.config, feeder.coupling
        self._units = [config.generator[k] for k in coupling.generators]
        self._batteries = [config.storage[k] for k in coupling.batteries]
        elapsed = np.arange(feeder.program.periods + 1)[:, None]
        self._fading_mw = (np.nan_to_num(coupling.initial_mw) - elapsed * coupling.step_mw).clip(0)
        self._free_mwh = coupling.energy_mwh - coupling.initial_mwh
        p_max_mw = np.array([unit.p_max_mw for unit in self._units])
        power_mw = np.array([battery.power_mw for battery in self._batteries])
        self._of_level = _shares(coupling.step_mw, p_max_mw)
        # A battery that starts empty or full would hold the common store back on that side, so it
        # joins only if the store gains more on the other.
        sides = (coupling.initial_mwh, self._free_mwh)
        choices = [_shares(power_mw, *used) for used in (sides, sides[1:], sides[:1])]
        self._of_inflow = max(choices, key=lambda shares: round(sum(self._room_mwh(shares)), 9))

    def modes(self, job: Job) -> Modes | None:
        """`MODES` corners of each period's cost. None if some period cannot run on these shares."""
        own = self._feeder
        feeder = FeederProgram(
            own.case, own.tie_limits, per_bus=own.per_bus, coupled=False, network=own.network
        )
        program, count = feeder.program, len(self._units)
        level = program.variables(1, 0, np.inf if self._of_level.any() else 0)
        flows = program.variables(2, 0, np.inf if self._of_inflow.any() else 0)
        inflow = flows @ np.array([[1.0], [-1.0]])
        outputs = level @ self._of_level[None] + self._fading_mw[1:]
        program.require("share", feeder.coupled_mw[:, :count] - outputs, 0, 0)
        program.require(
            "share", feeder.coupled_mw[:, count:] - inflow @ self._of_inflow[None], 0, 0
        )
        cost, steered = feeder.costs.usd * (1 / feeder.hours), hstack([level, flows])
        found = []
        for prices in self._prices():
            seconds_left(job.deadline)
            program.minimise(cost, steered * prices)
            if (best := program.solve()) is None:
                return None
            found.append((best.x[feeder.controls], best[level][:, 0], best[inflow][:, 0]))
        controls, level_mw, inflow_mw = map(np.array, zip(*found, strict=True))
        chosen = _spread(level_mw + 1j * inflow_mw), np.arange(program.periods)
        return Modes(controls[chosen], level_mw[chosen], inflow_mw[chosen])

    def link(
        self, program: Program, level_mw: Expression, inflow_mw: Expression, weight: Expression
    ) -> Variables:
        """Keep a mixture of modes, of total `weight`, within every ramp and every battery.

        Returns the energy that the mixture has stored since the start.
        """
        coupling, moves = self._coupling, self._of_level > 0
        if moves.any():
            fade_mw = np.diff(self._fading_mw, axis=0)
            change = level_mw - level_mw.previous(np.zeros(1))
            for sign in (1, -1):
                reach = (coupling.step_mw - sign * fade_mw)[:, moves] / self._of_level[moves]
                reach[0, np.isnan(coupling.initial_mw[moves])] = np.inf
                reach = reach.min(axis=1, keepdims=True)
                limited = np.isfinite(reach)
                room = weight * np.where(limited, reach, 0.0) - sign * change
                program.require(RAMP, room, np.where(limited, 0.0, -np.inf), np.inf)

        below, above = self._room_mwh(self._of_inflow)
        last = np.arange(program.periods)[:, None] == program.periods - 1
        stored = program.variables(1, np.where(last, 0.0, -below), above)
        gained = stored - stored.previous(np.zeros(1))
        program.require("storage", gained - inflow_mw * coupling.hours, 0, 0)
        program.require("storage", stored + weight * below, 0, np.inf)
        program.require("storage", stored - weight * above, -np.inf, 0)
        return stored

    def _room_mwh(self, shares: Floats) -> tuple[float, float]:
        """How far the common store can go below and above its start, on these shares."""
        below, above = (
            float(min(mwh[shares > 0] / shares[shares > 0], default=0.0))
            for mwh in (self._coupling.initial_mwh, self._free_mwh)
        )
        return below, above

    def _prices(self) -> list[tuple[float, float, float]]:
        """USD/MWh on the level, on filling and on emptying, which lead to the cost's corners."""
        own = [price for unit in self._units for _, price in unit.cost] or [0.0]
        curtail = [plant.curtail_cost for plant in self._feeder.case.config.renewable]
        cycle = max((b.cycle_cost / b.efficiency for b in self._batteries), default=0.0)
        low, high, forced = min(own) - 1, max(own) + 1, max(own) + max(curtail, default=0) + 10
        levels = [low, *np.quantile(own, [0.3, 0.5, 0.7]), high, 2 * high - low, 2 * abs(forced)]
        margins = cycle + np.array([1.0, (high - low) / 3, high - low, abs(forced)])
        resting = 10 * (cycle + abs(forced))
        flows = [(-margin, margin) for margin in (margins[2], margins[0], 0, *-margins)]
        flows = [(resting, resting), *flows] if self._batteries else [(0.0, 0.0)]
        return [(-level, *flow) for flow, level in product(flows, levels if self._units else [0])]


def _shares(*sizes: Floats) -> Floats:
    """Shares that sum to 1, after each device's smallest part of any of the fleet's sizes.

    So no device, however small in one respect, holds the others back.
    """
    if not sizes[0].any():
        return np.zeros(sizes[0].size)
    smallest: Floats = np.min([size / size.sum() for size in sizes if size.any()], axis=0)
    return smallest / (smallest.sum() or 1.0)


def _spread(points: NDArray[np.complex128]) -> Ints:
    """For each column, `MODES` of its points: each in turn the furthest from those before it."""
    columns = np.arange(points.shape[1])
    chosen, distance = [np.zeros(columns.size, np.int64)], np.full(points.shape, np.inf)
    while len(chosen) < MODES:
        distance = np.minimum(distance, np.abs(points - points[chosen[-1], columns]))
        chosen.append(distance.argmax(axis=0))
    return np.array(chosen)
