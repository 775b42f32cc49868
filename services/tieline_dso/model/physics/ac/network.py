"""The AC power flow of many operating points at once, with the slopes of what is limited.

It is the Z-bus fixed point, balanced or not. All that is not linear, or not the same at every
point, is a *port*: it senses one phasor `y` of the linear network, and drives it with another, `x`.
A load senses its voltage, and injects the current `conj(S / y)`. The solution is then the fixed
point of `y = H x(y)`, and one factorisation serves every point. The slopes are the fixed point of
the transposed equation. Both converge at about the rate of the largest voltage drop, on radial and
meshed feeders alike.
"""

from copy import copy
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from tieline.arrays import Bools, Complexes, Floats, Ints, Sparse
from tieline.grid import DsoCase
from tieline_dso.model.layout import Layout
from tieline_dso.model.physics.ac import kernels
from tieline_dso.model.physics.ac.drives import Drives
from tieline_dso.model.physics.ac.kernels import LOAD_MODEL, Ports, Readings, Rows
from tieline_dso.model.physics.ac.linear import LinearNetwork, rows_of, work_rows
from tieline_dso.model.physics.limits import REACTIVE, TIE, VOLTAGE, voltage_limits_pu

TIE_READING, REACTIVE_READING = 0, 1
PER_CENT = 100.0
SLOPE_ACCURACY = 3e-5  # as a share of the largest
_NEAR, _NEAREST = 0.5, 4  # in a reading's own unit, and limits in each period and phase
_WILD = 10.0  # per cent of voltage beyond a limit
_OTHER_STARTS = (0.98, 0.998, 1.002, 1.02)  # times the voltages of one solution


class FlowState(NamedTuple):
    """Operating points, one in each row. One that did not converge reads NaN."""

    injections: Floats
    drives: Floats
    sensed: Complexes  # each port's `y`
    phasors: Complexes
    readings: Floats

    @property
    def converged(self) -> Bools:
        return np.isfinite(self.readings[:, TIE_READING])


class Limited(NamedTuple):
    """The readings of one kind after the voltages, with their limits."""

    name: str
    size: int
    lower: ArrayLike
    upper: ArrayLike


class Metering(NamedTuple):
    """The phasors are the source's voltages and currents, then the limited voltages in per cent.

    Attributes:
        bus: Of each of those voltages.
        neighbours: Pairs of readings that one line joins, counted from the first voltage.
    """

    phasors: Sparse
    readings: Readings
    bus: Ints
    neighbours: tuple[Ints, Ints]
    others: list[Limited]


class Directions(NamedTuple):
    """Columns of injections, as the slopes' kernel takes them."""

    of_ports: Rows
    positions: Floats  # their entries for the tap changer and the steps


class AcNetwork:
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

    phases, has_jumps = 1, False

    def __init__(
        self, case: DsoCase, linear: LinearNetwork, ports: Ports, sensed: Sparse, metering: Metering
    ) -> None:
        self.layout, self.buses = Layout.of(case), len(case.network.buses)
        self._drives, self._ports, self._metering = Drives(case, self.layout), ports, metering
        self._sensing, self._measuring = linear.map_to(sensed), linear.map_to(metering.phasors)
        self._unloaded = self._sensing(np.eye(1, linear.ports, linear.ports - 1, dtype=complex))[0]
        self._given = sparse.csr_array(ports.given[::-1], (2 * linear.ports, self._drives.width))

        low, high = (side[metering.bus] for side in voltage_limits_pu(case))
        margin, reactive_mvar = case.config.limits.voltage_margin_pu, case.config.tie.reactive_mvar
        kinds = [
            Limited(TIE, 1, -np.inf, np.inf),
            Limited(REACTIVE, 1, -reactive_mvar, reactive_mvar),
            Limited(VOLTAGE, low.size, PER_CENT * (low + margin), PER_CENT * (high - margin)),
            *metering.others,
        ]
        self.names = [kind.name for kind in kinds for _ in range(kind.size)]
        self.lower = np.concatenate([np.broadcast_to(one.lower, one.size) for one in kinds])[None]
        self.upper = np.concatenate([np.broadcast_to(one.upper, one.size) for one in kinds])[None]
        self.voltages = slice(2, 2 + low.size)
        ones, others = (self.voltages.start + side for side in metering.neighbours)
        pairs = np.ones(2 * ones.size), (np.r_[ones, others], np.r_[others, ones])
        self._neighbours = rows_of(sparse.csr_array(pairs, (len(self.names),) * 2))
        self.is_capacitor = np.array(
            [one.kind == "capacitor" for one in self._drives.stepped], bool
        )
        self.step_effects = self._step_effects()

    def solve(self, injections: Floats, near: Complexes | None = None) -> FlowState:
        """The state for each row of injections, from what the ports sense at a point `near`."""
        drives, count = self._drives.of(injections), len(injections)
        sensed = drives[:, [self._drives.source]] * self._unloaded
        if near is not None:
            np.copyto(sensed, near, where=np.isfinite(near[:, :1]))
        phasors = np.empty((count, self._measuring.forward.outputs), complex)
        state = FlowState(injections, drives, sensed, phasors, np.empty((count, len(self.names))))
        maps = self._sensing.forward, self._measuring.forward
        kernels.fixed_points(
            self._ports,
            *maps,
            self._metering.readings,
            drives,
            self._unloaded,
            self._work(),
            state.sensed,
            state.phasors,
            state.readings,
        )
        return state

    def other_solutions(self, state: FlowState) -> list[FlowState]:
        """The same points from other starts, for a network that `has_jumps`."""
        is_load = self._ports.kind <= LOAD_MODEL
        starts = [state.sensed * np.where(is_load, factor, 1) for factor in _OTHER_STARTS]
        return [self.solve(state.injections, near) for near in (*starts, None)]

    def directions(self, onto: Sparse) -> Directions:
        """For `slopes`, from columns of injections."""
        powers = self._drives.source
        of_powers, of_others = self._given[:, :powers] @ onto[:powers], self._given[:, powers:]
        positions = onto[powers:].toarray()
        if not self.layout.has_tap:
            positions = np.pad(positions, ((1, 0), (0, 0)))
        return Directions(rows_of(sparse.hstack([of_powers, of_others]).T), positions)

    def slopes(
        self,
        state: FlowState,
        points: Ints,
        readings: Ints,
        onto: Directions,
        accuracy: float = SLOPE_ACCURACY,
    ) -> Floats:
        """How each of these readings, at its point, moves in each direction."""
        others, columns = onto.positions.shape
        slopes, maps = (
            np.empty((points.size, columns + others)),
            (self._sensing.backward, self._measuring.backward),
        )
        which = np.ascontiguousarray(points), np.ascontiguousarray(readings)
        kernels.adjoint_slopes(
            self._ports,
            *maps,
            self._metering.readings,
            state.drives,
            state.sensed,
            state.phasors,
            *which,
            onto.of_ports,
            accuracy,
            self._work(),
            slopes,
        )
        if not onto.positions.any():
            return slopes[:, :columns]
        by_position = slopes[:, columns:] * self._drives.slopes(state.injections)[points]
        return np.asarray(slopes[:, :columns] + by_position @ onto.positions)

    def _work(self) -> Floats:
        return work_rows(max(self._sensing.size, self._measuring.size))

    def _step_effects(self) -> Floats:
        """At no load. The tie's MW and the loadings go with the load, and are left out."""
        if not (stepped := self._drives.stepped):
            return np.zeros((0, len(self.names)))
        injections = np.zeros((1 + len(stepped), self.layout.width))
        moves = np.array([1.0 if one.position < one.most else -1.0 for one in stepped])
        injections[1:, self.layout.steps] = np.diag(moves)
        readings = self.solve(injections).readings
        effects = np.nan_to_num(readings[1:] - readings[0]) * moves[:, None]
        effects[:, TIE_READING] = effects[:, self.voltages.stop :] = 0
        return np.asarray(effects)

    def bus_voltage_pu(self, state: FlowState) -> Floats:
        """By point and bus: the voltage of its phase that is furthest from 1 pu."""
        away = state.readings[:, self.voltages].T / PER_CENT - 1
        lowest, highest = np.zeros((2, self.buses, away.shape[1]))
        np.minimum.at(lowest, self._metering.bus, away)
        np.maximum.at(highest, self._metering.bus, away)
        return np.asarray(1 + np.where(highest > -lowest, highest, lowest).T)

    def voltage_shifts(self, injections: Floats) -> Complexes:
        """About how far each row of injections moves each voltage from no load."""
        first, shifts = (
            2 * self._metering.readings.wires,
            self._measuring(self._unloaded_changes(injections)),
        )
        return np.asarray(shifts[:, first : first + self._metering.bus.size] / PER_CENT)

    def mutual_losses(self, injections: Floats) -> Floats:
        """For each pair of rows of injections, the MW that they lose together at no load."""
        currents = self._unloaded_changes(injections) * (self._ports.kind <= LOAD_MODEL)
        mutual = (currents.conj() @ self._sensing(currents).T).real
        return np.asarray((mutual + mutual.T) / 2)

    def _unloaded_changes(self, injections: Floats) -> Complexes:
        """Of each port's `x`, to first order."""
        given = self._drives.changes(injections) @ self._given.T
        changes, y = given[:, ::2] - 1j * given[:, 1::2], self._drives.usual_pu * self._unloaded
        y[-1] = 1
        return np.asarray(
            changes * np.where(self._ports.kind <= LOAD_MODEL, 1 / np.where(y, y, 1).conj(), y)
        )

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

    def nearest(self, state: FlowState, besides: Bools | None = None, count: int = 0) -> Bools:
        """For each point, the few limits that are nearest or most broken, of those that are near.

        A bus is left out if a neighbour is worse, since one limit then covers a whole lateral.
        """
        chosen = np.zeros(state.readings.shape, bool)
        known = np.zeros((1, len(self.names)), bool) if besides is None else besides
        limits = state.readings, self.lower, self.upper, self._neighbours
        kernels.nearest_limits(*limits, known, _NEAR, count or _NEAREST * self.phases, chosen)
        return chosen

    def is_wild(self, state: FlowState) -> Bools:
        """Which points have no flow, or voltages too far out for a linearisation to guide."""
        worst = self.excess(state)[:, self.voltages].max(axis=1, initial=0)
        return np.asarray(~(worst <= _WILD) | ~state.converged)
