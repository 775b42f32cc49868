"""The projected part of an `exact` offer whose physics is curved.

The tangent model at the feeder's best day is projected within a box around that day, with each
limit narrowed by the most that it bends in the box. The tangent also misses some losses there. So a
share of the day is kept in reserve, and the first step of its cost curve makes up for them:

- either the reserve supplies what is missing, or
- the tie is offered higher by that most, and the reserve takes what is left over.

A further coordinate from 0 to 1 joins the projection to the day's own point, so that these margins
grow with the distance and the day itself pays none.
"""

from itertools import count
from typing import NamedTuple, Self

import numpy as np

from tieline.arrays import Bools, Floats
from tieline.polyhedra import Method
from tieline.protocol import Block, Coordinate, Link
from tieline_dso.model.feeder import FeederProgram
from tieline_dso.model.job import Job
from tieline_dso.model.offers.exact import exact_region
from tieline_dso.model.offers.interface.curves import Curve, Steps
from tieline_dso.model.offers.periods import Periods
from tieline_dso.model.offers.region import Region
from tieline_dso.model.physics.base import CurvedFlow

_SHRINKING, _TRIES = (0.2, 0.8), 8  # of a box, from one try to the next
_RESERVE = 0.1
_USED_OF_RESERVE = 0.5  # since the losses change with the reserve's own move


class _Cover(NamedTuple):
    """How the reserve makes up for missed losses in each period, how far, and at what price."""

    absorbs: Bools
    mw: Floats
    usd_per_mw: Floats

    @classmethod
    def of(cls, day: Curve, expected_usd_per_mw: Floats) -> Self:
        """The way that costs the round less, where there are both."""
        (more_mw, supplying), (less_mw, saving) = _first_step(day.more), _first_step(day.less)
        supplying, absorbing = supplying.clip(0), (-saving).clip(0)
        absorbs = (more_mw == 0) | ((less_mw > 0) & (absorbing + expected_usd_per_mw < supplying))
        room_mw = _USED_OF_RESERVE * _RESERVE * np.where(absorbs, less_mw, more_mw)
        return cls(absorbs, room_mw, np.where(absorbs, absorbing, supplying))


def near_region(
    feeder: FeederProgram, day: Curve, prices: Floats, method: Method, job: Job
) -> Region:
    """Around `day`, which is the best at these prices."""
    flow, cover = feeder.flow, _Cover.of(day, prices * feeder.hours)
    assert isinstance(flow, CurvedFlow)
    periods, missed_mw = _boxed(feeder, flow, day.controls, cover.mw)
    coupled_mw = day.controls @ np.vstack(periods.coupled_mw).T
    centres = np.column_stack([day.tie_mw, day.controls @ periods.cost_usd, coupled_mw])
    offered = np.column_stack([day.tie_mw, day.cost_usd, coupled_mw])
    region = exact_region(feeder, periods, method, job, joining=True, fallback=centres)

    margins = np.column_stack(
        [missed_mw * cover.absorbs, missed_mw * cover.usd_per_mw, 0 * coupled_mw]
    )
    scales = np.append([1 - _RESERVE] * 2, np.ones(coupled_mw.shape[1]))
    names = [f"r[{t}]" for t in range(len(centres))]
    return Region(
        [*region.coordinates, *(Coordinate(name=name, lower=0, upper=1) for name in names)],
        [
            _from_centre(*own, scales)
            for own in zip(region.blocks, names, centres, offered, margins, strict=True)
        ],
        [*region.links, *(Link(terms={name: 1}, upper=1) for name in names)],
    )


def _boxed(
    feeder: FeederProgram, flow: CurvedFlow, at: Floats, most_mw: Floats
) -> tuple[Periods, Floats]:
    """The tangent model in about the widest box where it misses no more, and what it misses."""
    lower, upper = feeder.control_bounds()
    # Shedding keeps to its schedule. It would multiply the facets, and the mixture offers it.
    reach = (upper - lower) * ~feeder.is_shedding * (most_mw > 0)[:, None]
    for tries in count(1):
        box = np.maximum(lower, at - reach), np.minimum(upper, at + reach)
        rows, missed_mw = flow.rows_within(at, *box)
        if not (over := (missed_mw > most_mw) & reach.any(axis=1)).any():
            break
        # What is missed grows with the square of the reach, until the box meets the bounds.
        shrinking = np.sqrt(most_mw[over] / missed_mw[over]).clip(*_SHRINKING)
        reach[over] *= shrinking[:, None] * (tries < _TRIES)
    return Periods.within(feeder, rows, *box), missed_mw


def _first_step(side: Steps) -> tuple[Floats, Floats]:
    """Its MW and its USD per MW in each period, or zeros."""
    mw, usd_per_mw = (np.pad(values, ((0, 0), (0, 1))) for values in side)
    first = np.arange(len(mw)), (mw > 0).argmax(axis=1)
    return mw[first], usd_per_mw[first]


def _from_centre(
    block: Block, reach: str, centre: Floats, start: Floats, margin: Floats, scale: Floats
) -> Block:
    """The points `start + reach (scale (p - centre) + margin)`, for `p` in the block."""
    parts = {}
    for matrix, sides in (("A", "b"), ("Aeq", "beq")):
        own = np.reshape(getattr(block, matrix), (-1, centre.size))
        rows, room = own / scale, getattr(block, sides) - own @ centre
        parts[matrix] = np.column_stack([rows, -room - rows @ margin]).tolist()
        parts[sides] = (rows @ start).tolist()
    return Block(coordinates=[*block.coordinates, reach], **parts)
