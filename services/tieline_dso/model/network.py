"""The feeder's lossless linearised power flow, equations (12)-(19)."""

import numpy as np

from tieline.grid import DsoCase
from tieline.lp import Circuit, Floats, placement

BALANCE = "power balance"
REACTIVE = "reactive supply"
RATING = "rating"
VOLTAGE = "voltage"
ANGLE = "angle"

# Squared voltages are limited in per cent, so that one tolerance suits them and the flows in MW.
_PER_CENT = 100.0


def voltage_limits_pu(case: DsoCase) -> tuple[Floats, Floats]:
    """The lowest and highest voltage of each bus, without margin. The substation has none."""
    limits, buses = case.config.limits, case.network.buses
    return (
        np.where(buses.is_reference, -np.inf, limits.v_min_pu or buses.v_min_pu),
        np.where(buses.is_reference, np.inf, limits.v_max_pu or buses.v_max_pu),
    )


def ratings_mva(case: DsoCase) -> Floats:
    """The rating of each branch, without margin. Infinite if it has none."""
    own = case.network.branches.rating_mva
    return np.where(np.isfinite(own), own, case.config.limits.default_rating_mva or np.inf)


class FeederNetwork(Circuit):
    """The injections are the active power into each bus, then the reactive power."""

    def __init__(self, case: DsoCase) -> None:
        super().__init__()
        network, tie, limits = case.network, case.config.tie, case.config.limits
        buses, branches = network.buses, network.branches
        start, end = (placement(bus, len(buses)) for bus in (branches.from_bus, branches.to_bus))
        substation = placement([network.reference], len(buses))
        r, x = branches.r_pu / network.base_mva, branches.x_pu / network.base_mva

        v = self.squared_voltage = self.state(len(buses))  # (12)
        p, q = self.state(len(branches)), self.state(len(branches))
        p_missing, q_supplied = self.state(1), self.state(1)
        v_start, v_end = v @ start.T * branches.tap**-2.0, v @ end.T
        half_charging = branches.charging_pu * network.base_mva / 2
        q_shunts = v * buses.shunt_mvar + (v_start * half_charging) @ start
        q_shunts += (v_end * half_charging) @ end

        self.law(p @ (start - end) + v * buses.shunt_mw - p_missing @ substation)  # (13)
        self.law(q @ (start - end) - q_shunts - q_supplied @ substation)  # (14)
        self.law(v_start - v_end - 2 * (r * p + x * q))  # (15)-(16), solved for the voltages
        self.law(v @ substation.T - tie.voltage_pu**2)

        self.limit(BALANCE, p_missing, 0, 0)
        self.limit(REACTIVE, q_supplied, -tie.reactive_mvar, tie.reactive_mvar)
        sides = limits.polygon_sides
        radius = ratings_mva(case) * (1 - limits.rating_margin) * np.cos(np.pi / sides)
        paired = sides % 2 == 0  # opposite sides then share a row
        for turn in 2 * np.pi * np.arange(sides // 2 if paired else sides) / sides:  # (17)
            along, across = np.round([np.cos(turn), np.sin(turn)], 15)
            self.limit(RATING, along * p + across * q, -radius if paired else -np.inf, radius)
        low, high = voltage_limits_pu(case)
        low, high = low + limits.voltage_margin_pu, high - limits.voltage_margin_pu
        self.limit(VOLTAGE, _PER_CENT * v, _PER_CENT * low * abs(low), _PER_CENT * high**2)  # (18)

        widest = limits.angle_limit_deg or np.inf
        limited = np.isfinite([widest, *branches.angle_min_deg, *branches.angle_max_deg]).any()
        if limited or len(branches) >= len(buses):
            angle = self.state(len(buses))  # in degrees
            difference = angle @ (start - end).T
            turned = (x * p - r * q) * np.rad2deg(1)
            self.law(difference - branches.shift_deg - turned)  # (15)-(16), solved for the angles
            self.law(angle @ substation.T)
            self.limit(ANGLE, angle, -widest, widest)  # (19)
            self.limit(ANGLE, difference, branches.angle_min_deg, branches.angle_max_deg)
