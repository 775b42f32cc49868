"""The three-phase power flow of many operating points at once, with its slopes.

It is the Z-bus fixed point, over the ports alone: `y = y0 E + H x(y)`. `ports.py` gives `x(y)`, and
`response.py` the matrix `H`. The slopes are the fixed point of the transposed equation.
"""

from typing import Any

import numpy as np

from tieline.arrays import Complexes, Floats, Ints
from tieline.grid import DsoCase
from tieline.grid.network.nodes import nodes_of
from tieline.lp import placement
from tieline_dso.model.layout import Layout
from tieline_dso.model.physics.ac.network import (
    MAX_ITERATIONS,
    PER_CENT,
    SLOPE_ACCURACY,
    STEP_PU,
    AcNetwork,
    FlowState,
)
from tieline_dso.model.physics.limits import (
    RATING,
    UNBALANCE,
    VOLTAGE,
    substation_pu,
    voltage_limits_pu,
)
from tieline_dso.model.physics.unbalanced.meters import Meters
from tieline_dso.model.physics.unbalanced.response import LinearNetwork, Response

# Some load models jump at the ends of their normal range, where the iteration could go back and
# forth for ever. After so many iterations each load stays in the range that it is in.
_FREE_ITERATIONS = 40
_NUDGE_PU = 1e-6
_OTHER_STARTS = (0.98, 0.998, 1.002, 1.02)  # times the voltages of one solution


class UnbalancedNetwork(AcNetwork):
    """`meters.py` says what it reads."""

    phases = 3

    def __init__(self, case: DsoCase) -> None:
        tie, limits, nodes = case.config.tie, case.config.limits, nodes_of(case.network)
        self.layout, self.buses, self._usual_pu = (
            Layout.of(case),
            len(case.network.buses),
            tie.voltage_pu,
        )
        linear = LinearNetwork(case, self.layout, nodes)
        meters = self.meters = Meters(case, nodes, linear)
        self._power, self._steps, self._neighbours = linear.power, linear.steps, meters.neighbours
        self._sensed, self._measured = (
            Response(linear, linear.sensed),
            Response(linear, meters.phasors),
        )
        self._loads, self._stepped = slice(linear.power.count), slice(linear.power.count, None)
        # The currents in a regulator are noisy, since its impedance is next to nothing.
        self._judged = slice(linear.power.count + np.count_nonzero(linear.steps.sign > 0))

        low, high = (side[meters.bus] for side in voltage_limits_pu(case))
        margin = limits.voltage_margin_pu
        self._set_limits(
            tie.reactive_mvar,
            (VOLTAGE, meters.bus.size, PER_CENT * (low + margin), PER_CENT * (high - margin)),
            (RATING, meters.rated.size, -np.inf, PER_CENT * (1 - limits.rating_margin)),
            (UNBALANCE, len(meters.three_phase), -np.inf, PER_CENT * (limits.max_unbalance or 0)),
        )
        self.step_effects, self.has_jumps = self._step_effects(), linear.power.models.have_jumps
        self.is_capacitor = np.array(
            [one.kind == "capacitor" for one in linear.steps.stepped], bool
        )

    def _step_effects(self) -> Floats:
        """At no load. The tie's MW and the loadings go with the load, and are left out."""
        stepped, injections = (
            self._steps.stepped,
            np.zeros((1 + self.layout.stepped, self.layout.width)),
        )
        moves = np.array([1.0 if one.position < one.most else -1.0 for one in stepped])
        injections[1:, self.layout.steps] = np.diag(moves)
        readings = self.solve(injections).readings
        effects = np.nan_to_num(readings[1:] - readings[0]) * moves[:, None]
        effects[:, 0] = effects[:, self.voltages.stop :] = 0
        return np.asarray(effects)

    @np.errstate(all="ignore")  # What overflows shows as a point that did not converge.
    def solve(self, injections: Floats, near: Complexes | None = None) -> FlowState:
        source_pu, power, gains = self._given(injections)
        idle = source_pu * self._sensed.unloaded
        y = idle if near is None else np.where(np.isnan(near), idle, near)
        sensed, driven = np.full((2, *idle.shape), complex(np.nan))
        rows, models = np.arange(len(y)), self._power.models
        ranges, quadratics = np.zeros(0, np.int64), np.zeros(0)
        for count in range(MAX_ITERATIONS):
            size = np.abs(y[:, self._loads])
            if count < _FREE_ITERATIONS and not np.array_equal(now := models.ranges(size), ranges):
                ranges, quadratics = now, models.quadratics(now)
            x = self._driven(y, power * models.shares(size, ranges, quadratics), gains)
            before, y = y, idle + self._sensed(x)
            step = np.abs((y - before)[:, self._judged].view(float)).max(axis=1, initial=0)
            if not (going := step > STEP_PU).all():
                done = step <= STEP_PU
                sensed[rows[done]], driven[rows[done]] = y[done], x[done]
                if not going.any():
                    break
                rows, idle, y, gains, ranges = (a[going] for a in (rows, idle, y, gains, ranges))
                power, quadratics = power[:, going], quadratics[:, :, going]
        readings = self.meters.readings(
            source_pu * self._measured.unloaded + self._measured(driven)
        )
        readings[:, :2] -= injections[
            :, [self.layout.station, self.layout.places + self.layout.station]
        ]
        return FlowState(injections, sensed, readings)

    def _given(self, injections: Floats) -> tuple[Floats, Floats, Floats]:
        """The source's voltage, the nominal MW and MVAr into each port, and the steps' gains."""
        layout = self.layout
        source_pu = substation_pu(self._usual_pu, layout.tap_rise(injections))[:, None]
        power = np.stack(
            [injections[:, part] @ self._power.shares for part in (layout.mw, layout.mvar)]
        )
        return source_pu, power, self._steps.gains(injections[:, layout.steps])

    def _driven(self, y: Complexes, power: Floats, gains: Floats) -> Complexes:
        """`x`, where the loads and devices give this MW and MVAr."""
        voltage = y[:, self._loads]
        currents = (power[0] - 1j * power[1]) / voltage.conj()
        if self._power.held_pu.any():
            currents += self._power.held_pu * voltage
        return np.hstack([currents, gains * y[:, self._stepped]])

    def other_solutions(self, state: FlowState) -> list[FlowState]:
        starts = np.tile(state.voltage_pu, (len(_OTHER_STARTS), 1, 1))
        starts[:, :, self._loads] *= np.reshape(_OTHER_STARTS, (-1, 1, 1))
        return [self.solve(state.injections, near) for near in (*starts, None)]

    def given_mw(self, state: FlowState) -> Floats:
        """What the devices give, less what the loads draw at their voltages, for each point."""
        _, power, gains = self._given(state.injections)
        shares, _, _ = self._derivatives(state.voltage_pu, power, gains)
        return np.asarray((power[0] * shares[0]).sum(axis=1))

    def bus_voltage_pu(self, state: FlowState) -> Floats:
        """That of each bus's phase which is furthest from 1 pu."""
        away = state.readings[:, self.voltages].T / PER_CENT - 1
        lowest, highest = np.zeros((2, self.buses, away.shape[1]))
        np.minimum.at(lowest, self.meters.bus, away)
        np.maximum.at(highest, self.meters.bus, away)
        return np.asarray(1 + np.where(highest > -lowest, highest, lowest).T)

    def voltage_shifts(self, injections: Floats) -> Complexes:
        y = self._usual_pu * self._sensed.unloaded[self._stepped]
        moves = injections[:, self.layout.steps]
        x = self._unloaded_currents(injections)
        x[:, self._stepped] = self._steps.gain_slopes(0 * moves) * moves[:, self._steps.step] * y
        raised_pu = self.layout.tap_rise(injections)[:, None] / (2 * self._usual_pu)
        shifts = self._measured(x) + raised_pu * self._measured.unloaded
        return np.ascontiguousarray(shifts[:, self.meters.voltage_phasors] / PER_CENT)

    def mutual_losses(self, injections: Floats) -> Floats:
        x = self._unloaded_currents(injections)
        mutual = (x.conj() @ self._sensed(x).T).real
        return np.asarray((mutual + mutual.T) / 2)

    def _unloaded_currents(self, injections: Floats) -> Complexes:
        y = self._usual_pu * self._sensed.unloaded
        x = np.zeros((len(injections), y.size), complex)
        x[:, self._loads] = np.conj(
            self.layout.mva(injections) @ self._power.shares / y[self._loads]
        )
        return x

    def _slopes(self, state: FlowState, points: Ints, readings: Ints) -> Floats:
        """With `dx = a dy + b conj(dy) + df`, a reading changes by `Re(w @ df)`."""
        distinct, which = np.unique(points, return_inverse=True)
        injections, y = state.injections[distinct], state.voltage_pu[distinct]
        source_pu, power, gains = self._given(injections)
        shares, a, b = self._derivatives(y, power, gains)
        x, a, b = self._driven(y, power * shares, gains)[which], a[which], b[which]

        needed = self.meters.needed(readings)
        unloaded = (
            source_pu[which, 0].repeat(np.diff(needed.indptr))
            * self._measured.unloaded[needed.indices]
        )
        g = self.meters.weights(readings, needed, unloaded + self._measured.picked(x, needed))
        w = self._with_feedback(self._measured.adjoint(g), a, b)

        by_power = w[:, self._loads] / y[which, self._loads].conj()
        parts = zip((by_power.real, by_power.imag), shares[:, which], strict=True)
        slopes = [(part * share) @ self._power.shares.T for part, share in parts]
        for reading, by_place in enumerate(slopes):
            by_place[readings == reading, self.layout.station] = -1
        if self.layout.has_tap:
            by_source = (
                g @ self._measured.unloaded + (w * a + (w * b).conj()) @ self._sensed.unloaded
            )
            slopes.append(by_source.real / (2 * source_pu[which, 0]))
        by_gain = self._steps.gain_slopes(injections[:, self.layout.steps]) * y[:, self._stepped]
        by_port = (w[:, self._stepped] * by_gain[which]).real
        return np.column_stack(
            [*slopes, by_port @ placement(self._steps.step, self.layout.stepped)]
        )

    def _with_feedback(self, direct: Complexes, a: Complexes, b: Complexes) -> Complexes:
        """The fixed point `w = direct + (w a + conj(w b)) H`. It only steers a step."""
        parts: Any = (part.astype(np.complex64) for part in (direct, a, b))
        added, a, b = parts
        enough = SLOPE_ACCURACY * np.abs(added[:, self._loads]).max(axis=1, initial=0)
        feedback, rows = np.zeros_like(added), np.arange(len(added))
        for _ in range(MAX_ITERATIONS):
            added = self._sensed.adjoint(added * a + (added * b).conj()).astype(
                np.complex64, copy=False
            )
            feedback[rows] += added
            going = np.abs(added[:, self._loads].view(np.float32)).max(axis=1, initial=0) > enough
            if not going.any():
                break
            if going.mean() < 0.7:
                rows, added, a, b, enough = (part[going] for part in (rows, added, a, b, enough))
        return np.asarray(direct + feedback)

    def _derivatives(
        self, y: Complexes, power: Floats, gains: Floats
    ) -> tuple[Floats, Complexes, Complexes]:
        """The loads' shares of their nominal power, and each port's `a` and `b`."""
        models, voltage = self._power.models, y[:, self._loads]
        size = np.abs(voltage)
        ranges = models.ranges(size)
        quadratics = models.quadratics(ranges)
        shares, nudged = (models.shares(size + pu, ranges, quadratics) for pu in (0, _NUDGE_PU))
        conjugate, rising = (
            p - 1j * q for p, q in (power * shares, power * (nudged - shares) / _NUDGE_PU)
        )
        a = rising / (2 * size) + self._power.held_pu
        b = (rising * size / 2 - conjugate) / voltage.conj() ** 2
        return shares, np.hstack([a, gains]), np.hstack([b, 0 * gains])
