"""The check that a solved file carries: its voltages must solve the network that was read."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from tieline.arrays import Bools, Complexes, Floats, Ints
from tieline.grid.network.account import FileAccount, Mismatch, SectionCount, Totals
from tieline.grid.network.powerflow import admittances
from tieline.grid.network.tables import Network
from tieline.grid.network.topology import components, summed

_FAR = 0.01  # of the apparent load
_JUMPER_PU = 1.001e-4  # PSS/E gives both ends of such a branch the same voltage.


@dataclass
class SolvedState:
    """A file's own solution, by bus number.

    Attributes:
        voltages: In pu and degrees.
        extra_mva: What a bus gives in that solution, beyond its power at 1 pu.
        free_mvar: Buses whose reactive power the file does not state.
    """

    voltages: dict[int, tuple[float, float]]
    extra_mva: dict[int, complex] = field(default_factory=dict)
    free_mvar: set[int] = field(default_factory=set)


def with_account(
    network: Network, sections: Iterable[SectionCount], in_file: Totals, state: SolvedState
) -> Network:
    """Call it while the network's angles are still the file's."""
    generation_mw = network.generators.p_mw.sum() + network.static_generators.p_mw.sum()
    read = Totals(float(network.buses.load_mw.sum()), float(generation_mw))
    listed = tuple(section for section in sections if section.records)
    return replace(network, account=FileAccount(listed, in_file, read, mismatch(network, state)))


@np.errstate(all="ignore")
def mismatch(network: Network, state: SolvedState) -> Mismatch | None:
    """The power mismatch V conj(Y V) - S of each bus, or None if the file is not solved.

    As in a power flow, a reference bus may give any power, and a generator any reactive power.
    """
    buses = network.buses
    numbers = buses.number.tolist()
    given = np.array([state.voltages.get(n, (np.nan, np.nan)) for n in numbers], float)
    known = np.isfinite(given).all(axis=1) & (given[:, 0] > 0)
    magnitude_pu, angle_deg = np.where(known[:, None], given, 0.0).T
    if len(set(angle_deg[known & ~buses.is_reference].tolist()) - {0.0}) == 0:
        return None
    y_bus = admittances(network)[2]
    voltage = magnitude_pu * np.exp(1j * np.radians(angle_deg))
    is_star = ~known & np.isin(buses.number, list(network.star_buses))
    with suppress(RuntimeError):  # A star point with all its windings open has no voltage.
        voltage, known = _with_passive(voltage, y_bus, is_star), known | is_star
    missed_mva = network.base_mva * voltage * (y_bus @ voltage).conj() - _injections(network, state)

    free_mw = buses.is_reference | (abs(y_bus) @ (~known).astype(float) > 0) | ~known
    free_mvar = free_mw.copy()
    free_mvar[network.generators.bus] = True
    free_mvar[
        [network.bus_positions[n] for n in state.free_mvar & network.bus_positions.keys()]
    ] = 1
    group, admittance_pu = _joined_by_jumpers(network)
    mw = np.abs(summed(group, missed_mva.real)) * (summed(group, free_mw * 1.0) == 0)
    mvar = np.abs(summed(group, missed_mva.imag)) * (summed(group, free_mvar * 1.0) == 0)
    if not np.isfinite([mw, mvar]).all():
        return None

    rounding_pu = _last_digit(magnitude_pu) + np.radians(_last_digit(angle_deg))
    rounding_mva = network.base_mva * rounding_pu * summed(group, admittance_pu)
    beyond_mva = (np.hypot(mw, mvar) - rounding_mva).clip(0).sum()
    number_of = buses.number[np.unique(group, return_index=True)[1]]
    return Mismatch(
        mw=float(mw.max()),
        mw_bus=int(number_of[mw.argmax()]),
        mvar=float(mvar.max()),
        mvar_bus=int(number_of[mvar.argmax()]),
        total_mva=float(np.hypot(mw, mvar).sum()),
        is_far=bool(beyond_mva > _FAR * np.hypot(buses.load_mw, buses.load_mvar).sum()),
    )


def _with_passive(voltage: Complexes, y_bus: sparse.csr_array, is_passive: Bools) -> Complexes:
    """With the voltages at which no current enters the passive buses."""
    passive, voltage = np.flatnonzero(is_passive), voltage.copy()
    if passive.size:
        rows = y_bus[passive]
        voltage[passive] = splu(rows[:, passive].tocsc()).solve(-(rows @ voltage))
    return voltage


def _injections(network: Network, state: SolvedState) -> Complexes:
    mva = -(network.buses.load_mw + 1j * network.buses.load_mvar)
    sources = (network.static_generators, network.storage_units, network.dc_line_ends)
    for table in (network.generators, *sources):
        np.add.at(mva, table.bus, table.p_mw + 1j * table.q_mvar)
    for number in state.extra_mva.keys() & network.bus_positions.keys():
        mva[network.bus_index(number)] += state.extra_mva[number]
    return np.asarray(mva)


def _joined_by_jumpers(network: Network) -> tuple[Ints, Floats]:
    """Each bus's group, and the series admittance of its other branches."""
    branches, count = network.branches, len(network.buses)
    impedance_pu = np.hypot(branches.r_pu, branches.x_pu)
    is_jumper = (impedance_pu <= _JUMPER_PU) & (branches.r_pu == 0)
    group = components(count, branches.from_bus[is_jumper], branches.to_bus[is_jumper])
    ends = np.r_[branches.from_bus[~is_jumper], branches.to_bus[~is_jumper]]
    return group, summed(ends, np.tile(1 / impedance_pu[~is_jumper], 2), count)


def _last_digit(values: Floats) -> float:
    """What the last written digit is worth. Round values are taken to have three decimals."""
    decimals = next((d for d in range(3, 9) if np.allclose(values.round(d), values, 0, 1e-11)), 9)
    return float(10.0**-decimals)
