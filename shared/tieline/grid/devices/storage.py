"""A battery."""

from typing import Annotated

from pydantic import Field

from tieline.grid.devices.base import Amount, EnergyStore, Inverter


class Storage(Inverter, EnergyStore):
    """A battery."""

    table = "storage"
    bid_keys = ("power_mw", "energy_mwh", "q_max_mvar", "initial_mwh", "final_mwh", "cycle_cost")
    ratings = ("power_mw", "energy_mwh", "q_max_mvar")

    power_mw: Amount
    efficiency: Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0.01, le=1)] = 1.0
    cycle_cost: Amount = 0.0
