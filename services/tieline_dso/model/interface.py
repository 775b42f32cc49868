"""An offer of tie power and cost alone: the convex hull of widened day schedules.

Schedule k gives each period a convex cost curve over an interval of tie power. Its slopes are
rounded, to the DSO's safe side, onto a ladder that all curves share. A mixture of the schedules
with weights w is then, in each period, one row for each slope s and two for the interval:

    cost + s tie >= sum of w[k] x (the least cost + s tie on curve k)
"""

import numpy as np

from tieline.lp import Floats
from tieline.protocol import Block, Call, Coordinate, Link, cost_name, tie_name
from tieline_dso.model.feeder import FeederProgram
from tieline_dso.model.job import Job
from tieline_dso.model.periods import Periods
from tieline_dso.model.region import Region
from tieline_dso.model.scenarios import SCENARIOS, price_scenarios
from tieline_dso.model.widen import Steps, Widener

LADDER_STEPS = 16


def interface_region(feeder: FeederProgram, call: Call, job: Job) -> Region:
    """Solve the day under each price scenario, widen each schedule, and publish their hull."""
    periods = Periods.of(feeder)
    stored = periods.coupled_mw[len(feeder.coupling.generators) :]
    widener = Widener(periods, feeder.coupling, fixed=np.abs(stored).sum(axis=0))
    ladder = _ladder(widener.usd_per_mw)
    supports = []
    for prices in _scenarios(feeder, call, periods):
        best = feeder.best_at(prices)
        if best is None:
            raise feeder.infeasibility()
        schedule = best.x[feeder.controls]
        point = (schedule[:, 0], schedule @ periods.cost_usd)
        supports.append(_supports(*point, *widener.steps(schedule), ladder))
        job.report(len(supports), SCENARIOS)
    return _hull(periods, ladder, np.stack(supports, axis=-1))


def _scenarios(feeder: FeederProgram, call: Call, periods: Periods) -> Floats:
    units = feeder.case.config.generator
    own = np.array([price for unit in units for _, price in unit.cost] or [call.exchange_price])
    expected = np.array(call.prices or [call.exchange_price] * call.horizon.periods)
    emergency = 10 * max(np.abs(periods.cost_usd).max() / feeder.hours, np.abs(expected).max(), 1)
    return price_scenarios(expected, feeder.hours, own, emergency)


def _ladder(usd_per_mw: Floats) -> Floats:
    """The slopes to publish: the devices' own, thinned by dropping the most crowded."""
    ladder = np.unique(np.round(usd_per_mw, 9)) if usd_per_mw.size else np.zeros(1)
    while ladder.size > LADDER_STEPS:
        gaps = np.diff(ladder)
        ladder = np.delete(ladder, 1 + np.argmin(gaps[:-1] * gaps[1:]))
    return ladder


def _supports(tie_mw: Floats, cost_usd: Floats, more: Steps, less: Steps, ladder: Floats) -> Floats:
    """For each period: the least tie power, minus the most, and the least cost + s tie for each s.

    A step that supplies more is charged at the slope above its own, and one that supplies less is
    credited at the slope below, so no point is offered under its true cost.
    """
    charged = ladder[np.searchsorted(ladder, more.usd_per_mw - 1e-9)]
    credited = ladder[np.searchsorted(ladder, less.usd_per_mw + 1e-9, side="right") - 1]
    # The curve must be convex at the schedule itself: no step up is cheaper than a step down.
    floor = np.where(less.mw > 0, credited, -np.inf).max(axis=1, initial=-np.inf)
    charged = np.maximum(charged, floor[:, None])
    gain = np.einsum("tk,tks->ts", more.mw, (ladder - charged[:, :, None]).clip(0))
    gain += less.mw @ (credited[:, None] - ladder).clip(0)
    least_usd = cost_usd[:, None] + tie_mw[:, None] * ladder - gain
    return np.column_stack([tie_mw - more.mw.sum(axis=1), -tie_mw - less.mw.sum(axis=1), least_usd])


def _hull(periods: Periods, ladder: Floats, supports: Floats) -> Region:
    """The rows `normal @ (tie, cost) >= supports[t] @ w`, for weights that sum to 1."""
    normals = np.vstack([[1, 0], [-1, 0], np.column_stack([ladder, np.ones(ladder.size)])])
    weights = [f"w{k + 1}" for k in range(SCENARIOS)]
    coordinates = [Coordinate(name=name, lower=0, upper=1) for name in weights]
    blocks = []
    for t, support in enumerate(supports):
        ends = np.array([support[0].min(), -support[1].min()])
        lines = support[2:, :, None] - ladder[:, None, None] * ends
        # Since the weights sum to 1, a shared part of each row can move to the right-hand side.
        shared = support.min(axis=1)
        rows = np.hstack([-normals, support - shared[:, None]])
        rows[np.abs(rows) < 1e-9] = 0.0
        coordinates += [
            Coordinate(name=tie_name(t), lower=periods.lower[t, 0], upper=periods.upper[t, 0]),
            Coordinate(name=cost_name(t), lower=lines.min() - 1, upper=lines.max() + 1),
        ]
        names = [tie_name(t), cost_name(t), *weights]
        blocks.append(Block(coordinates=names, A=rows.tolist(), b=(-shared).tolist()))
    return Region(coordinates, blocks, [Link(terms=dict.fromkeys(weights, 1.0), lower=1, upper=1)])
