"""AC power flow by Newton-Raphson, for feeders: only the reference holds a voltage."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import SuperLU, splu

from tieline.arrays import Bools, Complexes, Floats
from tieline.errors import InputError
from tieline.grid.network.tables import Network

_TOLERANCE_MVA = 1e-9
_COLLAPSED = (
    0.3  # of the voltage at no load. The equations have roots there, which no grid reaches.
)
_MAX_ITERATIONS = 20
# A closed switch is often given as a branch without impedance.
_SMALLEST_IMPEDANCE_PU = 1e-8


@dataclass(frozen=True, eq=False)
class AcFlow:
    """The state of a network. Each field starts with the period if the injections do.

    ``from_mva`` and ``to_mva`` are the complex powers that enter each branch at its two ends.
    ``slack_mw`` and ``slack_mvar`` are what the reference buses take from outside. A period that
    did not converge is NaN throughout.
    """

    converged: Bools
    voltage_pu: Floats
    angle_deg: Floats
    from_mva: Complexes
    to_mva: Complexes
    slack_mw: Floats
    slack_mvar: Floats
    leakage_mw: Floats | float = 0.0

    @property
    def losses_mw(self) -> Floats:
        """Those of all branches, with their iron losses. What shunts draw is not among them."""
        return np.asarray((self.from_mva + self.to_mva).real.sum(axis=-1) + self.leakage_mw)


@np.errstate(all="ignore")  # What overflows shows as a period that did not converge.
def ac_power_flow(
    network: Network, p_mw: ArrayLike, q_mvar: ArrayLike, slack_voltage_pu: ArrayLike = 1.0
) -> AcFlow:
    """Solve for the injections, shaped (buses,) or (periods, buses).

    An injection is generation minus load. The network's shunts are not part of it. Reference
    buses are held at ``slack_voltage_pu`` and angle 0, and every bus must be connected to one.

    Args:
        network: Its loads are not read; give them as injections.
        p_mw: Active power into each bus, in the order of ``network.buses``.
        q_mvar: Reactive power into each bus.
        slack_voltage_pu: The voltage of the reference buses: one, or one for each period.

    Raises:
        InputError: The shapes do not fit, or a bus has no path to a reference. A period that
            does not converge is no error; see ``AcFlow.converged``.
    """
    if network.unbalanced:
        raise InputError("this power flow is balanced, and the network is not")
    buses, branches, base_mva = network.buses, network.branches, network.base_mva
    power = (np.asarray(p_mw, dtype=float) + 1j * np.asarray(q_mvar, dtype=float)) / base_mva
    if power.shape[-1:] != (len(buses),):
        raise InputError(f"injections of shape {power.shape} do not fit {len(buses)} buses")
    y_from, y_to, y_bus = admittances(network)
    newton = _Newton(y_bus, buses.is_reference, _TOLERANCE_MVA / base_mva)
    rows = power.reshape(-1, len(buses))
    if np.size(slack_voltage_pu) not in (1, len(rows)):
        raise InputError(f"{np.size(slack_voltage_pu)} voltages do not fit {len(rows)} periods")
    start = np.resize(slack_voltage_pu, (len(rows), 1)) * _unloaded_voltages(network)
    voltage = newton.solve_all(start, rows)
    voltage[(np.abs(voltage / start) < _COLLAPSED).any(axis=1)] = complex(np.nan, np.nan)

    def entering(at: NDArray[np.int64], admittance: sparse.csr_array) -> Complexes:
        flow = base_mva * voltage[:, at] * (admittance @ voltage.T).T.conj()
        return np.asarray(flow).reshape(*power.shape[:-1], len(at))

    references = np.flatnonzero(buses.is_reference)
    slack = entering(references, y_bus[references]) - base_mva * power[..., references]
    slack = slack.sum(axis=-1)
    return AcFlow(
        converged=np.asarray(np.isfinite(slack)),
        voltage_pu=np.abs(voltage).reshape(power.shape),
        angle_deg=np.angle(voltage, deg=True).reshape(power.shape),
        from_mva=entering(branches.from_bus, y_from),
        to_mva=entering(branches.to_bus, y_to),
        slack_mw=np.asarray(slack.real),
        slack_mvar=np.asarray(slack.imag),
        leakage_mw=(np.abs(voltage) ** 2 @ buses.leakage_mw).reshape(power.shape[:-1]),
    )


def _ratios(network: Network) -> Complexes:
    turn = np.exp(1j * np.radians(network.branches.shift_deg))
    return np.asarray(network.branches.tap * turn, dtype=complex)


def admittances(network: Network) -> tuple[sparse.csr_array, sparse.csr_array, sparse.csr_array]:
    """The matrices from bus voltages to currents: at from ends, at to ends and into buses."""
    buses, branches = network.buses, network.branches
    impedance = branches.r_pu + 1j * branches.x_pu
    series = 1 / np.where(impedance == 0, 1j * _SMALLEST_IMPEDANCE_PU, impedance)
    self_admittance, ratio = series + 0.5j * branches.charging_pu, _ratios(network)
    identity = sparse.eye_array(len(buses), format="csr")
    start, end, scaled = identity[branches.from_bus], identity[branches.to_bus], sparse.diags_array
    y_from = scaled(self_admittance / branches.tap**2) @ start - scaled(series / ratio.conj()) @ end
    y_to = scaled(self_admittance) @ end - scaled(series / ratio) @ start
    shunts = scaled((buses.shunt_mw + 1j * buses.shunt_mvar) / network.base_mva)
    return y_from.tocsr(), y_to.tocsr(), (start.T @ y_from + end.T @ y_to + shunts).tocsr()


def _unloaded_voltages(network: Network) -> Complexes:
    """Voltages that follow the transformers outward: a flat start fails behind a 150° shift."""
    branches, root = network.branches, len(network.buses)
    references = np.flatnonzero(network.buses.is_reference).tolist()
    gain = {(root, bus): 1 + 0j for bus in references}
    ends = zip(branches.from_bus.tolist(), branches.to_bus.tolist(), strict=True)
    for (start, end), ratio in zip(ends, _ratios(network).tolist(), strict=True):
        gain[start, end], gain[end, start] = 1 / ratio, ratio
    pairs = np.array(list(gain), dtype=np.int32).reshape(-1, 2).T
    graph = sparse.csr_array((np.ones(len(gain)), tuple(pairs)), shape=(root + 1, root + 1))
    order, parent = (array.tolist() for array in breadth_first_order(graph, root))
    if len(order) <= root:
        raise InputError("an AC power flow needs every bus connected to a reference bus")
    voltage = np.ones(root + 1, dtype=complex)
    for bus in order[1:]:
        voltage[bus] = voltage[parent[bus]] * gain[parent[bus], bus]
    return voltage[:root]


class _Newton:
    """The Jacobian's pattern is laid out once, so that each step only fills in its numbers."""

    def __init__(self, y_bus: sparse.csr_array, is_reference: Bools, tolerance_pu: float) -> None:
        self.y_bus = y_bus
        self.free = np.flatnonzero(~is_reference)
        self.y_free = y_bus[self.free][:, self.free].tocoo()
        size = len(self.free)
        rows, columns = (np.r_[index, np.arange(size)] for index in self.y_free.coords)
        rows = np.r_[rows, rows, rows + size, rows + size]
        columns = np.r_[columns, columns + size, columns, columns + size]
        cells, self.cell_of_term = np.unique(columns * 2 * size + rows, return_inverse=True)
        self.jacobian = sparse.csc_array(
            (np.ones(len(cells)), np.divmod(cells, 2 * size)[::-1]), shape=(2 * size, 2 * size)
        )
        # Beside a very short branch, rounding alone leaves a mismatch above the tolerance.
        self.tolerance_pu = tolerance_pu + 1e-15 * abs(y_bus).sum(axis=1)[self.free]

    def solve_all(self, start: Complexes, injections: Complexes) -> Complexes:
        """The voltages for each row of injections.

        The Jacobian at the start serves all lightly loaded periods at once. One that it does not
        bring within the tolerance gets Newton's method in full.
        """
        voltage = start.copy()
        if len(injections) == 1:
            return self.solve(start[0], injections[0])[None]
        settled = np.zeros(len(injections), bool)
        with suppress(RuntimeError):
            usual = start.sum(axis=0) / max(len(start), 1)
            factors = self._factors(usual, self._power(usual))
            for _ in range(_MAX_ITERATIONS):
                mismatch = self._power(voltage) - injections[:, self.free]
                settled = (np.abs(mismatch) <= self.tolerance_pu).all(axis=1)
                if settled.all():
                    break
                voltage[:, self.free] *= _step(factors, mismatch)
        for period in np.flatnonzero(~settled):
            voltage[period] = self.solve(start[period], injections[period])
        return voltage

    def solve(self, start: Complexes, injection: Complexes) -> Complexes:
        """The bus voltages, or NaN."""
        voltage = start.copy()
        for _ in range(_MAX_ITERATIONS):
            power = self._power(voltage)
            mismatch = power - injection[self.free]
            if np.all(np.abs(mismatch) <= self.tolerance_pu):
                return voltage
            if not np.isfinite(mismatch).all():
                break
            try:
                voltage[self.free] *= _step(self._factors(voltage, power), mismatch)
            except RuntimeError:  # The Jacobian is singular at the point of voltage collapse.
                break
        return np.full(len(start), complex(np.nan, np.nan))

    def _power(self, voltage: Complexes) -> Complexes:
        return np.asarray((voltage * (self.y_bus @ voltage.T).T.conj())[..., self.free])

    def _factors(self, voltage: Complexes, power: Complexes) -> SuperLU:
        at_free, (rows, columns) = voltage[self.free], self.y_free.coords
        mutual = at_free[rows] * (self.y_free.data * at_free[columns]).conj()
        by_angle = 1j * np.concatenate([-mutual, power])
        by_magnitude = np.concatenate([mutual, power])  # for a relative change of it
        terms = [by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag]
        self.jacobian.data[:] = np.bincount(self.cell_of_term, np.concatenate(terms))
        return splu(self.jacobian)


def _step(factors: SuperLU, mismatch: Complexes) -> Complexes:
    """What Newton's step multiplies each voltage by."""
    angle, magnitude = np.split(factors.solve(np.hstack([mismatch.real, mismatch.imag]).T), 2)
    return np.asarray((1 - magnitude) * np.exp(-1j * angle)).T
