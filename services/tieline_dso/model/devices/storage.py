"""Batteries, which the paper does not have."""

from typing import Any

import numpy as np
from pydantic import Field

from tieline.grid import DsoCase, Storage
from tieline.grid.devices import unless_used
from tieline.lp import Program, Solution
from tieline_dso.model.devices.base import (
    Carried,
    Coupled,
    Devices,
    DeviceSetpoints,
    active_at,
    listed,
)
from tieline_dso.model.devices.coupling import Range
from tieline_dso.model.devices.inverter import Inverters
from tieline_dso.model.devices.reservoir import Reservoirs

_LEAST_LOSS = 1e-3  # of a round trip
_RUNNING_MW = 1e-6


class StorageSetpoints(DeviceSetpoints):
    charge_mw: list[float]
    discharge_mw: list[float]
    energy_mwh: list[float] = Field(description="At the end of each period.")
    simultaneous: list[bool] = Field(description="Charging and discharging share the period.")
    q_mvar: list[float] | None = unless_used(None)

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
        charge = self._charge_mw = program.variables(len(batteries), 0, power_mw)
        discharge = self._discharge_mw = program.variables(len(batteries), 0, power_mw)
        self._batteries = batteries
        self._inflow_mw = charge * efficiency - discharge * (1 / efficiency)
        p_mw = discharge - charge
        inverters = self._inverters = Inverters(program, case, batteries, p_mw, -power_mw, power_mw)

        self.controls = [charge, discharge, inverters.q_mvar]
        self.reactive_mvar, self.limits = [inverters.q_mvar], inverters.limits
        self.injection = p_mw @ active_at(case, batteries) + inverters.injection
        self.usd_per_hour = {"cycling": (charge + discharge) * [b.cycle_cost for b in batteries]}
        used = np.flatnonzero(power_mw)  # A battery of no size couples nothing.
        stores = _stores([batteries[k] for k in used], self._hours, program.periods)
        self.coupled = Coupled(self._inflow_mw[:, used], stores)
        self.surplus_price = max(map(_burning_price, batteries), default=0.0)

    def setpoints(self, solution: Solution) -> dict[str, StorageSetpoints]:
        charge, discharge = solution[self._charge_mw].T, solution[self._discharge_mw].T
        gained_mwh = solution[self._inflow_mw].T.cumsum(axis=1) * self._hours
        q = self._inverters.setpoints(solution)
        return {
            battery.id: StorageSetpoints(
                charge_mw=listed(charge[k], 0, battery.power_mw),
                discharge_mw=listed(discharge[k], 0, battery.power_mw),
                energy_mwh=listed(battery.initial_mwh + gained_mwh[k], 0, battery.energy_mwh),
                simultaneous=(np.minimum(charge[k], discharge[k]) > _RUNNING_MW).tolist(),
                q_mvar=q.get(battery.id),
            )
            for k, battery in enumerate(self._batteries)
        }


def _stores(batteries: list[Storage], hours: float, periods: int) -> Reservoirs:
    """Each ends at its target or above, or as near as charging throughout can bring it."""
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
    bounds_mw = Range(np.tile(-outflow_mw, (periods, 1)), np.tile(inflow_mw, (periods, 1)))
    return Reservoirs(bounds_mw, initial_mwh, hours, least_mwh, size_mwh)


def _burning_price(battery: Storage) -> float:
    """USD for each MWh that it loses by charging and discharging in one period."""
    lost = 1 - battery.efficiency**2
    return battery.cycle_cost * (2 - lost) / lost if lost > _LEAST_LOSS else 0.0


def _power_mw(battery: Storage) -> float:
    return min(battery.power_mw, battery.rating_mva or np.inf) if battery.energy_mwh else 0.0
