"""Gives each battery one direction in each period, by the convex-concave procedure.

The model is first solved as it stands, which lets a battery waste energy by charging and
discharging at once. Where that does not pay, the optimum is the true one. Otherwise it is solved
again with the rows of `devices/state_of_charge.py`, for a few choices of the directions. The result
is then a local optimum.
"""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

import numpy as np

from tieline.arrays import Floats
from tieline.lp import Solution
from tieline_dso.model.feeder import FeederModel

_IDLE_MW = 1e-6
_REFINEMENTS, _LEAST_GAIN = 3, 1e-7  # of the objective


class HasSolution(Protocol):
    @property
    def feeders(self) -> Sequence[FeederModel]: ...

    @property
    def solution(self) -> Solution: ...


S = TypeVar("S", bound=HasSolution)


def in_one_direction(
    solve: Callable[[Floats | None], S | None],
    known: Floats | None = None,
    *,
    thorough: bool = True,
) -> S | None:
    """`solve` takes `Adjustments.charging`, with the feeders side by side.

    `known` is a choice to try beside those that the first solution suggests. Unless `thorough`,
    the first choice that has a solution stands.
    """
    relaxed = solve(None)
    if relaxed is None or not any(feeder.overfills(relaxed.solution) for feeder in relaxed.feeders):
        return relaxed
    choices = [_taking_turns(relaxed, 0.0), _taking_turns(relaxed, -0.5), directions_of(relaxed)]
    choices += [] if known is None else [known]
    distinct = {choice.tobytes(): choice for choice in choices}
    if not thorough:
        return next(filter(None, map(solve, distinct.values())), None)
    tried = [(found, choice) for choice in distinct.values() if (found := solve(choice))]
    if not tried:
        return None
    best, charging = min(tried, key=lambda pair: pair[0].solution.objective)
    for _ in range(_REFINEMENTS):
        refined = directions_of(best, idle=charging)
        if np.array_equal(refined, charging) or not (found := solve(refined)):
            break
        usd = best.solution.objective
        if found.solution.objective > usd - _LEAST_GAIN * abs(usd):
            break
        best, charging = found, refined
    return best


def directions_of(solved: HasSolution, idle: Floats | float = 0.5) -> Floats:
    """1 where a battery takes power, 0 where it gives some, and `idle` elsewhere."""
    return directions_at(*_powers(solved)[::2], idle)


def directions_at(power_mw: Floats, efficiency: Floats, idle: Floats | float = 0.5) -> Floats:
    is_idle = (np.abs(power_mw) <= _IDLE_MW) | (efficiency == 1)
    return np.where(is_idle, idle, power_mw > 0)


def expected_directions(solved: HasSolution, prices: Floats) -> Floats:
    """Those of a schedule. An idle battery is expected to charge if the price is low for it."""
    directions = directions_of(solved)
    for of_battery in directions.T:
        charging, discharging = prices[of_battery == 1], prices[of_battery == 0]
        usual = np.median(prices)
        if charging.size and discharging.size:
            usual = (charging.mean() + discharging.mean()) / 2
        is_idle = of_battery == 0.5
        of_battery[is_idle] += 0.5 * np.sign(usual - prices)[is_idle]
    return directions


def _taking_turns(relaxed: HasSolution, head_start: float) -> Floats:
    """Sum-up rounding: a battery that shares periods between its directions takes turns instead.

    With a `head_start` of -0.5 its first turn is to discharge.
    """
    power_mw, inflow_mw, efficiency = _powers(relaxed)
    discharge_mw = (efficiency * power_mw - inflow_mw) / (1 / efficiency - efficiency).clip(1e-9)
    charge_mw = power_mw + discharge_mw
    directions, owed = directions_of(relaxed), np.full(efficiency.size, head_start)
    for t, is_shared in enumerate(np.minimum(charge_mw, discharge_mw) > _IDLE_MW):
        is_shared &= efficiency < 1
        owed[is_shared] += charge_mw[t, is_shared] / (charge_mw + discharge_mw)[t, is_shared]
        directions[t, is_shared] = owed[is_shared] >= 0.5
        owed[is_shared] -= directions[t, is_shared]
    return directions


def _powers(solved: HasSolution) -> tuple[Floats, Floats, Floats]:
    """By coupled device: what it takes, what reaches its store, and its efficiency."""
    feeders, solution = solved.feeders, solved.solution
    return (
        np.hstack([solution[feeder.coupled_mw] for feeder in feeders]),
        np.hstack([solution[feeder.inflow_mw] for feeder in feeders]),
        np.hstack([feeder.efficiency for feeder in feeders]),
    )
