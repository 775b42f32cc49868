"""A wind or solar plant."""

from tieline.grid.devices.base import Amount, Inverter, Name, Number


class Renewable(Inverter):
    """Wind or sun, with ``capacity_mw`` times its profile available."""

    table = "renewable"
    bid_keys = ("capacity_mw", "q_max_mvar", "curtail_cost", "available_mw", "start")
    ratings = ("capacity_mw", "q_max_mvar")

    capacity_mw: Amount
    profile: Name
    curtail_cost: Number = 0.0
