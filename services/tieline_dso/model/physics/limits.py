"""A feeder's limits as its file gives them, and the names of their kinds."""

import numpy as np

from tieline.arrays import Floats
from tieline.grid import DsoCase

TIE = "tie"
REACTIVE = "reactive supply"
RATING = "rating"
VOLTAGE = "voltage"
ANGLE = "angle"
UNBALANCE = "unbalance"
COLLAPSE = "collapse"


def voltage_limits_pu(case: DsoCase) -> tuple[Floats, Floats]:
    """The lowest and highest voltage of each bus, without margin. The substation has none."""
    limits, buses = case.config.limits, case.network.buses
    return (
        np.where(buses.is_reference, -np.inf, limits.v_min_pu or buses.v_min_pu),
        np.where(buses.is_reference, np.inf, limits.v_max_pu or buses.v_max_pu),
    )


def substation_pu(usual_pu: float, rise: Floats) -> Floats:
    """Its voltage, for each rise of the squared voltage."""
    return np.asarray(np.sqrt(usual_pu**2 + rise))


def ratings_mva(case: DsoCase) -> Floats:
    """The rating of each branch, without margin. Infinite if it has none."""
    filed_mva = case.network.branches.rating_mva
    return np.where(
        np.isfinite(filed_mva), filed_mva, case.config.limits.default_rating_mva or np.inf
    )
