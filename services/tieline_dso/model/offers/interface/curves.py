"""A schedule widened into a cost curve for each period, of which every point can be delivered."""

from typing import NamedTuple

import numpy as np

from tieline.arrays import Bools, Floats
from tieline_dso.model.feeder import FeederProgram
from tieline_dso.model.offers.interface.promise import Promise
from tieline_dso.model.offers.interface.widen import Path, Widener
from tieline_dso.model.offers.periods import Periods
from tieline_dso.model.physics.base import CurvedFlow

_CHECKED_POINTS = 6  # to each side of a schedule
_HALVINGS = 3  # of the step on which a limit breaks
_LEAST_MW = 1e-6
_SLOPE_GRAIN = 2.0**-8  # USD per MW. Rows that are nearer to parallel only trouble a solver.


class Steps(NamedTuple):
    """One side of a curve: each step's MW of tie power and its USD per MW, by period."""

    mw: Floats
    usd_per_mw: Floats


class Curve(NamedTuple):
    """From the schedule, `more` supplies more at rising prices, and `less` less at falling."""

    controls: Floats
    tie_mw: Floats
    cost_usd: Floats
    more: Steps
    less: Steps


class Curves:
    """Widens any schedule of one feeder. Under a curved flow, the first must be its best day."""

    def __init__(self, feeder: FeederProgram) -> None:
        self._feeder = feeder
        self._flow = feeder.flow if isinstance(feeder.flow, CurvedFlow) else None
        lower, _ = feeder.control_bounds()
        self._linear = None if self._flow else Periods.of(feeder, lower)
        self._promise: Promise | None = None
        supply = (
            self._linear.supply if self._linear else np.broadcast_to(feeder.supply, lower.shape)
        )
        self._widener = Widener(feeder, supply)

    @property
    def usd_per_mw(self) -> Floats:
        """The devices' own slopes."""
        return self._widener.usd_per_mw

    def around(self, controls: Floats, tie_mw: Floats, *, ramping: bool) -> Curve:
        """Unless `ramping`, the coupled devices keep their schedule."""
        periods = self._linear or Periods.of(self._feeder, controls)
        paths = self._widener.paths(periods, controls, ramping=ramping)
        tie_mw = tie_mw.clip(periods.tie_lower_mw, periods.tie_upper_mw)
        if self._flow:
            promise = self._promise = self._promise or Promise(self._feeder, self._flow, controls)
            more, less = (
                _true_steps(self._flow, promise, periods, controls, tie_mw, path) for path in paths
            )
            return Curve(controls, tie_mw, promise.usd(controls), more, less)
        more, less = (Steps(p.mw, p.usd_per_mw) for p in paths)
        return Curve(controls, tie_mw, controls @ periods.cost_usd, more, less)


def _true_steps(
    flow: CurvedFlow,
    promise: Promise,
    periods: Periods,
    controls: Floats,
    tie_mw: Floats,
    path: Path,
) -> Steps:
    """The chords between true points of a path, up to the first that breaks a limit."""
    each = np.arange(len(controls))

    def checked(points: Floats) -> tuple[Floats, Bools]:
        mw, within = flow.truth(points)
        return mw, within & (mw >= periods.tie_lower_mw) & (mw <= periods.tie_upper_mw)

    points = np.concatenate([controls[None], path.corners(controls, _CHECKED_POINTS)])
    ties, within = np.tile(tie_mw, (len(points), 1)), np.ones(points.shape[:2], bool)
    if len(points) > 1:
        ties[1:], within[1:] = checked(points[1:])
    within[1:] &= path.sign * np.diff(ties, axis=0) < _LEAST_MW
    within = np.logical_and.accumulate(within)
    last = within.sum(axis=0) - 1
    good, good_mw = points[last, each], ties[last, each]
    bad = points[np.minimum(last + 1, len(points) - 1), each]
    for _ in range(0 if within.all() else _HALVINGS):
        middle = (good + bad) / 2
        mw, fine = checked(middle)
        fine &= path.sign * (mw - good_mw) < 0
        good, bad = np.where(fine[:, None], middle, good), np.where(fine[:, None], bad, middle)
        good_mw = np.where(fine, mw, good_mw)
    usd = np.where(within, promise.usd(points), promise.usd(good))
    mw = -path.sign * np.diff(np.where(within, ties, good_mw), axis=0).T
    real = mw > _LEAST_MW
    slopes = path.sign * np.diff(usd, axis=0).T / np.where(real, mw, 1.0)
    # Losses can bend a curve the wrong way. No step may then be better than the one before.
    ordered = np.maximum.accumulate(np.where(real, path.sign * slopes, -np.inf), axis=1)
    ordered = np.ceil(ordered / _SLOPE_GRAIN) * _SLOPE_GRAIN
    return Steps(np.where(real, mw, 0.0), np.where(real, path.sign * ordered, 0.0))
