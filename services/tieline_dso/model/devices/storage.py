"""Batteries, which the paper does not have. `state_of_charge.py` gives each one direction."""

from typing import Any

import numpy as np
from pydantic import Field

from tieline.grid import DsoCase, Storage
from tieline.grid.devices.base import unless_used
from tieline.lp import Program, Solution
from tieline_dso.model.devices.base import (
    Carried,
    Coupled,
    Devices,
    DeviceSetpoints,
    Output,
    active_at,
    ids_of,
    listed,
)
from tieline_dso.model.devices.coupling import Coupling, Range
from tieline_dso.model.devices.inverter import Inverters
from tieline_dso.model.devices.reservoir import Reservoirs, miss_cost, unmet_or_none
from tieline_dso.model.devices.state_of_charge import StateOfCharge, inflow_of


class StorageSetpoints(DeviceSetpoints):
    charge_mw: list[float]
    discharge_mw: list[float]
    energy_mwh: list[float] = Field(description="At the end of each period.")
    simultaneous: list[bool] = Field(description="False, except in rounds of earlier releases.")
    q_mvar: list[float] | None = unless_used(None)
    unmet_mwh: list[float] | None = unless_used(None)

    def for_der(self) -> dict[str, Any]:
        return self.model_dump() | {"p_mw": np.subtract(self.discharge_mw, self.charge_mw).tolist()}


class Batteries(Devices):
    table, group, state = "storage", "storage", "storage_mwh"
    setpoints_model = StorageSetpoints
    carried = Carried("energy_mwh", "initial_mwh", "energy_mwh", lasts=True)

    def __init__(self, program: Program, case: DsoCase) -> None:
        batteries, self._hours = case.config.storage, case.profiles.period_hours
        power_mw = np.array([_power_mw(battery) for battery in batteries])
        efficiency = np.array([battery.efficiency for battery in batteries])
        charge = program.variables(len(batteries), 0, power_mw)
        discharge = program.variables(len(batteries), 0, power_mw)
        self._batteries = batteries
        inflow_mw = charge * efficiency - discharge * (1 / efficiency)
        p_mw = self._p_mw = discharge - charge
        inverters = self._inverters = Inverters(program, case, batteries, p_mw, -power_mw, power_mw)

        self.controls = [charge, discharge, inverters.q_mvar]
        self.reactive_mvar, self.limits = [inverters.q_mvar], inverters.limits
        self.injection = p_mw @ active_at(case, batteries) + inverters.injection
        self.usd_per_hour = {"cycling": (charge + discharge) * [b.cycle_cost for b in batteries]}
        self.outputs = [Output("p_mw", ids_of(batteries), p_mw), inverters.output]
        places = np.flatnonzero(power_mw)  # A battery of no size couples nothing.
        used = [batteries[k] for k in places]
        self.coupled = Coupled(
            -p_mw[:, places], _coupling(case, used), ids_of(used), inflow_mw[:, places]
        )
        self.surplus_price = max((battery.cycle_cost for battery in used), default=0.0)

    def setpoints(self, solution: Solution) -> dict[str, StorageSetpoints]:
        """Each follows from the net power alone."""
        q_mvar, setpoints = self._inverters.setpoints(solution), {}
        for battery, p_mw in zip(self._batteries, solution[self._p_mw].T, strict=True):
            gained_mwh = self._hours * inflow_of(-p_mw, battery.efficiency).cumsum()
            held_mwh, unmet_mwh = battery.initial_mwh + gained_mwh, np.zeros(p_mw.size)
            unmet_mwh[-1] = battery.target_mwh - held_mwh[-1]
            setpoints[battery.id] = StorageSetpoints(
                charge_mw=listed(-p_mw, 0, battery.power_mw),
                discharge_mw=listed(p_mw, 0, battery.power_mw),
                energy_mwh=listed(held_mwh, 0, battery.energy_mwh),
                simultaneous=[False] * p_mw.size,
                q_mvar=q_mvar.get(battery.id),
                unmet_mwh=unmet_or_none(unmet_mwh),
            )
        return setpoints


def _coupling(case: DsoCase, batteries: list[Storage]) -> Coupling:
    """Each ends at its target or above, or as near as charging throughout can bring it."""
    hours, periods = case.profiles.period_hours, case.profiles.periods
    terms = [
        (b.energy_mwh, b.initial_mwh, b.target_mwh, _power_mw(b), b.efficiency) for b in batteries
    ]
    size_mwh, initial_mwh, target_mwh, rating_mw, efficiency = np.reshape(terms, (-1, 5)).T
    inflow_mw, outflow_mw = rating_mw * efficiency, rating_mw / efficiency
    duration_h = hours * periods
    least_mwh = np.zeros((periods, len(batteries)))
    least_mwh[-1] = target_mwh.clip(
        initial_mwh - outflow_mw * duration_h, initial_mwh + inflow_mw * duration_h
    )
    each_period = np.ones((periods, 1))
    stores = Reservoirs(
        Range(-outflow_mw * each_period, inflow_mw * each_period),
        initial_mwh,
        hours,
        least_mwh,
        size_mwh,
        missable_mwh=least_mwh,
        miss_cost=np.array([miss_cost(case, battery, battery.efficiency) for battery in batteries]),
    )
    if np.all(efficiency == 1):
        return stores
    bounds_mw = Range(-rating_mw * each_period, rating_mw * each_period)
    return StateOfCharge(bounds_mw, stores, efficiency)


def _power_mw(battery: Storage) -> float:
    return min(battery.power_mw, battery.rating_mva or np.inf) if battery.energy_mwh else 0.0
