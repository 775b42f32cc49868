"""The AC search for feeders with regulators or switched capacitors: relax, round, and search again.

1. The steps move freely, with each voltage half a regulator's step inside its limits. Whatever is
   found there has whole steps nearby that keep the true limits, and so has any convex combination.
2. `rounding.py` picks whole steps, and moves none further than the limits ask.
3. The other controls are searched again with those steps held, under the true limits.

A capacitor's step is too large for such room. So capacitors are chosen first, and a search that is
given a start keeps that start's, unless it then finds nothing. The result is a local optimum.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import numpy as np

from tieline.arrays import Bools, Floats, Ints
from tieline.lp import Program, Solution
from tieline_dso.model.physics.ac.linearisation import Linearisation
from tieline_dso.model.physics.ac.rounding import Rounding
from tieline_dso.model.physics.ac.trust_region import TrustRegionSearch
from tieline_dso.model.physics.base import Breach, Effort

_USD_A_MOVE = 1.0  # what a schedule must gain for each further step that it switches
_NUDGES, _SHED_MW = 3, 1e-6
_SCARCE, _LITTLE_MW = 2.0, 1e-4  # The first is a multiple of the dearest device's price.
_RELAXED_TOLERANCE = 5e-3  # Rounding moves the readings by far more.

Choice = Callable[[Rounding, Ints], Floats]  # a feeder's steps, given the columns of its controls


class SteppingSearch:
    """It stands in for a `TrustRegionSearch`."""

    def __init__(self, program: Program, linearisations: Sequence[Linearisation]) -> None:
        self._program, solver = program, program.solver
        self._feeders: list[tuple[Rounding, Linearisation]] = []
        self._all, tightened = list(linearisations), list(linearisations)
        for k, one in enumerate(linearisations):
            if one.moves.size:
                rounding = Rounding(one, (solver.lower[one.controls], solver.upper[one.controls]))
                self._feeders.append((rounding, one))
                tightened[k] = one.within(one.network.narrowed(rounding.room()))
        self._relaxed = TrustRegionSearch(program, tightened, _RELAXED_TOLERANCE)
        self._held = TrustRegionSearch(program, linearisations)
        self._x, self._given = np.zeros(0), False

    def start_from(self, columns: Ints, values: Floats) -> None:
        self._x, self._given = np.zeros(self._program.solver.cost.size), True
        self._x[columns] = values

    def rest(self) -> None:
        self._relaxed.rest()
        self._held.rest()

    def breach(self) -> Breach | None:
        return self._held.breach()

    def nodal_prices_usd(self, feeder: int) -> Floats:
        return self._held.nodal_prices_usd(feeder)

    def solve(self, effort: Effort = Effort.BEST) -> Solution | None:
        solver = self._program.solver
        for rounding, one in self._feeders:
            rounding.keep_within(solver.lower[one.controls], solver.upper[one.controls])
        x = np.pad(self._x, (0, solver.cost.size - self._x.size))
        given, self._given = self._given, False
        if given:
            start = self._with(x, lambda steps, at: steps.safest(x[at], ~steps.is_capacitor))
            found = self._from_start(start, effort)
        else:
            found = self._stepped(x, effort, given=False, keeps_capacitors=False)
        self._x = found.x if found else np.zeros(0)
        return found

    def _from_start(self, start: Floats, effort: Effort) -> Solution | None:
        """The start's own steps compete with those that a search finds."""
        if effort is Effort.NEAR and (near := self._settled(start, effort, fill=True)):
            return near
        found = self._stepped(start, effort, given=True, keeps_capacitors=True)
        if not found and self._has_capacitors:
            found = self._stepped(start, effort, given=True, keeps_capacitors=False)
        if found and (effort is not Effort.BEST or self._have_same_steps(found.x, start)):
            return found
        kept = self._settled(start, effort, fill=True)
        return min(filter(None, [found, kept]), key=self._with_wear_usd, default=None)

    def _stepped(
        self, start: Floats, effort: Effort, *, given: bool, keeps_capacitors: bool
    ) -> Solution | None:
        x = start
        if self._has_capacitors and not keeps_capacitors:
            x = self._relax(x, effort, fill=given)
            x = self._with(x, partial(_whole, x, None, capacitors=True))
        with self._holding(x, lambda steps: steps.is_capacitor):
            x = self._relax(x, effort, fill=given)
        follows_start = given and effort is not Effort.BEST
        lazy = self._with(x, partial(_whole, x, start if follows_start else None, capacitors=False))
        # A rough point keeps the room of the first search, so that combinations of such points do.
        # But no load is shed for that room.
        sheds = any(
            x[one.controls][:, one.is_shedding].sum() > _SHED_MW for _, one in self._feeders
        )
        found = self._settled(lazy, Effort.NEAR) if effort is Effort.ROUGH and not sheds else None
        return found or self._settled(lazy, effort)

    def _relax(self, x: Floats, effort: Effort, *, fill: bool) -> Floats:
        """Where the first search ends, even if that breaks its tighter limits."""
        _begin(self._relaxed, x, fill=fill)
        self._relaxed.solve(Effort.ROUGH if effort is Effort.BEST else effort)
        return self._relaxed.ended.x if self._relaxed.ended else x

    def _settled(self, x: Floats, effort: Effort, *, fill: bool = False) -> Solution | None:
        """The search with these steps held.

        Loads follow the voltage, so rounding can put a fixed tie some kW out of the devices' reach.
        The steps are then nudged, before the search fails, sheds load or misses a target for it.
        """
        best = None
        for _ in range(1 + _NUDGES):
            with self._holding(x, lambda steps: np.ones_like(steps.is_capacitor)):
                _begin(self._held, x, fill=fill)
                found = self._held.solve(effort)
            if best and not (found and found.objective < best.objective):
                break
            best, ended = found, self._held.ended
            if not ended or (found and effort is not Effort.BEST):
                break
            nudged, fill = ended.x.copy(), False
            for rounding, one in self._feeders:
                controls = ended.x[one.controls]
                missed_mw = (
                    self._lacking_mw(one, controls) if found else (ended.x - ended.planned)[one.tie]
                )
                nudged[one.controls] = rounding.with_steps(
                    controls, rounding.nudged(controls, missed_mw)
                )
            if self._have_same_steps(nudged, x):
                break
            x = nudged
        return best

    def _lacking_mw(self, one: Linearisation, controls: Floats) -> Floats:
        """Under a fixed tie: the load that is shed, and a little where no device sets the price."""
        dearest_usd = np.abs(self._program.solver.cost[one.controls[:, ~one.is_shedding]]).max()
        is_scarce = self._held.tie_prices_usd(self._all.index(one)) > _SCARCE * dearest_usd
        shed_mw = controls[:, one.is_shedding].sum(axis=1)
        return np.asarray(np.maximum(shed_mw, _LITTLE_MW * is_scarce) * self._is_fixed(one.tie))

    def _is_fixed(self, columns: Ints) -> Bools:
        return np.asarray(
            self._program.solver.lower[columns] == self._program.solver.upper[columns]
        )

    def _have_same_steps(self, x: Floats, other: Floats) -> bool:
        return np.array_equal(self._steps(x), self._steps(other))

    @contextmanager
    def _holding(self, x: Floats, devices: Callable[[Rounding], Bools]) -> Iterator[None]:
        solver = self._program.solver
        held = [one.controls[:, steps.columns_of(devices(steps))] for steps, one in self._feeders]
        columns = np.concatenate([part.ravel() for part in held])
        bounds = solver.lower[columns], solver.upper[columns]
        solver.set_bounds(columns, x[columns], x[columns])
        try:
            yield
        finally:
            solver.set_bounds(columns, *bounds)

    def _with(self, x: Floats, choose: Choice) -> Floats:
        stepped = x.copy()
        for rounding, one in self._feeders:
            stepped[one.controls] = rounding.with_steps(
                x[one.controls], choose(rounding, one.controls)
            )
        return stepped

    def _steps(self, x: Floats) -> Floats:
        return np.hstack([steps.steps_of(x[one.controls]) for steps, one in self._feeders]).round()

    def _with_wear_usd(self, found: Solution) -> float:
        moves = np.abs(np.diff(self._steps(found.x), axis=0, prepend=0)).sum()
        return float(found.objective + _USD_A_MOVE * moves)

    @property
    def _has_capacitors(self) -> bool:
        return any(rounding.is_capacitor.any() for rounding, _ in self._feeders)


def _whole(
    x: Floats, start: Floats | None, rounding: Rounding, at: Ints, *, capacitors: bool
) -> Floats:
    """Whole steps near those of `start`, or with the least switching. Capacitors move if asked."""
    movable = capacitors | ~rounding.is_capacitor
    preferred = None if start is None else rounding.steps_of(start[at]).round()
    lazy = rounding.laziest(x[at], rounding.safest(x[at], movable), movable, preferred)
    return rounding.unambiguous(x[at], lazy)


def _begin(search: TrustRegionSearch, x: Floats, *, fill: bool) -> None:
    """With `fill`, only the controls are known."""
    if fill:
        search.start_from(np.arange(x.size), x)
    else:
        search.resume_from(x)


def search_of(
    program: Program, linearisations: Sequence[Linearisation]
) -> TrustRegionSearch | SteppingSearch:
    has_steps = any(one.moves.size for one in linearisations)
    return (SteppingSearch if has_steps else TrustRegionSearch)(program, linearisations)
