"""The balanced AC power flow of many operating points at once, with the slopes of what is limited.

With `Z` the inverse of the admittance matrix without the substation, the voltages are the fixed
point of `V = V0 + Z conj(S / V)`. `Z` is the same for every point, so one factorisation serves
them all, and the slopes are the fixed point of the transposed equation. Both converge at about the
rate of the largest voltage drop, on radial and meshed feeders alike.
"""

import numpy as np
from scipy import sparse

from tieline.arrays import Complexes, Floats, Ints
from tieline.grid import DsoCase
from tieline.grid.network.powerflow import admittances
from tieline.grid.network.rotation import without_vector_groups
from tieline.lp import placement
from tieline_dso.model.layout import Layout
from tieline_dso.model.physics.ac.impedance import ImpedanceMatrix
from tieline_dso.model.physics.ac.network import (
    MAX_ITERATIONS,
    PER_CENT,
    SLOPE_ACCURACY,
    STEP_PU,
    AcNetwork,
    FlowState,
)
from tieline_dso.model.physics.limits import (
    ANGLE,
    RATING,
    REACTIVE,
    TIE,
    VOLTAGE,
    ratings_mva,
    substation_pu,
    voltage_limits_pu,
)

# On one line, the voltage collapses where its change from no load is as large as what is left.
# A point beyond this share of that, or 97% of the greatest load, counts as having no flow.
_STABLE = 0.7


class BalancedNetwork(AcNetwork):
    """It reads each bus's voltage, both ends of each rated branch, and any angles in degrees."""

    def __init__(self, case: DsoCase) -> None:
        network, tie, limits = (
            without_vector_groups(case.network),
            case.config.tie,
            case.config.limits,
        )
        buses, branches = network.buses, network.branches
        self._base_mva, self._station, self.buses = network.base_mva, network.reference, len(buses)
        self.layout, self._usual_pu = Layout.of(case), tie.voltage_pu
        y_from, y_to, y_bus = admittances(network)
        self._through, self._back = (
            ImpedanceMatrix(admittance, self._station) for admittance in (y_bus, y_bus.T)
        )
        held = tie.voltage_pu * (np.arange(self.buses) == self._station)
        self._unloaded = held - self._through((y_bus @ held.astype(complex))[None])[0]
        self._supply = self._base_mva * tie.voltage_pu * y_bus[[self._station]].toarray()[0]
        # Read from the currents, since beside a closed switch the voltages are too coarse for it.
        self._by_current, self._idle = (
            self._back(self._supply[None])[0],
            self._unloaded @ self._supply,
        )

        rating = np.tile(ratings_mva(case), 2)
        rated = np.flatnonzero(np.isfinite(rating))
        self._ends = np.append(branches.from_bus, branches.to_bus)[rated]
        rated_pu = np.append(branches.from_rated_pu, branches.to_rated_pu)[rated]
        self._is_power = rated_pu == 0
        per_current = np.where(self._is_power, 1.0, rated_pu) / rating[rated]
        scale = sparse.diags_array(PER_CENT * self._base_mva * per_current)
        own_pu = np.append(branches.from_own_pu, branches.to_own_pu)[rated]
        entering = sparse.vstack([y_from, y_to], format="csr")[rated]
        entering += sparse.diags_array(own_pu) @ placement(self._ends, self.buses)
        self._currents = (scale @ entering).tocsr()
        self._neighbours = branches.from_bus, branches.to_bus

        each = sparse.eye_array(self.buses, format="csr")
        angles = sparse.vstack([each, each[branches.from_bus] - each[branches.to_bus]], "csr")
        widest = np.full(self.buses, limits.angle_limit_deg or np.inf)
        least, most = np.r_[-widest, branches.angle_min_deg], np.r_[widest, branches.angle_max_deg]
        limited = np.flatnonzero(np.isfinite(least) | np.isfinite(most))
        self._angles = angles[limited]

        low, high = voltage_limits_pu(case)
        margin = limits.voltage_margin_pu
        self._set_limits(
            tie.reactive_mvar,
            (VOLTAGE, self.buses, PER_CENT * (low + margin), PER_CENT * (high - margin)),
            (RATING, rated.size, -np.inf, PER_CENT * (1 - limits.rating_margin)),
            (ANGLE, limited.size, least[limited], most[limited]),
        )
        # Each reading grows with this power of the voltage, if all powers grow with its square.
        degrees = [2, 2], np.ones(self.buses), 1 + self._is_power, np.zeros(limited.size)
        self._degrees = np.concatenate(degrees)

    @np.errstate(all="ignore")  # What overflows shows as a point that did not converge.
    def solve(self, injections: Floats, near: Complexes | None = None) -> FlowState:
        power = self._power_pu(injections)
        tapped = substation_pu(self._usual_pu, self.layout.tap_rise(injections)) / self._usual_pu
        idle = tapped[:, None] * self._unloaded
        voltage = self._voltages(
            power, idle, idle if near is None else np.where(np.isnan(near), idle, near)
        )
        supplied = tapped * np.conj(
            tapped * self._idle + np.conj(power / voltage) @ self._by_current
        )
        supplied -= self._base_mva * power[:, self._station]
        size = np.abs(voltage)
        readings = [supplied.real, supplied.imag, PER_CENT * size]
        readings.append(
            np.where(self._is_power, size[:, self._ends], 1) * np.abs(self._currents @ voltage.T).T
        )
        if self._angles.shape[0]:
            readings.append((self._angles @ np.angle(voltage, deg=True).T).T)
        return FlowState(injections, voltage, np.column_stack(readings))

    def bus_voltage_pu(self, state: FlowState) -> Floats:
        return np.abs(state.voltage_pu)

    def _voltages(self, power: Complexes, unloaded: Complexes, voltage: Complexes) -> Complexes:
        """The fixed points, or NaN. One that is slow to come does not keep the others going."""
        found, rows = np.full(power.shape, complex(np.nan)), np.arange(len(power))
        idle = unloaded
        for _ in range(MAX_ITERATIONS):
            before, voltage = voltage, idle + self._through(np.conj(power / voltage))
            step = np.abs((voltage - before).view(float)).max(axis=1)
            if not (going := step > STEP_PU).all():
                found[rows[step <= STEP_PU]] = voltage[step <= STEP_PU]
                if not going.any():
                    break
                rows, power, idle, voltage = rows[going], power[going], idle[going], voltage[going]
        found[(np.abs(found - unloaded) > _STABLE * np.abs(found)).any(axis=1)] = np.nan
        return found

    def voltage_shifts(self, injections: Floats) -> Complexes:
        tapped = self.layout.tap_rise(injections)[:, None] / (2 * self._usual_pu**2)
        shifts: Complexes = self._through(self._unloaded_currents(injections))
        return np.asarray(shifts + tapped * self._unloaded)

    def mutual_losses(self, injections: Floats) -> Floats:
        currents = self._unloaded_currents(injections)
        mutual = (currents.conj() @ self._through(currents).T).real
        return np.asarray(self._base_mva * (mutual + mutual.T) / 2)

    def _unloaded_currents(self, injections: Floats) -> Complexes:
        return np.asarray(np.conj(self._power_pu(injections) / self._unloaded), complex)

    def _power_pu(self, injections: Floats) -> Complexes:
        return self.layout.mva(injections) / self._base_mva

    def _slopes(self, state: FlowState, points: Ints, readings: Ints) -> Floats:
        voltage, power = state.voltage_pu[points], self._power_pu(state.injections[points])
        direct = self._back(self._by_voltage(voltage, readings))
        # What the injections add to that is small and only steers a step: single precision will do.
        pull = (power / voltage**2).astype(np.complex64)
        added = direct.astype(np.complex64)
        enough = SLOPE_ACCURACY * np.abs(added.view(np.float32)).max(axis=1)
        adjoint, rows = np.zeros_like(added), np.arange(len(added))
        for _ in range(MAX_ITERATIONS):
            added = self._back(-pull * added.conj())
            adjoint[rows] += added
            if not (going := np.abs(added.view(np.float32)).max(axis=1) > enough).any():
                break
            rows, pull, added, enough = rows[going], pull[going], added[going], enough[going]
        by_power = (direct + adjoint) / (self._base_mva * voltage.conj())
        by_power[readings == self._first[TIE], self._station] = -1
        by_power[readings == self._first[REACTIVE], self._station] = -1j
        slopes = [by_power.real, by_power.imag]
        if self.layout.has_tap:  # Euler's rule for homogeneous functions
            by_all = self._base_mva * (by_power * power.conj()).real.sum(axis=1)
            whole = self._degrees[readings] * state.readings[points, readings] / 2
            slopes.append((whole - by_all) / np.abs(voltage[:, self._station]) ** 2)
        return np.column_stack(slopes)

    def _by_voltage(self, voltage: Complexes, readings: Ints) -> Complexes:
        """For each reading, the `g` with which it changes by `Re(g @ dV)`."""
        g, first = np.zeros(voltage.shape, complex), self._first
        tapped = voltage[:, [self._station]].real / self._usual_pu
        for kind, turn in ((TIE, 1), (REACTIVE, 1j)):
            g[readings == first[kind]] = turn * tapped[readings == first[kind]] * self._supply

        rows = np.flatnonzero((readings >= first[VOLTAGE]) & (readings < first[RATING]))
        buses = readings[rows] - first[VOLTAGE]
        g[rows, buses] = PER_CENT * np.exp(-1j * np.angle(voltage[rows, buses]))

        if (rows := np.flatnonzero((readings >= first[RATING]) & (readings < first[ANGLE]))).size:
            ends = readings[rows] - first[RATING]
            admittance, buses = self._currents[ends].toarray(), self._ends[ends]
            current, at_bus = (admittance * voltage[rows]).sum(axis=1), voltage[rows, buses]
            size = np.where(self._is_power[ends], np.abs(at_bus), 1.0)
            g[rows] = admittance * (size * np.exp(-1j * np.angle(current)))[:, None]
            g[rows, buses] += self._is_power[ends] * np.abs(current * at_bus) / at_bus

        if (rows := np.flatnonzero(readings >= first[ANGLE])).size:
            signs = self._angles[readings[rows] - first[ANGLE]].toarray()
            g[rows] = np.rad2deg(1) * -1j * signs / voltage[rows]
        return g
