"""Setpoints that no order stands behind: an old plan made safe, and devices that stand idle."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tieline.grid import Device, DsoCase
from tieline.grid.network.tables import BusId
from tieline.lp import Expression, Program
from tieline_dso.model.ac_check import check_ac
from tieline_dso.model.devices.base import Plan, plan_of
from tieline_dso.model.devices.load import UNIFORM
from tieline_dso.model.feeder import FeederModel, TieLimits
from tieline_dso.model.full import FullModel
from tieline_dso.model.priorities import least_harm, without_network

_SAME = 1e-6  # MW, MVAr, MWh or pu


class Repaired(NamedTuple):
    plan: Plan
    shed_mw: dict[BusId, list[float]]  # by bus
    broken_periods: int  # how many pass until every limit is kept
    warnings: list[str]  # of the AC power flow


def repair(case: DsoCase, tie: TieLimits, wanted: Plan) -> Repaired:
    """The setpoints nearest to a plan that the devices can follow and the network can carry.

    They are judged by the AC power flow, whatever the DSO dispatches by. If that has no solution,
    the linear model stands in, or on an unbalanced feeder the devices alone.
    A plan that needs no change is kept as it is.
    """

    def deviations(model: FeederModel) -> list[Expression]:
        return [deviation for kind in model.followers for deviation in kind.deviations(wanted)]

    feeder = FullModel(case.with_physics("ac"), tie).per_bus
    is_broken = np.ones(case.profiles.periods, bool)
    if found := least_harm(feeder, deviations):
        is_broken = found.beyond_limits.any(axis=1) | (found.beyond_tie_mw != 0)
    elif not case.network.unbalanced:
        found = least_harm(FullModel(case.with_physics("linear"), tie).per_bus, deviations)
    model, solution = found[:2] if found else without_network(feeder, deviations)
    warnings = check_ac(case, tie, solution[model.injection], np.zeros(1)).warnings
    plan = {
        der: {key: _kept(values, wanted.get(der, {}).get(key)) for key, values in series.items()}
        for der, series in plan_of(model.setpoints(solution)).items()
    }
    broken_periods = int(np.flatnonzero(is_broken).max(initial=-1)) + 1
    return Repaired(plan, model.loads.shed_mw(solution), broken_periods, warnings)


def idle_plan(case: DsoCase, devices: Sequence[Device]) -> Plan:
    """What becomes of stores and flexible loads that have no power, as on a dead bus."""
    if not devices:
        return {}
    station = case.network.buses.number.item(case.network.reference)
    stopped = [
        device.model_copy(update={device.ratings[0]: 0.0, "q_max_mvar": 0.0, "bus": station})
        for device in devices
    ]
    case = replace(case, config=case.config.with_devices(stopped))
    program = Program(case.profiles.periods)
    model = FeederModel(program, case, TieLimits(0, 0), groups=UNIFORM)
    solution = program.solve()
    assert solution, "A device without power only misses its targets."
    plan = plan_of(model.setpoints(solution))
    return {device.id: plan[device.id] for device in devices}


def _kept(found: list[Any], wanted: list[Any] | None) -> list[Any]:
    """The plan's own numbers, wherever those that were found differ only by rounding."""
    if wanted is None:
        return found
    return [old if abs(new - old) < _SAME else new for new, old in zip(found, wanted, strict=True)]
