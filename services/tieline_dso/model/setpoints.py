"""Reads a solved feeder into setpoints, voltages and the state that it ends in."""

import numpy as np

from tieline.lp import Floats, Solution
from tieline.protocol import Confirmation
from tieline_dso.model.ac_check import check_ac
from tieline_dso.model.feeder import FeederProgram
from tieline_dso.model.network import voltage_limits_pu
from tieline_dso.model.results import (
    Delivery,
    EndState,
    GeneratorSetpoints,
    RenewableSetpoints,
    StorageSetpoints,
)

_RUNNING_MW = 1e-6


def describe(feeder: FeederProgram, solution: Solution, confirmation: Confirmation) -> Delivery:
    """Everything that the DSO keeps of a delivery, with its AC check."""
    network = feeder.case.network
    states = feeder.flow.states(solution)
    voltage_pu = np.sqrt(feeder.network.read(feeder.network.squared_voltage, states).clip(0))
    tie_mw, injection = solution[feeder.tie_mw][:, 0], solution[feeder.injection]
    injection[:, network.reference] -= tie_mw
    ac, warnings = check_ac(feeder.case, feeder.tie_limits, injection, voltage_pu)
    generators, storage = _generators(feeder, solution), _storage(feeder, solution)
    buses = network.buses.number.tolist()
    shed = zip(buses, solution[feeder.shed_mw].T, strict=True)
    v_min, v_max = (
        [v if np.isfinite(v) else None for v in side] for side in voltage_limits_pu(feeder.case)
    )
    return Delivery(
        confirmation=confirmation,
        tie_mw=_listed(tie_mw),
        generators=generators,
        renewables=_renewables(feeder, solution),
        storage=storage,
        shed_mw={bus: _listed(mw, 0) for bus, mw in shed if mw.max() > 1e-9},
        buses=buses,
        voltage_pu=voltage_pu.round(6).tolist(),
        v_min_pu=v_min,
        v_max_pu=v_max,
        ac=ac,
        warnings=warnings,
        end_state=EndState(
            generator_mw={name: unit.p_mw[-1] for name, unit in generators.items()},
            storage_mwh={name: battery.energy_mwh[-1] for name, battery in storage.items()},
        ),
    )


def _generators(feeder: FeederProgram, solution: Solution) -> dict[str, GeneratorSetpoints]:
    p, q = solution[feeder.output_mw].T, solution[feeder.reactive_mvar].T
    return {
        unit.id: GeneratorSetpoints(
            p_mw=_listed(p[k], 0, unit.p_max_mw),
            q_mvar=_listed(q[k], -unit.q_max_mvar, unit.q_max_mvar),
        )
        for k, unit in enumerate(feeder.case.config.generator)
    }


def _renewables(feeder: FeederProgram, solution: Solution) -> dict[str, RenewableSetpoints]:
    plants = feeder.renewables
    p, curtailed = solution[plants.output_mw].T, solution[plants.curtailed_mw].T
    return {
        plant.id: RenewableSetpoints(p_mw=_listed(p[k]), curtailed_mw=_listed(curtailed[k], 0))
        for k, plant in enumerate(feeder.case.config.renewable)
    }


def _storage(feeder: FeederProgram, solution: Solution) -> dict[str, StorageSetpoints]:
    charge, discharge = solution[feeder.charge_mw].T, solution[feeder.discharge_mw].T
    gained_mwh = solution[feeder.inflow_mw].T.cumsum(axis=1) * feeder.hours
    return {
        battery.id: StorageSetpoints(
            charge_mw=_listed(charge[k], 0, battery.power_mw),
            discharge_mw=_listed(discharge[k], 0, battery.power_mw),
            energy_mwh=_listed(battery.initial_mwh + gained_mwh[k], 0, battery.energy_mwh),
            simultaneous=(np.minimum(charge[k], discharge[k]) > _RUNNING_MW).tolist(),
        )
        for k, battery in enumerate(feeder.case.config.storage)
    }


def _listed(values: Floats, lower: float = -np.inf, upper: float = np.inf) -> list[float]:
    """The values without the solver's rounding noise, and never a hair beyond their range."""
    cleaned: list[float] = (values.round(9).clip(lower, upper) + 0.0).tolist()
    return cleaned
