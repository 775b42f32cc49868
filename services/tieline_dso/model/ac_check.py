"""Runs the setpoints through an AC power flow, and warns of limits that they break."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from tieline.arrays import Floats
from tieline.grid import AcFlow, DsoCase, ac_power_flow
from tieline.grid.network.rotation import without_vector_groups
from tieline_dso.model.feeder import TieLimits
from tieline_dso.model.layout import Layout
from tieline_dso.model.physics.limits import ratings_mva, substation_pu, voltage_limits_pu
from tieline_dso.model.results import AcCheck

_NOTICEABLE = 1e-6


def check_ac(
    case: DsoCase, tie: TieLimits, injection: Floats, model_voltage_pu: Floats
) -> tuple[AcCheck, list[str]]:
    """The AC results and the warnings. `injection` is without the tie."""
    case = replace(case, network=without_vector_groups(case.network))
    layout = Layout.of(case)
    station_pu = substation_pu(case.config.tie.voltage_pu, layout.tap_rise(injection))
    flow = ac_power_flow(
        case.network, injection[:, layout.mw], injection[:, layout.mvar], station_pu
    )
    loading = _loading(case, flow)

    def listed(values: Floats) -> list[Any]:
        pairs = zip(values.tolist(), flow.converged, strict=True)
        return [value if converged else None for value, converged in pairs]

    check = AcCheck(
        voltage_pu=listed(flow.voltage_pu.round(6)),
        losses_mw=listed(flow.losses_mw),
        tie_mw=listed(flow.slack_mw),
        tie_mvar=listed(flow.slack_mvar),
        min_voltage_pu=listed(flow.voltage_pu.min(axis=1)),
        max_voltage_pu=listed(flow.voltage_pu.max(axis=1)),
        max_loading=listed(loading.max(axis=1, initial=0.0)),
        voltage_error_pu=listed(np.abs(flow.voltage_pu - model_voltage_pu).max(axis=1)),
    )
    return check, list(_warnings(case, tie, flow, loading))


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


def _warnings(case: DsoCase, tie: TieLimits, flow: AcFlow, loading: Floats) -> Iterator[str]:
    """One warning for each kind of limit that is broken, with its worst period and place."""
    if not flow.converged.all():
        periods = ", ".join(map(str, 1 + np.flatnonzero(~flow.converged)))
        yield f"The AC power flow did not converge in period {periods}: the feeder may collapse."
    config, branches, numbers = case.config, case.network.branches, case.network.buses.number
    buses = [f"bus {number}" for number in numbers]
    ends = zip(numbers[branches.from_bus], numbers[branches.to_bus], strict=True)
    lines = [f"branch {start}-{end}" for start, end in ends]
    station = ["the substation"]
    low_pu, high_pu = voltage_limits_pu(case)
    across = flow.angle_deg[:, branches.from_bus] - flow.angle_deg[:, branches.to_bus]
    turned = np.maximum(across - branches.angle_max_deg, branches.angle_min_deg - across)
    widest = config.limits.angle_limit_deg or np.inf
    q_beyond = np.abs(flow.slack_mvar) - config.tie.reactive_mvar
    for limit, excess, unit, places in (
        ("lower voltage limit", low_pu - flow.voltage_pu, "pu", buses),
        ("upper voltage limit", flow.voltage_pu - high_pu, "pu", buses),
        ("rating", 100 * (loading - 1), "per cent", lines),
        ("angle limit", np.abs(flow.angle_deg) - widest, "degrees", buses),
        ("angle limit", turned, "degrees", lines),
        ("import limit", (flow.slack_mw - tie.upper_mw)[:, None], "MW", station),
        ("export limit", (tie.lower_mw - flow.slack_mw)[:, None], "MW", station),
        ("reactive limit", q_beyond[:, None], "MVAr", station),
    ):
        if count := int((excess > _NOTICEABLE).any(axis=1).sum()):
            period, place = np.unravel_index(np.nanargmax(excess), excess.shape)
            yield (
                f"In AC, the {limit} of {places[place]} is broken by {excess[period, place]:.3g} "
                f"{unit} in period {period + 1}. Limits of this kind are broken in {count} of "
                f"{len(excess)} periods."
            )
