"""A trust-region method of successive linear programming, for programs with AC feeders.

Each step solves the program with every network linearised at the present point, and with each
control within the trust region's radius of its present value. The linearised limits have an exact
penalty, so a step exists from any point. The result is a local optimum, and is always feasible: a
point counts only if its own power flow keeps every limit and every row.

It departs from the textbook method in two ways. It has no ratio test: every step is taken, and the
best feasible point on the way is returned. And the radius follows a schedule, `Pace`, that shrinks
it at each step. It only grows again while the limits come nearer or the gain is large. That bounds
the number of LPs, of which an offer needs hundreds.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tieline.arrays import Bools, Floats, Ints
from tieline.lp import Program, Solution
from tieline_dso.model.physics.ac.linearisation import Linearisation, Watched
from tieline_dso.model.physics.ac.network import TIE_READING, FlowState
from tieline_dso.model.physics.ac.step import Step, Stepper
from tieline_dso.model.physics.base import Breach, Effort
from tieline_dso.model.physics.limits import COLLAPSE

TOLERANCE = 5e-7  # of a reading or a row, in its own unit
# What breaking a linearised row costs, over the program's highest price. The second is for a limit
# on which the controls have very little hold.
_PENALTIES = (1e3, 1e6)
_SETTLING = 0.15  # how fast the radius shrinks once only the limits are left to meet
_SHORTEST, _SHORT = 1e-9, 1e-4  # radii
# Shares of the objective's terms. A step that gains the second shows that the optimum is far off.
_NO_GAIN, _LARGE_GAIN = 1e-9, 0.1
# A search gives up after a few short steps that do not bring what is broken below this share.
_PROGRESS, _STUCK_STEPS = 0.99, 3
_MAX_STEPS = 60


class Pace(NamedTuple):
    """The trust region's radius, as a share of each control's range: first, factor, last."""

    first: float
    shrinking: float
    last: float


_PACES = {
    Effort.BEST: Pace(1.0, 0.55, 4e-3),
    Effort.ROUGH: Pace(0.6, 0.6, 0.13),
    Effort.NEAR: Pace(0.02, 0.35, 1.0),
}


class Point(NamedTuple):
    """Values of the program's variables, in which each tie is the true one."""

    x: Floats
    states: list[FlowState]
    planned: Floats  # the same values with the ties that the step expected
    error: float  # by how much its worst limit or row is broken


class TrustRegionSearch:
    """Solves a program again and again, each time from where it last ended."""

    def __init__(
        self,
        program: Program,
        linearisations: Sequence[Linearisation],
        tolerance: float = TOLERANCE,
    ) -> None:
        self._tolerance = tolerance
        self._program, self._linearisations = program, linearisations
        self._controls = np.concatenate([network.controls.ravel() for network in linearisations])
        self._period = np.concatenate(
            [np.indices(network.controls.shape)[0].ravel() for network in linearisations]
        )
        self._longest = np.concatenate(
            [np.tile(network.longest_step, program.periods) for network in linearisations]
        )
        self._stepper: Stepper | None = None
        self._x, self._given = np.zeros(0), False
        self._ended: Point | None = None
        self._no_flow = np.zeros(program.periods, bool)
        self._last: tuple[Point, list[Watched], Step] | None = None

    def start_from(self, columns: Ints, values: Floats) -> None:
        """Let the next search start with these values of some variables."""
        self._x, self._given = np.zeros(self._program.solver.cost.size), True
        self._x[columns] = values

    def resume_from(self, x: Floats) -> None:
        """Let it start where another search of this program has ended."""
        self._x, self._given = x, False

    @property
    def ended(self) -> Point | None:
        """Where the last search did, whether or not it keeps the limits there."""
        return self._ended

    def solve(self, effort: Effort = Effort.BEST) -> Solution | None:
        """The best true point that is found, if any is."""
        solver = self._program.solver
        if self._stepper and self._stepper.shape != solver.matrix.shape:
            self.rest()
        scale, self._last = max(np.abs(solver.cost).max(), 1.0), None
        point = self._start()
        self._no_flow = _diverged(point)
        if self._no_flow.any():
            self._x, self._ended = np.zeros(0), None
            return None
        for linearisation, state in zip(self._linearisations, point.states, strict=True):
            linearisation.let_go(state)
        # A step of no length fills in the other variables, such as the energy held at the start.
        if self._given and effort is not Effort.ROUGH:
            moved = self._advance(point, _SHORTEST, _PENALTIES[0] * scale)
            point = moved[1] if moved else point
        self._given = False
        for penalty in _PENALTIES:
            point = self._descend(point, _PACES[effort], penalty * scale)
            if point.error <= self._tolerance or effort is Effort.NEAR:
                break
        self._x, self._ended = point.x, point
        if point.error > self._tolerance:
            return None
        return Solution(point.x, np.zeros(0), self._program.objective(point.x))

    def rest(self) -> None:
        """Let go of the solver of the steps, which is the largest part of a search."""
        self._stepper = None

    def nodal_prices_usd(self, feeder: int) -> Floats:
        """Of one feeder, from the duals of the last step."""
        linearisation = self._linearisations[feeder]
        if self._last is None:  # Every step from the start had no flow.
            return np.zeros((self._program.periods, linearisation.network.layout.width))
        origin, watched, step = self._last
        return linearisation.by_injection(
            origin.states[feeder], watched[feeder], step.duals[feeder]
        )

    def tie_prices_usd(self, feeder: int) -> Floats:
        """By period: what one more MW of demand at the substation would cost the feeder."""
        prices_usd = np.zeros(self._program.periods)
        if self._last:
            _, watched, step = self._last
            is_tie = watched[feeder].readings == TIE_READING
            prices_usd[watched[feeder].periods[is_tie]] = -step.duals[feeder][is_tie]
        return prices_usd

    def breach(self) -> Breach | None:
        """The first limit that the last search left broken. None if the program's rows are why."""
        if self._no_flow.any():
            return Breach(int(self._no_flow.argmax()), COLLAPSE, exceeded=False)
        if not (self._last and self._ended):
            return None
        found = []
        for linearisation, state in zip(self._linearisations, self._ended.states, strict=True):
            excess, above = (
                linearisation.network.excess(state),
                state.readings > linearisation.network.upper,
            )
            missed_mw = (self._ended.x - self._ended.planned)[linearisation.tie]
            excess[:, TIE_READING], above[:, TIE_READING] = np.abs(missed_mw), missed_mw > 0
            worst = excess.argmax(axis=1)
            # A limit that is broken far less than the worst is only a side effect of that one.
            serious = excess.max(axis=1) > max(excess.max() / 100, self._tolerance)
            for t in np.flatnonzero(serious).tolist():
                found.append(
                    Breach(t, linearisation.network.names[worst[t]], bool(above[t, worst[t]]))
                )
        return min(found, default=None)

    def _start(self) -> Point:
        """The given or last point. Where that is wild: the last true one, or else the calmest."""
        solver = self._program.solver
        x = np.pad(self._x, (0, solver.cost.size - self._x.size)).clip(solver.lower, solver.upper)
        point = self._point(x, self._ended)
        wild = [
            network.network.is_wild(s)
            for network, s in zip(self._linearisations, point.states, strict=True)
        ]
        if np.any(wild):
            for linearisation, periods in zip(self._linearisations, wild, strict=True):
                for period in np.flatnonzero(periods).tolist():
                    columns = linearisation.controls[period]
                    if self._ended and self._ended.error <= self._tolerance:
                        x[columns] = self._ended.x[columns].clip(
                            solver.lower[columns], solver.upper[columns]
                        )
                    else:
                        x[columns] = linearisation.calmest(
                            period, solver.lower[columns], solver.upper[columns]
                        )
            point = self._point(x, None)
        return point

    def _descend(self, point: Point, pace: Pace, penalty: float) -> Point:
        """The best true point on the way from this one, or else the last point."""
        cost = self._program.solver.cost
        best = point if point.error <= self._tolerance else None
        radius, widest, has_grown, broken, stuck = pace.first, 1.0, False, np.inf, 0
        for _ in range(_MAX_STEPS):
            if best and pace is _PACES[Effort.NEAR]:
                break
            if (moved := self._advance(point, radius, penalty)) is None:
                break
            step, following = moved
            size = np.abs(cost) @ np.abs(point.x)
            if point.error <= self._tolerance and cost @ (point.x - step.x) <= _NO_GAIN * size:
                break
            far = (
                point.error <= self._tolerance
                and cost @ (point.x - following.x) > _LARGE_GAIN * size
            )
            if has_grown and following.error > max(point.error, self._tolerance):
                widest = radius * pace.shrinking  # or it would overshoot again and again
            point, has_grown = following, False
            if point.error <= self._tolerance:
                best = point if best is None or cost @ point.x < cost @ best.x else best
                if far and radius < widest:
                    radius = min(2 * radius, widest)
                    continue
                if radius <= pace.last:
                    break
            if self._tolerance < step.broken < _PROGRESS * broken:
                # The limits are out of this step's radius, but nearer than they were.
                radius, has_grown = min(2 * radius, widest), True
            else:
                stuck += step.broken > self._tolerance and radius <= pace.last
                radius *= pace.shrinking if radius > pace.last else _SETTLING
            broken = min(broken, step.broken) if step.broken > self._tolerance else np.inf
            if stuck == _STUCK_STEPS or radius < _SHORTEST:
                break
        return best or point

    def _advance(self, point: Point, radius: float, penalty: float) -> tuple[Step, Point] | None:
        """A step, and where it truly ends. None if the program's own rows leave no flow.

        The step is made longer if those rows need it, and shorter in a period that has no flow.
        It is taken again if it ran past a limit that was not watched.
        """
        solver, controls = self._program.solver, self._controls
        stepper = self._stepper = self._stepper or Stepper(self._program, self._linearisations)
        pairs = zip(self._linearisations, point.states, strict=True)
        watched = [
            linearisation.watch(state, point.x[linearisation.controls])
            for linearisation, state in pairs
        ]
        span = (solver.upper - solver.lower)[controls]
        radii, diverged, step = np.full(self._program.periods, radius), None, None
        while diverged is None or radii[diverged].min() > _SHORTEST:
            room = np.minimum(span, self._longest) * radii[self._period]
            is_widest = bool((room >= span).all())
            lower, upper = solver.lower.copy(), solver.upper.copy()
            lower[controls] = np.maximum(lower[controls], point.x[controls] - room)
            upper[controls] = np.minimum(upper[controls], point.x[controls] + room)
            step = stepper.step(lower, upper, watched, penalty, makes_sure=is_widest, near=step)
            if step:
                following = self._point(step.x.clip(solver.lower, solver.upper), point)
                ways = zip(
                    self._linearisations, watched, point.states, following.states, strict=True
                )
                more = [
                    t.overlooked(rows, at, point.x[t.controls], end) for t, rows, at, end in ways
                ]
                if any(new is not old for new, old in zip(more, watched, strict=True)):
                    watched = more
                    continue
                if not (diverged := _diverged(following)).any():
                    self._last = point, watched, step
                    return step, following
                radii[diverged] /= 3
            elif diverged is not None:
                break
            elif is_widest:
                return None
            else:
                radii *= 8 if radii.max() > _SHORT else 1000
        self._no_flow = diverged
        return None

    def _point(self, planned: Floats, near: Point | None) -> Point:
        solver, x, states, error = self._program.solver, planned.copy(), [], 0.0
        for k, linearisation in enumerate(self._linearisations):
            states.append(
                linearisation.state(x[linearisation.controls], near.states[k] if near else None)
            )
            x[linearisation.tie] = states[-1].readings[:, TIE_READING]
            error = max(error, linearisation.network.excess(states[-1]).max())
        rows = solver.matrix @ x
        beyond = (
            solver.lower - x,
            x - solver.upper,
            solver.row_lower - rows,
            rows - solver.row_upper,
        )
        return Point(x, states, planned, max(error, np.concatenate(beyond).max()))


def _diverged(point: Point) -> Bools:
    return np.asarray(np.any([~state.converged for state in point.states], axis=0))
