"""Batteries, which the paper does not have."""

from typing import Any

import numpy as np
from pydantic import Field

from tieline.arrays import Floats
from tieline.grid import DsoCase, Storage
from tieline.grid.devices import unless_used
from tieline.lp import Expression, Program, Solution, Variables
from tieline_dso.model.devices.base import Carried, Devices, DeviceSetpoints, active_at, listed
from tieline_dso.model.devices.coupling import Coupling, Lever, PriceRange, Steering, shares
from tieline_dso.model.devices.inverter import Inverters

STORAGE = "storage"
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
        self.coupling = Stores(batteries, self._inflow_mw, self._hours)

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


class Stores(Coupling):
    """The energy held. A battery of no size couples nothing.

    It ends at its target or above, or as near as charging throughout can bring it.
    """

    def __init__(self, batteries: tuple[Storage, ...], inflow_mw: Expression, hours: float) -> None:
        used = [k for k, b in enumerate(batteries) if _power_mw(b)]
        self.batteries, self.power_mw = [batteries[k] for k in used], inflow_mw[:, used]
        self.energy_mwh = np.array([battery.energy_mwh for battery in self.batteries])
        self.initial_mwh = np.array([battery.initial_mwh for battery in self.batteries])
        self.hours, self.duration_h = hours, hours * inflow_mw.shape[0]
        own = [(b.target_mwh, _power_mw(b), b.efficiency) for b in self.batteries]
        target_mwh, self.rating_mw, efficiency = np.reshape(own, (-1, 3)).T
        moved_mwh = self.rating_mw * self.duration_h
        self.final_mwh = target_mwh.clip(
            self.initial_mwh - moved_mwh / efficiency, self.initial_mwh + moved_mwh * efficiency
        )

    def add(self, program: Program, power_mw: Expression) -> Variables:
        held = program.variables(
            len(self.batteries), self.final_mwh * _last(program), self.energy_mwh
        )
        gained = held - held.previous(self.initial_mwh)
        program.require(STORAGE, gained - power_mw * self.hours, 0, 0)
        return held

    def steering(self, scheduled_mw: Floats) -> Steering:
        return CommonStore(self)


class CommonStore(Steering):
    """Each battery takes its share of one inflow, beside a steady one that leads to its target."""

    def __init__(self, stores: Stores) -> None:
        self._stores = stores
        self._steady_mw = (stores.final_mwh - stores.initial_mwh) / stores.duration_h
        low_mwh, high_mwh = np.sort([stores.initial_mwh, stores.final_mwh], axis=0)
        self._sides_mwh = sides = (low_mwh, stores.energy_mwh - high_mwh)
        # A battery that starts empty or full would hold the common store back on that side, so it
        # joins only if the store gains more on the other.
        choices = [shares(stores.rating_mw, *used) for used in (sides, sides[1:], sides[:1])]
        self._shares = max(choices, key=lambda parts: round(sum(self._room_mwh(parts)), 9))

    def lever(self, program: Program) -> Lever:
        flows = program.variables(2, 0, np.inf if self._shares.any() else 0)
        inflow = flows @ np.array([[1.0], [-1.0]])
        return Lever(flows, inflow, inflow @ self._shares[None] + self._steady_mw)

    def pulls(self, prices: PriceRange) -> list[tuple[float, ...]]:
        """On filling and on emptying: first to rest, then from filling to emptying."""
        if not self._stores.batteries:
            return [(0.0, 0.0)]
        cycle = max(b.cycle_cost / b.efficiency for b in self._stores.batteries)
        spread = prices.high - prices.low
        margins = cycle + np.array([1.0, spread / 3, spread, prices.forced])
        resting = 10 * (cycle + prices.forced)
        moving = [(-margin, margin) for margin in (margins[2], margins[0], 0, *-margins)]
        return [(resting, resting), *moving]

    def link(self, program: Program, net_mw: Expression, weight: Expression) -> Variables:
        below, above = self._room_mwh(self._shares)
        stored = program.variables(1, np.where(_last(program), 0.0, -below), above)
        gained = stored - stored.previous(np.zeros(1))
        program.require(STORAGE, gained - net_mw * self._stores.hours, 0, 0)
        program.require(STORAGE, stored + weight * below, 0, np.inf)
        program.require(STORAGE, stored - weight * above, -np.inf, 0)
        return stored

    def _room_mwh(self, parts: Floats) -> tuple[float, float]:
        """How far the common store can go below and above its start, on these shares."""
        below, above = (
            float(min(mwh[parts > 0] / parts[parts > 0], default=0.0)) for mwh in self._sides_mwh
        )
        return below, above


def _power_mw(battery: Storage) -> float:
    return min(battery.power_mw, battery.rating_mva or np.inf) if battery.energy_mwh else 0.0


def _last(program: Program) -> Floats:
    """A column that is 1 in the last period, and 0 before it."""
    return np.eye(program.periods, 1, 1 - program.periods)
