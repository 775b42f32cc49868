"""The schedule that does the least harm, by the order of priorities.

1. What a device can physically do is never exceeded.
2. The network's limits are broken as little as possible, and earlier periods count more.
3. As little firm load as possible is shed.
4. The caller's own wishes come last, such as the devices' targets.

Each weighs some hundred times the next. The method is successive linear programming, with a slack
on every limit and a trust region that halves at each step. Under AC it finds a local optimum.
Regulators and capacitors first move freely, and are then held at whole steps for a second search.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tieline.arrays import Bools, Floats
from tieline.lp import Expression, Program, Solution, Variables, hstack
from tieline_dso.model.battery_directions import directions_at
from tieline_dso.model.feeder import FeederModel, FeederProgram, TieLimits
from tieline_dso.model.physics.base import NetworkRows
from tieline_dso.model.physics.periods import loading

SHEDDING_WEIGHT = 300.0  # of a MWh, against a wish's 1
_LIMIT_WEIGHT = 1e5  # of an hour beyond a limit, in its own unit, such as per cent of voltage
# The first periods will be applied, and the rest planned again. So a battery keeps a limit now,
# although its energy might ease more buses later.
_FIRST_PERIODS = (100.0, 10.0, 3.0)
_RADII = [1.0, 1.0, *0.5 ** np.arange(13)]  # as shares of each control's range
_LIMITS_AT_A_TIME = 60  # in each period
_INSIDE = 1e-4  # A step aims this far within a limit, so that its own error breaks none.
BROKEN = 5e-5  # A limit that is passed by less than this counts as kept.

Wishes = Callable[[FeederModel], list[Expression]]  # each entry of which should be zero


class LeastHarm(NamedTuple):
    """`beyond_limits` and `beyond_tie_mw` are as in `Adjustments`, and 0 where a limit is kept."""

    model: FeederModel
    solution: Solution
    beyond_limits: Floats
    beyond_tie_mw: Floats

    @property
    def controls(self) -> Floats:
        return self.solution.x[self.model.controls]

    @property
    def breaks_a_limit(self) -> bool:
        return bool(self.beyond_limits.any() or self.beyond_tie_mw.any())


def least_harm(feeder: FeederProgram, wishes: Wishes) -> LeastHarm | None:
    """None if no schedule is found whose power flow has a solution."""
    model, solution = without_network(feeder, wishes)
    found = _judged(feeder, model, solution)
    if found and not found.breaks_a_limit:
        return found
    controls = feeder.flow.tamed(solution.x[model.controls])
    if np.isnan(feeder.flow.beyond(controls)).any():
        return None
    coupled_mw, none = solution[model.coupled_mw], np.zeros(controls.shape[1], bool)
    found = _descend(feeder, wishes, controls, coupled_mw, none) or found
    if found and feeder.steps:
        whole = feeder.flow.in_whole_steps(found.controls)
        return _descend(
            feeder, wishes, whole, found.solution[found.model.coupled_mw], feeder.is_stepped
        )
    return found


def _descend(
    feeder: FeederProgram, wishes: Wishes, controls: Floats, coupled_mw: Floats, held: Bools
) -> LeastHarm | None:
    """From these controls, of which some are held. `coupled_mw` gives the batteries' directions."""
    found = None
    for radius in _RADII:
        program, stepping = _program(feeder, wishes, directions_at(coupled_mw, feeder.efficiency))
        lower, upper = feeder.control_bounds()
        room = radius * (upper - lower) * ~held
        bounds = np.maximum(lower, controls - room), np.minimum(upper, controls + room)
        program.bound(Variables(stepping.controls), *bounds)
        _add_network(program, stepping, feeder, controls)
        if not (step := program.solve()) or not (judged := _judged(feeder, stepping, step)):
            continue
        has_settled = np.abs(judged.controls - controls).max(initial=0) < 1e-7
        found, coupled_mw, controls = judged, step[stepping.coupled_mw], judged.controls
        if has_settled:
            break
    return found


def without_network(feeder: FeederProgram, wishes: Wishes) -> tuple[FeederModel, Solution]:
    """The schedule nearest to the wishes that the devices themselves can follow."""
    program, model = _program(feeder, wishes, None)
    solution = program.solve()
    if solution and model.overfills(solution):
        charging = directions_at(solution[model.coupled_mw], model.efficiency)
        program, model = _program(feeder, wishes, charging)
        solution = program.solve()
    assert solution, "Every device can hold its output or stand idle."
    return model, solution


def _program(
    feeder: FeederProgram, wishes: Wishes, charging: Floats | None
) -> tuple[Program, FeederModel]:
    program, free = Program(feeder.program.periods), TieLimits(-np.inf, np.inf)
    adjustments = replace(feeder.adjustments, charging=charging)
    model = FeederModel(program, feeder.case, free, groups=feeder.groups, adjustments=adjustments)
    program.minimise(model.loads.total_shed_mw * (SHEDDING_WEIGHT * model.hours))
    _add_elastic(program, hstack(wishes(model)), 0.0, 0.0, 1.0)
    return program, model


def _add_network(program: Program, model: FeederModel, feeder: FeederProgram, at: Floats) -> None:
    """The tie's limits and the network's, linearised at these controls."""
    network = feeder.flow.rows(at, _LIMITS_AT_A_TIME)
    matrix, lower, upper = _with_tie(network, feeder.tie_range_mw)
    loaded = loading(matrix, at)
    room = np.minimum(upper - loaded, loaded - lower)
    # What is within a limit already is not pushed further in.
    inside = np.minimum(np.where(room < 0, (upper - lower) / 2, room), _INSIDE)
    by_control = sparse.block_diag([*map(sparse.csr_array, matrix)], format="csr")
    value = Expression(by_control @ Variables(model.controls).matrix, np.zeros(lower.shape))
    urgency = np.append(_FIRST_PERIODS, np.ones(len(at)))[: len(at), None]
    weight = _LIMIT_WEIGHT * model.hours * urgency
    _add_elastic(program, value, lower + inside, upper - inside, weight)


def _with_tie(network: NetworkRows, tie_range_mw: Floats) -> tuple[Floats, Floats, Floats]:
    least_mw, most_mw = tie_range_mw - network.demand_mw
    supply = np.broadcast_to(network.supply, (least_mw.size, network.supply.shape[-1]))
    return (
        np.concatenate([-supply[:, None], network.matrix], axis=1),
        np.column_stack([least_mw, network.lower]),
        np.column_stack([most_mw, network.upper]),
    )


def _add_elastic(
    program: Program,
    value: Expression,
    lower: Floats | float,
    upper: Floats | float,
    weight: Floats | float,
) -> None:
    """Rows that may be broken at this weight, which is up to twice as high in the first period."""
    above, below = (program.variables(value.shape[1], 0, np.inf) for _ in range(2))
    program.require("elastic", value - above + below, lower, upper)
    urgency = 2 - np.arange(program.periods)[:, None] / program.periods
    program.also_minimise((above + below) * (weight * urgency))


def _judged(feeder: FeederProgram, model: FeederModel, solution: Solution) -> LeastHarm | None:
    controls = solution.x[model.controls]
    (tie_mw,), _ = feeder.flow.truth(controls[None])
    if np.isnan(tie_mw).any():
        return None
    beyond = feeder.flow.beyond(controls), tie_mw - tie_mw.clip(*feeder.tie_range_mw)
    return LeastHarm(model, solution, *(np.where(np.abs(by) > BROKEN, by, 0.0) for by in beyond))
