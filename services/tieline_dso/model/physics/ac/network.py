"""What the AC search asks of a network, balanced or not: readings, limits and slopes."""

from abc import ABC, abstractmethod
from copy import copy
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from tieline.arrays import Bools, Complexes, Floats, Ints, Sparse
from tieline.lp.program import worst
from tieline_dso.model.layout import Layout
from tieline_dso.model.physics.limits import RATING, REACTIVE, TIE, VOLTAGE

TIE_READING, REACTIVE_READING = 0, 1
PER_CENT = 100.0
STEP_PU = 1e-10  # a smaller change of every voltage ends a power flow's iteration
SLOPE_ACCURACY = 1e-4
MAX_ITERATIONS = 150
_NEAR, _NEAREST = 0.5, 4  # in a reading's own unit, and limits in each period
_WILD = 10.0  # per cent of voltage beyond a limit
_SLOPES_AT_A_TIME = 2**17  # complex numbers, so that a batch stays in the processor's cache


class FlowState(NamedTuple):
    """Operating points, one in each row. One that did not converge reads NaN."""

    injections: Floats
    voltage_pu: Complexes  # the unknowns of its power flow
    readings: Floats

    @property
    def converged(self) -> Bools:
        return np.isfinite(self.readings[:, TIE_READING])


class AcNetwork(ABC):
    """A feeder's readings, and their limits `lower` and `upper`, by the kinds in `names`.

    The readings are the tie's MW and MVAr, voltages and loadings in per cent, and then any others.
    The tie's MW has no limit here, since that belongs to a program. The limits have one row, or one
    for each period.

    Attributes:
        phases: How many voltages a bus may have.
        has_jumps: Whether some load's power jumps with its voltage.
        step_effects: By regulator or capacitor, about how far one step moves each reading.
        is_capacitor: Which of those are capacitors.
    """

    layout: Layout
    buses: int
    phases, has_jumps = 1, False
    step_effects: Floats
    is_capacitor = np.zeros(0, bool)
    _neighbours: tuple[Ints, Ints]  # pairs of voltages, counted from the first

    def _set_limits(
        self, reactive_mvar: float, *others: tuple[str, int, ArrayLike, ArrayLike]
    ) -> None:
        """Each kind has its name, its number of readings, and their lower and upper limits."""
        kinds = (TIE, 1, -np.inf, np.inf), (REACTIVE, 1, -reactive_mvar, reactive_mvar), *others
        self.names = [name for name, count, *_ in kinds for _ in range(count)]
        self.lower = np.concatenate([np.broadcast_to(low, n) for _, n, low, _ in kinds])[None]
        self.upper = np.concatenate([np.broadcast_to(high, n) for _, n, _, high in kinds])[None]
        starts = np.cumsum([0, *(count for _, count, *_ in kinds)]).tolist()
        self._first = {name: start for (name, *_), start in zip(kinds, starts, strict=False)}
        self.voltages = slice(self._first[VOLTAGE], self._first[RATING])
        self.step_effects = np.zeros((0, len(self.names)))

    @abstractmethod
    def solve(self, injections: Floats, near: Complexes | None = None) -> FlowState:
        """The state for each row of injections, starting from voltages that are `near`."""

    @abstractmethod
    def bus_voltage_pu(self, state: FlowState) -> Floats:
        """By point and bus."""

    @abstractmethod
    def voltage_shifts(self, injections: Floats) -> Complexes:
        """About how far each row of injections moves each voltage from no load."""

    @abstractmethod
    def mutual_losses(self, injections: Floats) -> Floats:
        """For each pair of rows of injections, the MW that they lose together at no load."""

    @abstractmethod
    def _slopes(self, state: FlowState, points: Ints, readings: Ints) -> Floats:
        """By each injection."""

    def other_solutions(self, state: FlowState) -> list[FlowState]:
        """The same points from other starts, for a network that `has_jumps`."""
        return []

    def slopes(self, state: FlowState, points: Ints, readings: Ints, onto: Sparse) -> Floats:
        """How each of these readings, at its point, moves with each column of injections."""
        batch = max(_SLOPES_AT_A_TIME // self.buses, 1)
        parts = [np.zeros((0, onto.shape[1]))]
        for first in range(0, points.size, batch):
            some = slice(first, first + batch)
            parts.append(self._slopes(state, points[some], readings[some]) @ onto)
        return np.vstack(parts)

    def widened(self, beyond: Floats) -> Self:
        wider = copy(self)
        wider.lower, wider.upper = self.lower + beyond.clip(max=0), self.upper + beyond.clip(0)
        return wider

    def narrowed(self, room: Floats) -> Self:
        """With this much room inside both limits of each reading."""
        narrower, room = copy(self), np.minimum(room, (self.upper - self.lower) / 4)
        narrower.lower, narrower.upper = self.lower + room, self.upper - room
        return narrower

    def with_bound(self, period: int, reading: int, way: float, value: float) -> Self:
        """With a reading of one period kept above a value if `way` is positive, or else below."""
        bounded = self.widened(np.zeros(self.lower.shape))
        (bounded.lower if way > 0 else bounded.upper)[period, reading] = value
        return bounded

    def limits_of(self, periods: Ints, readings: Ints) -> tuple[Floats, Floats]:
        rows = periods % len(self.lower)
        return self.lower[rows, readings], self.upper[rows, readings]

    def excess(self, state: FlowState) -> Floats:
        """How far each reading is beyond its limits: negative within them."""
        readings = state.readings.reshape(-1, *self.lower.shape)
        excess = np.maximum(self.lower - readings, readings - self.upper)
        return np.asarray(excess.reshape(state.readings.shape))

    def tightest(self, state: FlowState, count: int) -> Bools:
        """For each point, so many limits: the nearest of each lateral, and then the next."""
        excess = self.excess(state)
        rank = np.where(self.nearest(state, count=count), np.inf, excess)
        chosen = np.zeros(excess.shape, bool)
        np.put_along_axis(chosen, np.argsort(-rank)[:, :count], True, axis=1)
        return chosen & np.isfinite(excess)

    def nearest(self, state: FlowState, besides: Bools | bool = False, count: int = 0) -> Bools:
        """For each point, the few limits that are nearest or most broken, of those that are near.

        A bus is left out if a neighbour is worse, since one limit then covers a whole lateral.
        """
        excess = self.excess(state)
        peaks = np.where(besides, -np.inf, excess)
        start, end = (self._first[VOLTAGE] + bus for bus in self._neighbours)
        for here, there in ((start, end), (end, start)):
            points, branches = np.nonzero(excess[:, here] < excess[:, there])
            peaks[points, here[branches]] = -np.inf
        chosen = np.zeros(peaks.shape, bool)
        chosen[worst(peaks + _NEAR, count or _NEAREST * self.phases)] = True
        return chosen

    def is_wild(self, state: FlowState) -> Bools:
        """Which points have no flow, or voltages too far out for a linearisation to guide."""
        return np.asarray(~(self.excess(state)[:, self.voltages].max(axis=1, initial=0) <= _WILD))
