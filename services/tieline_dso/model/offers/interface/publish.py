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
from tieline.protocol import Block, Coordinate, Link, cost_name, tie_name
from tieline_dso.model.feeder import FeederProgram
from tieline_dso.model.offers.interface.curves import Curve
from tieline_dso.model.offers.interface.fleet import MODES, Fleet, Modes
from tieline_dso.model.offers.interface.parts import Parts
from tieline_dso.model.offers.region import Region

LADDER_STEPS = 16
_NOISE = 2e-8  # MW or USD between two parts that are the same


def interface_region(feeder: FeederProgram, parts: Parts) -> tuple[Region, list[list[str]]]:
    """The mixtures of the parts, and by period the coordinate that is each part's weight."""
    curves, count = parts.curves, feeder.program.periods
    if feeder.is_curved:
        ladders = np.array([_true_ladder(curves, t) for t in range(count)])
    else:
        ladders = np.tile(_ladder(parts.usd_per_mw), (count, 1))
    supports = np.stack([_supports(curve, ladders) for curve in curves], axis=-1)
    coordinates, links, weights = _mixtures(count, len(curves) - MODES, parts.fleet, parts.modes)
    least_mw, most_mw = (np.broadcast_to(side, count) for side in feeder.tie_limits)
    blocks = []
    for t, (ladder, support) in enumerate(zip(ladders, supports, strict=True)):
        blocks.append(_block(t, weights[t], ladder, support))
        coordinates.append(Coordinate(name=tie_name(t), lower=least_mw[t], upper=most_mw[t]))
        coordinates.append(_cost_range(t, ladder, support))
    return Region(coordinates, blocks, links), weights


def _mixtures(
    periods: int, days: int, fleet: Fleet, modes: Modes | None
) -> tuple[list[Coordinate], list[Link], list[list[str]]]:
    """The weights with the links between them, and the names of those that each period mixes."""
    program = Program(periods)
    upper = np.append(modes is not None, np.ones(days))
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


def _ladder(usd_per_mw: Floats) -> Floats:
    """The slopes to publish: the devices' own, thinned by dropping the most crowded."""
    ladder = np.unique(usd_per_mw) if usd_per_mw.size else np.zeros(1)
    while ladder.size > LADDER_STEPS:
        gaps = np.diff(ladder)
        ladder = np.delete(ladder, 1 + np.argmin(gaps[:-1] * gaps[1:]))
    return ladder


def _true_ladder(curves: list[Curve], t: int) -> Floats:
    """Where losses give each step its own slope: the best day's, and an even pick of the rest."""
    own, *rest = (
        np.concatenate([side.usd_per_mw[t, side.mw[t] > 0] for side in (curve.more, curve.less)])
        for curve in curves
    )
    every = np.unique(np.concatenate([own, *rest]))
    if not every.size:
        return np.zeros(LADDER_STEPS)
    picked = np.quantile(every, np.linspace(0, 1, LADDER_STEPS - own.size), method="nearest")
    return np.sort(np.append(own, picked))


def _supports(curve: Curve, ladders: Floats) -> Floats:
    """For each period: the least tie power, minus the most, and the least cost + s tie for each s.

    A step that supplies more is charged at the slope above its own, and one that supplies less is
    credited at the slope below, so no point is offered under its true cost.
    """
    _, tie_mw, cost_usd, more, less = curve
    slopes = ladders[:, None]
    charged = np.where(slopes >= more.usd_per_mw[:, :, None], slopes, slopes[:, :, -1:]).min(axis=2)
    credited = np.where(slopes <= less.usd_per_mw[:, :, None], slopes, slopes[:, :, :1]).max(axis=2)
    # The curve must be convex at the schedule itself: no step up is cheaper than a step down.
    floor = np.where(less.mw > 0, credited, -np.inf).max(axis=1, initial=-np.inf)
    charged = np.maximum(charged, floor[:, None])
    gain = np.einsum("tk,tks->ts", more.mw, (slopes - charged[:, :, None]).clip(0))
    gain += np.einsum("tk,tks->ts", less.mw, (credited[:, :, None] - slopes).clip(0))
    least_usd = cost_usd[:, None] + tie_mw[:, None] * ladders - gain
    return np.column_stack([tie_mw - more.mw.sum(axis=1), -tie_mw - less.mw.sum(axis=1), least_usd])


def _block(t: int, weights: list[str], ladder: Floats, support: Floats) -> Block:
    """The rows `normal @ (tie, cost) >= support @ weights`."""
    normals = np.vstack([[1, 0], [-1, 0], np.column_stack([ladder, np.ones(ladder.size)])])
    # Since the weights sum to 1, a shared part of each row can move to the right-hand side.
    shared = support.min(axis=1)
    rows = np.hstack([-normals, support - shared[:, None]]).round(9) + 0.0
    rows[np.abs(rows) < _NOISE] = 0.0
    kept = np.append([True] * 3, np.diff(ladder) > 0)
    names = [tie_name(t), cost_name(t), *weights]
    return Block(coordinates=names, A=rows[kept].tolist(), b=(-shared[kept]).tolist())


def _cost_range(t: int, ladder: Floats, support: Floats) -> Coordinate:
    """Just beyond the range of the cost on every curve."""
    ends_mw = np.stack([support[0], -support[1]])
    lines_usd = support[2:, None] - ladder[:, None, None] * ends_mw  # by slope, end and curve
    least_usd = lines_usd.min(axis=1).max(axis=0).min()
    return Coordinate(name=cost_name(t), lower=least_usd - 1, upper=lines_usd.max() + 1)
