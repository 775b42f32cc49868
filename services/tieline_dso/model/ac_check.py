"""Runs the setpoints through an AC power flow, and warns of limits that they break."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tieline.arrays import Bools, Floats
from tieline.grid import AcFlow, DsoCase, ac_power_flow
from tieline.grid.network.rotation import without_vector_groups
from tieline.grid.network.topology import impedance_from_reference_pu
from tieline_dso.model.feeder import TieLimits
from tieline_dso.model.layout import Layout
from tieline_dso.model.physics.ac.network import PER_CENT
from tieline_dso.model.physics.limits import ratings_mva, substation_pu, voltage_limits_pu
from tieline_dso.model.physics.unbalanced.network import UnbalancedNetwork
from tieline_dso.model.results import AcCheck, BranchFlows, PhaseVoltages

_NOTICEABLE = 1e-6


class _Excess(NamedTuple):
    """How far beyond a kind of limit the flow is, by period and place."""

    limit: str
    by: Floats
    unit: str
    places: list[str]


class _Flow(NamedTuple):
    """By period. `voltage_pu` is by bus too, and `loading` and `branch_mva` by branch."""

    supplied_mva: Any
    losses_mw: Floats
    voltage_pu: Floats
    loading: Floats
    is_rated: Bools
    excesses: list[_Excess]
    branch_mva: Floats | None = None
    phases: PhaseVoltages | None = None


class Checked(NamedTuple):
    ac: AcCheck
    warnings: list[str]
    phases: PhaseVoltages | None
    branches: BranchFlows


def check_ac(case: DsoCase, tie: TieLimits, injection: Floats, model_voltage_pu: Floats) -> Checked:
    """`injection` is without the tie. A balanced feeder is checked by another method, Newton's."""
    flow = (_unbalanced if case.network.unbalanced else _balanced)(case, injection)
    converged = np.isfinite(flow.supplied_mva)
    every_pu = np.array(flow.phases.voltage_pu, float) if flow.phases else flow.voltage_pu

    def listed(values: Floats) -> list[Any]:
        return [
            value if known else None
            for value, known in zip(values.tolist(), converged, strict=True)
        ]

    check = AcCheck(
        voltage_pu=listed(flow.voltage_pu.round(6)),
        losses_mw=listed(flow.losses_mw),
        tie_mw=listed(flow.supplied_mva.real),
        tie_mvar=listed(flow.supplied_mva.imag),
        min_voltage_pu=listed(every_pu.min(axis=1)),
        max_voltage_pu=listed(every_pu.max(axis=1)),
        max_loading=listed(flow.loading.max(axis=1, initial=0.0)),
        voltage_error_pu=listed(np.abs(flow.voltage_pu - model_voltage_pu).max(axis=1)),
    )
    loading: Any = np.where(flow.is_rated, flow.loading.round(4).astype(object), np.array(None))
    branches = BranchFlows(
        rows=(case.network.branches.row + 1).tolist(),
        loading=listed(loading),
        mva=None if flow.branch_mva is None else listed(flow.branch_mva.round(5)),
        distance_pu=impedance_from_reference_pu(case.network).round(9).tolist(),
    )
    return Checked(check, list(_warnings(case, tie, flow)), flow.phases, branches)


def _balanced(case: DsoCase, injection: Floats) -> _Flow:
    case = replace(case, network=without_vector_groups(case.network))
    layout, branches, numbers = Layout.of(case), case.network.branches, case.network.buses.number
    station_pu = substation_pu(case.config.tie.voltage_pu, layout.tap_rise(injection))
    flow = ac_power_flow(
        case.network, injection[:, layout.mw], injection[:, layout.mvar], station_pu
    )
    loading, buses = _loading(case, flow), [f"bus {number}" for number in numbers]
    ends = zip(numbers[branches.from_bus], numbers[branches.to_bus], strict=True)
    lines = [f"branch {start}-{end}" for start, end in ends]
    across = flow.angle_deg[:, branches.from_bus] - flow.angle_deg[:, branches.to_bus]
    turned = np.maximum(across - branches.angle_max_deg, branches.angle_min_deg - across)
    widest = case.config.limits.angle_limit_deg or np.inf
    excesses = [
        *_voltage_excesses(flow.voltage_pu, *voltage_limits_pu(case), buses),
        _Excess("rating", PER_CENT * (loading - 1), "per cent", lines),
        _Excess("angle limit", np.abs(flow.angle_deg) - widest, "degrees", buses),
        _Excess("angle limit", turned, "degrees", lines),
    ]
    supplied_mva = np.where(flow.converged, flow.slack_mw + 1j * flow.slack_mvar, np.nan)
    is_rated, mva = np.isfinite(ratings_mva(case)), np.maximum(abs(flow.from_mva), abs(flow.to_mva))
    return _Flow(supplied_mva, flow.losses_mw, flow.voltage_pu, loading, is_rated, excesses, mva)


def _unbalanced(case: DsoCase, injection: Floats) -> _Flow:
    network, unbalanced = UnbalancedNetwork(case), case.network.unbalanced
    assert unbalanced
    state, meters, numbers = network.solve(injection), network.meters, case.network.buses.number
    cuts = [meters.bus.size, meters.bus.size + meters.rated.size]
    voltage_pu, loading, unbalance = np.hsplit(
        state.readings[:, network.voltages.start :] / PER_CENT, cuts
    )
    low_pu, high_pu = (side[meters.bus] for side in voltage_limits_pu(case))
    rated = unbalanced.elements.take(unbalanced.conductors.element[meters.rated])
    too_unbalanced = PER_CENT * (unbalance - (case.config.limits.max_unbalance or 0))
    excesses = [
        *_voltage_excesses(
            voltage_pu, low_pu, high_pu, [f"node {label}" for label in meters.labels]
        ),
        _Excess("rating", PER_CENT * (loading - 1), "per cent", rated.name.tolist()),
        _Excess(
            "limit on unbalance",
            too_unbalanced,
            "per cent",
            [f"bus {n}" for n in numbers[meters.three_phase]],
        ),
    ]
    phases = PhaseVoltages(
        nodes=meters.labels, bus=meters.bus.tolist(), voltage_pu=voltage_pu.round(7).tolist()
    )
    supplied_mva = state.readings[:, 0] + 1j * state.readings[:, 1]
    losses_mw = supplied_mva.real + network.given_mw(state)
    rows, bus_pu = case.network.branches.row, network.bus_voltage_pu(state)
    by_row = np.zeros((max(rows.max(initial=0), rated.row.max(initial=0)) + 2, len(loading)))
    np.fmax.at(by_row, rated.row, loading.T)  # An element that is no branch has the row -1.
    is_rated = np.isin(rows, rated.row)
    return _Flow(supplied_mva, losses_mw, bus_pu, by_row[rows].T, is_rated, excesses, None, phases)


def _voltage_excesses(
    pu: Floats, low_pu: Floats, high_pu: Floats, places: list[str]
) -> list[_Excess]:
    return [
        _Excess("lower voltage limit", low_pu - pu, "pu", places),
        _Excess("upper voltage limit", pu - high_pu, "pu", places),
    ]


def _loading(case: DsoCase, flow: AcFlow) -> Floats:
    """Of each branch at its worse end, as a share of its rating."""
    branches, ends = case.network.branches, []
    for mva, bus, rated_pu, own_pu in (
        (flow.from_mva, branches.from_bus, branches.from_rated_pu, branches.from_own_pu),
        (flow.to_mva, branches.to_bus, branches.to_rated_pu, branches.to_own_pu),
    ):
        pu = flow.voltage_pu[:, bus]
        whole_mva = np.abs(mva + case.network.base_mva * pu**2 * own_pu.conj())
        ends.append(whole_mva * np.where(rated_pu > 0, rated_pu / pu, 1))
    return np.asarray(np.max(ends, axis=0) / ratings_mva(case))


def _warnings(case: DsoCase, tie: TieLimits, flow: _Flow) -> Iterator[str]:
    """One warning for each kind of limit that is broken, with its worst period and place."""
    if (diverged := np.isnan(flow.supplied_mva)).any():
        periods = ", ".join(map(str, 1 + np.flatnonzero(diverged)))
        yield f"The AC power flow did not converge in period {periods}: the feeder may collapse."
    station, mw = ["the substation"], flow.supplied_mva.real
    q_beyond = np.abs(flow.supplied_mva.imag) - case.config.tie.reactive_mvar
    for limit, excess, unit, places in (
        *flow.excesses,
        ("import limit", (mw - tie.upper_mw)[:, None], "MW", station),
        ("export limit", (tie.lower_mw - mw)[:, None], "MW", station),
        ("reactive limit", q_beyond[:, None], "MVAr", station),
    ):
        if count := int((excess > _NOTICEABLE).any(axis=1).sum()):
            period, place = np.unravel_index(np.nanargmax(excess), excess.shape)
            yield (
                f"In AC, the {limit} of {places[place]} is broken by {excess[period, place]:.3g} "
                f"{unit} in period {period + 1}. Limits of this kind are broken in {count} of "
                f"{len(excess)} periods."
            )
