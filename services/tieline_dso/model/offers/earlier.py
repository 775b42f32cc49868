"""What an offer takes over from that of the round which it follows.

A period whose system is the same has the same projection. Under AC, a period keeps its operating
points if they all still have the same power flow. A period that is new borrows the points of the
most similar one, which holds a little less than a search would find. So the points are searched
anew before any borrowed ones reach the first half of the horizon.
"""

from typing import NamedTuple

import numpy as np

from tieline.arrays import Floats
from tieline.grid import Span
from tieline.polyhedra import Projection
from tieline_dso.model.feeder import FeederProgram
from tieline_dso.model.physics.polytope import OperatingPoints

_SAME_MW = 1e-6
_PULLS = (0.8, 0.6, 0.3, 0.0)  # how far from the base a borrowed point may stay, in turn


class Sampled(NamedTuple):
    """Operating points, the bounds of their controls, and how many last periods borrowed theirs."""

    points: OperatingPoints
    bounds: tuple[Floats, Floats]
    borrowed: int = 0


class Earlier(NamedTuple):
    """The projections are by the digest of their systems. None of it is stored."""

    span: Span
    projections: dict[bytes, Projection]
    sampled: Sampled | None


def rolled_on(earlier: Earlier | None, feeder: FeederProgram, base: Floats) -> Sampled | None:
    """The earlier points in this round's periods, or None if they must be searched anew."""
    if not (earlier and earlier.sampled):
        return None
    span, (points, old_bounds, borrowed) = feeder.case.profiles.horizon, earlier.sampled
    shift, bounds = earlier.span.position(span.start), feeder.control_bounds()
    known = min(earlier.span.periods - int(shift), span.periods)
    borrowed += span.periods - known
    is_aligned = (
        shift >= 0 and shift == int(shift) and span.period_hours == earlier.span.period_hours
    )
    if not is_aligned or 2 * borrowed > span.periods or base.shape[1] != points.controls.shape[2]:
        return None
    kept = slice(int(shift), int(shift) + known)
    if not all(
        np.allclose(new[:known], old[kept], 0, _SAME_MW)
        for new, old in zip(bounds, old_bounds, strict=True)
    ):
        return None

    controls = np.concatenate(
        [points.controls[:, kept], _borrowed(earlier.sampled, bounds, known)], axis=1
    )
    controls = np.where(
        feeder.is_stepped & (np.arange(span.periods) >= known)[:, None], base, controls
    )
    tie_mw, usable = feeder.judge(controls)
    if not (
        usable[:, :known].all()
        and np.allclose(tie_mw[:, :known], points.tie_mw[:, kept], 0, _SAME_MW)
    ):
        return None
    furthest = controls.copy()
    for share in _PULLS:
        if (some := ~usable.all(axis=1)).any():
            controls = np.where(usable[:, :, None], controls, base + share * (furthest - base))
            tie_mw[some], usable[some] = feeder.judge(controls[some])
    if not usable.all():
        return None
    return Sampled(
        OperatingPoints(controls, tie_mw, controls @ feeder.coupled_slopes.T), bounds, borrowed
    )


def _borrowed(earlier: Sampled, bounds: tuple[Floats, Floats], first: int) -> Floats:
    """For the periods from `first` on: each control as far along its range as in the donor's."""
    (old_lower, old_upper), (lower, upper) = earlier.bounds, (side[first:] for side in bounds)
    old_range, new_range = old_upper - old_lower, upper - lower
    apart = np.abs(new_range[:, None] - old_range) / (new_range[:, None] + old_range + 1e-9)
    donors = (apart * np.maximum(new_range[:, None], old_range)).sum(axis=2).argmin(axis=1)
    shares = (earlier.points.controls - old_lower)[:, donors] / old_range[donors].clip(1e-9)
    return np.asarray(lower + shares.clip(0, 1) * new_range)
