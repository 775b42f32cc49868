"""A heat pump with a store of heat."""

from typing import Annotated

from pydantic import Field

from tieline.grid.devices.base import Amount, EnergyStore, Name, Share


class ThermalBuffer(EnergyStore):
    """A heat pump with a store, from which ``demand_mw`` times the profile is taken as heat.

    ``p_max_mw`` is electric, and each MWh of it gives ``cop`` of heat. Energies are heat.
    """

    table = "thermal_buffer"
    bid_keys = ("p_max_mw", "energy_mwh", "initial_mwh", "final_mwh", "demand_mw")
    ratings = ("p_max_mw", "energy_mwh")

    p_max_mw: Amount
    cop: Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0.1, le=20)] = 1.0
    demand_mw: Amount
    profile: Name
    loss_share_per_hour: Annotated[Share, Field(lt=1)] = 0.0
