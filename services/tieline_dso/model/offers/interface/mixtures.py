"""An offer of tie power and cost alone: mixtures of schedules that the feeder can deliver.

The mixture's parts are whole days, each the best under one price scenario, and the modes of single
periods that `fleet` joins into a day. Each part is widened into a convex cost curve over an
interval of tie power. The curves' slopes are rounded, to the DSO's safe side, onto one ladder. A
mixture with weights w is then, in each period, two rows for the interval and one for each slope s:

    cost + s tie >= sum of w[k] x (the least cost + s tie on curve k)
"""

import numpy as np

from tieline.arrays import Floats
from tieline.lp import Program, Variables, publish
from tieline.protocol import Block, Call, Coordinate, Link, cost_name, tie_name
from tieline_dso.model.feeder import FeederProgram
from tieline_dso.model.job import Job
from tieline_dso.model.offers.interface.fleet import MODES, Fleet, Modes
from tieline_dso.model.offers.interface.scenarios import SCENARIOS, price_scenarios
from tieline_dso.model.offers.interface.widen import Steps, Widener
from tieline_dso.model.offers.periods import Periods
from tieline_dso.model.offers.region import Region

LADDER_STEPS = 16


def interface_region(feeder: FeederProgram, call: Call, job: Job) -> Region:
    """Find the day's schedules and the periods' modes, widen each, and publish their mixtures."""
    periods = Periods.of(feeder)
    widener = Widener(periods, feeder.couplings)
    ladder = _ladder(widener.usd_per_mw)
    supports: list[Floats] = []

    def widen(controls: Floats, tie_mw: Floats, *, ramping: bool) -> None:
        point = (tie_mw, controls @ periods.cost_usd)
        supports.append(_supports(*point, *widener.steps(controls, ramping=ramping), ladder))
        job.report(len(supports), SCENARIOS + MODES)

    days = []
    for prices in _scenarios(feeder, call, periods):
        if (best := feeder.best_at(prices)) is None:
            raise feeder.infeasibility()
        days.append(best)
        widen(best.x[feeder.controls], best[feeder.tie_mw][:, 0], ramping=True)
    fleet, last = Fleet(feeder, days[-1]), days[-1]
    modes = fleet.modes(job)
    for k in range(MODES):
        # Without modes their weights are held at zero, so any schedule can stand in for them.
        if modes:
            widen(modes.controls[k], modes.tie_mw[k], ramping=False)
        else:
            widen(last.x[feeder.controls], last[feeder.tie_mw][:, 0], ramping=False)

    coordinates, links, weights = _mixtures(call.horizon.periods, fleet, modes)
    blocks = []
    for t, support in enumerate(np.stack(supports, axis=-1)):
        blocks.append(_block(t, weights[t], ladder, support))
        coordinates += _bounds(t, periods, ladder, support)
    return Region(coordinates, blocks, links)


def _mixtures(
    periods: int, fleet: Fleet, modes: Modes | None
) -> tuple[list[Coordinate], list[Link], list[list[str]]]:
    """The weights with the links between them, and the names of those that each period mixes."""
    program = Program(periods)
    upper = np.append(modes is not None, np.ones(SCENARIOS))
    daily = Variables(np.tile(program.add_columns(np.zeros(upper.size), upper), (periods, 1)))
    steered, weights = daily[:, :1], program.variables(MODES, 0, 1)
    program.require("mixture", daily[:1].sum(), 1, 1)
    program.require("mixture", weights.sum() - steered, 0, 0)
    states = fleet.link(program, modes, weights, steered)
    names = {column: f"w{k}" for k, column in enumerate(daily.index[0])}
    for t, columns in enumerate(np.hstack([states, weights.index])):
        names |= {column: f"v{k}[{t}]" for k, column in enumerate(columns)}
    mixed = np.hstack([daily.index[:, 1:], weights.index])
    return *publish(program, names), [[names[column] for column in row] for row in mixed]


def _scenarios(feeder: FeederProgram, call: Call, periods: Periods) -> Floats:
    own = np.array(
        [price for part in feeder.parts for price in part.prices] or [call.exchange_price]
    )
    expected = np.array(call.prices or [call.exchange_price] * call.horizon.periods)
    emergency = 10 * max(np.abs(periods.cost_usd).max() / feeder.hours, np.abs(expected).max(), 1)
    return price_scenarios(expected, feeder.hours, own, emergency)


def _ladder(usd_per_mw: Floats) -> Floats:
    """The slopes to publish: the devices' own, thinned by dropping the most crowded."""
    ladder = np.unique(usd_per_mw) if usd_per_mw.size else np.zeros(1)
    while ladder.size > LADDER_STEPS:
        gaps = np.diff(ladder)
        ladder = np.delete(ladder, 1 + np.argmin(gaps[:-1] * gaps[1:]))
    return ladder


def _supports(tie_mw: Floats, cost_usd: Floats, more: Steps, less: Steps, ladder: Floats) -> Floats:
    """For each period: the least tie power, minus the most, and the least cost + s tie for each s.

    A step that supplies more is charged at the slope above its own, and one that supplies less is
    credited at the slope below, so no point is offered under its true cost.
    """
    charged = ladder[np.searchsorted(ladder, more.usd_per_mw)]
    credited = ladder[np.searchsorted(ladder, less.usd_per_mw, side="right") - 1]
    # The curve must be convex at the schedule itself: no step up is cheaper than a step down.
    floor = np.where(less.mw > 0, credited, -np.inf).max(axis=1, initial=-np.inf)
    charged = np.maximum(charged, floor[:, None])
    gain = np.einsum("tk,tks->ts", more.mw, (ladder - charged[:, :, None]).clip(0))
    gain += less.mw @ (credited[:, None] - ladder).clip(0)
    least_usd = cost_usd[:, None] + tie_mw[:, None] * ladder - gain
    return np.column_stack([tie_mw - more.mw.sum(axis=1), -tie_mw - less.mw.sum(axis=1), least_usd])


def _block(t: int, weights: list[str], ladder: Floats, support: Floats) -> Block:
    """The rows `normal @ (tie, cost) >= support @ weights`."""
    normals = np.vstack([[1, 0], [-1, 0], np.column_stack([ladder, np.ones(ladder.size)])])
    # Since the weights sum to 1, a shared part of each row can move to the right-hand side.
    shared = support.min(axis=1)
    rows = np.hstack([-normals, support - shared[:, None]]).round(9) + 0.0
    names = [tie_name(t), cost_name(t), *weights]
    return Block(coordinates=names, A=rows.tolist(), b=(-shared).tolist())


def _bounds(t: int, periods: Periods, ladder: Floats, support: Floats) -> list[Coordinate]:
    """The tie's limits, and a range just beyond that of the cost on every curve."""
    ends_mw = np.stack([support[0], -support[1]])
    lines_usd = support[2:, None] - ladder[:, None, None] * ends_mw  # by slope, end and curve
    least_usd = lines_usd.min(axis=1).max(axis=0).min()
    return [
        Coordinate(name=tie_name(t), lower=periods.tie_lower_mw[t], upper=periods.tie_upper_mw[t]),
        Coordinate(name=cost_name(t), lower=least_usd - 1, upper=lines_usd.max() + 1),
    ]
