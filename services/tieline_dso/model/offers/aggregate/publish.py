"""An offer of tie power and cost alone: convex combinations of what the feeder can deliver.

It combines scenario schedules, whose weights hold for the whole horizon, and operating points of
virtual devices, which have weights of their own in each period. Each is widened into a merit-order
curve, whose slopes are rounded to the DSO's safe side onto a few that all share. With weights `w`,
a period is then two rows for the range of the tie, and one for each slope `s`:

    cost + s tie >= sum of w[k] x (the least cost + s tie on curve k)
"""

import numpy as np

from tieline.arrays import Floats
from tieline.protocol import Block, Call, Coordinate, cost_name, tie_name
from tieline_dso.model.devices.coupling import Range, by_kind, signs_of
from tieline_dso.model.feeder import FeederProgram
from tieline_dso.model.full import Schedule
from tieline_dso.model.job import Job
from tieline_dso.model.offers.aggregate.curves import Curve, MeritOrder
from tieline_dso.model.offers.aggregate.virtual import virtual_fleet
from tieline_dso.model.offers.aggregate.weights import Shape, link_weights
from tieline_dso.model.offers.base_points import BasePoints
from tieline_dso.model.offers.points import PointSpace
from tieline_dso.model.offers.region import OfferRegion
from tieline_dso.model.offers.scenarios import MOST_SCHEDULES, scenario_schedules
from tieline_dso.model.physics.margin import SureImport

_SLOPES, _APART = 24, 1e-3  # how many there are, and the least share by which two differ
_NOISE = 2e-8  # MW or USD between two curves that are the same


def aggregate_region(
    feeder: FeederProgram, call: Call, job: Job, alone: Schedule | None
) -> OfferRegion:
    """Its coordinates depend on the horizon alone. `alone` is the independent schedule."""
    periods, shape = feeder.program.periods, Shape.of(feeder.program.periods)
    schedules = scenario_schedules(feeder, call, job, alone, wide=True)
    fleet = virtual_fleet(feeder, schedules.coupled_mw, shape.devices)
    space = PointSpace(feeder, fleet, call)
    vertices = space.vertices(job, schedules.controls[0])
    spanning = np.concatenate([found.controls for found in (schedules, vertices) if found])
    margin = feeder.flow.loss_margin(feeder, spanning)
    points = vertices and space.most_useful(
        vertices, schedules.controls[0], margin, shape.points, first=2
    )

    # The base schedule stands in for any schedules or points that are missing.
    slack = [_slack_mw(feeder, mw, margin.sure_import) for mw in schedules.coupled_mw]
    parts = [*zip(schedules.controls, schedules.tie_mw, slack, strict=True)]
    parts += parts[:1] * (MOST_SCHEDULES - len(parts))
    taking_mw = np.array(
        [np.where(signs_of(feeder.couplings) > 0, mw.most, mw.least) for *_, mw in parts]
    )
    for controls, tie_mw, _ in zip(*points, strict=True) if points else parts[:1] * shape.points:
        held_mw = controls @ feeder.coupled_slopes.T
        parts.append((controls, tie_mw, Range(held_mw, held_mw)))
    merit_order, made, curves = MeritOrder(feeder, margin), dict[bytes, Curve](), list[Curve]()
    for controls, tie_mw, coupled_mw in parts:
        if (key := controls.tobytes() + np.array(coupled_mw).tobytes()) not in made:
            made[key] = merit_order.curve(controls, tie_mw, coupled_mw)
        curve = made[key]
        if len(curves) < MOST_SCHEDULES:  # Virtual devices keep their targets.
            missed_usd = feeder.misses_of(controls @ feeder.coupled_slopes.T) @ feeder.miss_cost
            curve = curve._replace(cost_usd=curve.cost_usd + missed_usd.round(4))
        curves.append(curve)
        job.report(len(curves), len(parts))

    points_mw = points.coupled_mw if points else None
    coordinates, links = link_weights(fleet, points_mw, margin.sure_import, taking_mw)
    weights = [shape.weights(t) for t in range(periods)]
    slopes = np.array([_shared_slopes(curves, t) for t in range(periods)])
    supports, blocks = np.stack([_supports(curve, slopes) for curve in curves], axis=-1), []
    for t, (least_mw, most_mw) in enumerate(feeder.tie_range_mw.T):
        blocks.append(_block(t, weights[t], slopes[t], supports[t]))
        coordinates.append(Coordinate(name=tie_name(t), lower=least_mw, upper=most_mw))
        coordinates.append(_cost_range(t, slopes[t], supports[t]))
    if feeder.physics.is_linear:  # An LP needs no start.
        return OfferRegion(coordinates, blocks, links, None)
    controls = np.array([controls for controls, *_ in parts])
    base_points = BasePoints.of_weights(controls, np.array(weights), feeder.groups)
    return OfferRegion(coordinates, blocks, links, base_points)


def _slack_mw(feeder: FeederProgram, schedule_mw: Floats, sure: SureImport | None) -> Range:
    """How far each coupled power may leave a schedule, whatever the other periods do."""
    beyond_mw, ranges = (
        signs_of(feeder.couplings) * sure.allowance_mw if sure else 0 * schedule_mw,
        [],
    )
    for coupling, devices in by_kind(feeder.couplings):
        least, most = coupling.bounds_mw
        beyond = beyond_mw[:, devices]
        bounds_mw = Range(least + beyond.clip(max=0), most + beyond.clip(min=0))
        ranges.append(coupling.slack_mw(schedule_mw[:, devices], bounds_mw))
    return Range(*map(np.hstack, zip(*ranges, strict=True)))


def _shared_slopes(curves: list[Curve], t: int) -> Floats:
    """Those of the base schedule, and an even pick of the rest. Some may be the same."""
    base, *rest = (
        np.concatenate([side.usd_per_mw[t, side.mw[t] > 0] for side in (curve.more, curve.less)])
        for curve in curves
    )
    every = np.unique(np.concatenate([base, *rest]))
    if not every.size:
        return np.zeros(_SLOPES)
    # Rows that are all but parallel only trouble a solver.
    others = [every[0]]
    for slope in every[1:]:
        if np.abs(slope - np.append(base, others[-1])).min() > _APART * (1 + abs(slope)):
            others.append(slope)
    picked = np.quantile(others, np.linspace(0, 1, _SLOPES - base.size - 1), method="nearest")
    return np.sort(np.concatenate([base, picked, every[-1:]]))


def _supports(curve: Curve, shared: Floats) -> Floats:
    """For each period: the least tie power, minus the most, and the least cost + s tie for each s.

    A step that supplies more is charged at the slope above its own, and one that supplies less is
    credited at the slope below, so no point is offered under its true cost.
    """
    tie_mw, cost_usd, more, less = curve
    slopes = shared[:, None]
    charged = np.where(slopes >= more.usd_per_mw[:, :, None], slopes, slopes[:, :, -1:]).min(axis=2)
    credited = np.where(slopes <= less.usd_per_mw[:, :, None], slopes, slopes[:, :, :1]).max(axis=2)
    # The curve must be convex at the schedule itself: no step up is cheaper than a step down.
    floor = np.where(less.mw > 0, credited, -np.inf).max(axis=1, initial=-np.inf)
    charged = np.maximum(charged, floor[:, None])
    gain = np.einsum("tk,tks->ts", more.mw, (slopes - charged[:, :, None]).clip(0))
    gain += np.einsum("tk,tks->ts", less.mw, (credited[:, :, None] - slopes).clip(0))
    least_usd = cost_usd[:, None] + tie_mw[:, None] * shared - gain
    return np.column_stack([tie_mw - more.mw.sum(axis=1), -tie_mw - less.mw.sum(axis=1), least_usd])


def _block(t: int, weights: list[str], slopes: Floats, support: Floats) -> Block:
    """The rows `normal @ (tie, cost) >= support @ weights`."""
    normals = np.vstack([[1, 0], [-1, 0], np.column_stack([slopes, np.ones(slopes.size)])])
    # Since the weights sum to 1, a shared part of each row can move to the right-hand side.
    common = support.min(axis=1)
    rows = np.hstack([-normals, support - common[:, None]]).round(9) + 0.0
    rows[np.abs(rows) < _NOISE] = 0.0
    kept = np.append([True] * 3, np.diff(slopes) > 0)
    names = [tie_name(t), cost_name(t), *weights]
    return Block(coordinates=names, A=rows[kept].tolist(), b=(-common[kept]).tolist())


def _cost_range(t: int, slopes: Floats, support: Floats) -> Coordinate:
    """Just beyond the range of the cost on every curve."""
    ends_mw = np.stack([support[0], -support[1]])
    lines_usd = support[2:, None] - slopes[:, None, None] * ends_mw  # by slope, end and curve
    least_usd = lines_usd.min(axis=1).max(axis=0).min()
    return Coordinate(name=cost_name(t), lower=least_usd - 1, upper=lines_usd.max() + 1)
