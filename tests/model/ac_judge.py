"""Judges setpoints by PYPOWER's Newton power flow. It reads the case, and calls no Tieline."""

from typing import NamedTuple

import numpy as np
from pypower.makeYbus import makeYbus
from pypower.newtonpf import newtonpf
from pypower.ppoption import ppoption

from tests.model.checks import (
    assert_inverters_keep_their_limits,
    available_mw,
    checked_batteries,
    checked_demands,
)
from tests.model.oracle import loads_mva

OPTIONS = ppoption(VERBOSE=0, PF_MAX_IT=30)


class Verdict(NamedTuple):
    """The true tie and cost, and the most by which each kind of limit is broken."""

    tie_mw: np.ndarray
    cost_usd: float
    voltage_pu: float
    rating_share: float
    reactive_mvar: float
    angle_deg: float
    device_mw: float

    @property
    def keeps_limits(self):
        return (
            max(self.voltage_pu, self.rating_share) <= 1e-4
            and max(self.reactive_mvar, self.angle_deg) <= 0.01
            and self.device_mw <= 1e-5
        )


def injections(case, delivery):
    """MVA into each bus in each period, the cost, and the worst excess of a device's own limit."""
    config, hours = case.config, case.profiles.period_hours
    load = np.array([loads_mva(case, t) for t in range(case.profiles.periods)])
    power = -load
    at, usd_per_hour, beyond = case.network.bus_index, 0.0, [0.0]
    for number, shed in delivery.shed_mw.items():
        k, shed = at(number), np.array(shed)
        power[:, k] += shed * load[:, k] / load[:, k].real.clip(1e-12)
        usd_per_hour += config.load.shed_cost * shed.sum()
        beyond += [*(shed - config.load.shed_limit * load[:, k].real)]
    for unit in config.generator:
        p, q = (np.array(getattr(delivery.generators[unit.id], key)) for key in ("p_mw", "q_mvar"))
        power[:, at(unit.bus)] += p + 1j * q
        starts = [-np.inf, *(mw for mw, _ in unit.cost)]
        for start, (end, price) in zip(starts, unit.cost, strict=False):
            usd_per_hour += price * (p.clip(start, end) - np.clip(0, start, end)).sum()
        beyond += [*(unit.p_min_mw - p), *(p - unit.p_max_mw), *(abs(q) - unit.q_max_mvar)]
        if unit.ramp_mw_per_hour is not None:
            moves = np.diff(p, prepend=p[0] if unit.initial_mw is None else unit.initial_mw)
            moves[0] *= p[0] > unit.p_min_mw + 1e-6 or moves[0] < 0  # It may start at its least.
            beyond += [*(abs(moves) - unit.ramp_mw_per_hour * hours)]
    for plant in config.renewable:
        p = np.array(delivery.renewables[plant.id].p_mw)
        spilt = available_mw(case, plant) - p
        power[:, at(plant.bus)] += p
        usd_per_hour += plant.curtail_cost * spilt.sum()
        beyond += [*-p, *-spilt]
    for store, p in checked_batteries(case, delivery):
        power[:, at(store.bus)] += p
        usd_per_hour += store.cycle_cost * np.abs(p).sum()
    assert_inverters_keep_their_limits(case, delivery)
    for device in (*config.renewable, *config.storage):
        power[:, at(device.bus)] += 1j * np.array(delivery.setpoints[device.id].q_mvar or 0)
    for device, p in checked_demands(case, delivery):
        power[:, at(device.bus)] += p
    return power, usd_per_hour * hours, max(beyond)


def judge(case, delivery):
    limits, tie, base = case.config.limits, case.config.tie, case.network.base_mva
    buses, lines = case.network.buses, case.network.branches
    bus, branch = np.zeros((len(buses), 13)), np.zeros((len(lines), 13))
    bus[:, 0], bus[:, 4], bus[:, 5] = range(len(bus)), buses.shunt_mw, buses.shunt_mvar
    branch[:, :5] = np.c_[lines.from_bus, lines.to_bus, lines.r_pu, lines.x_pu, lines.charging_pu]
    branch[:, 8], branch[:, 9], branch[:, 10] = lines.tap, lines.shift_deg, 1
    y_bus, y_from, y_to = makeYbus(base, bus, branch)
    slack, others = np.flatnonzero(buses.is_reference), np.flatnonzero(~buses.is_reference)
    power, cost_usd, device_mw = injections(case, delivery)
    voltages = []
    tapped = [own.voltage_pu for own in delivery.tap_changer.values()]
    (station_pu,) = np.array(tapped or [[tie.voltage_pu] * len(power)])
    lowest_pu, highest_pu = tie.voltage_range_pu or [tie.voltage_pu] * 2
    device_mw = max(device_mw, *(lowest_pu - station_pu), *(station_pu - highest_pu))
    for row, pu in zip(power, station_pu, strict=True):
        flat = np.full(len(bus), pu, complex)
        solved, converged, _ = newtonpf(y_bus, row / base, flat, slack, slack[:0], others, OPTIONS)
        assert converged
        voltages.append(solved)
    v = np.array(voltages)
    supplied = (base * v * (y_bus @ v.T).T.conj() - power)[:, slack[0]]
    mva = 0.0
    for end, y, rated_pu, own_pu in (
        (lines.from_bus, y_from, lines.from_rated_pu, lines.from_own_pu),
        (lines.to_bus, y_to, lines.to_rated_pu, lines.to_own_pu),
    ):
        # A rating of current is stated in MVA at its rated voltage.
        current_pu = abs((y @ v.T).T + own_pu * v[:, end])
        mva = np.maximum(mva, base * current_pu * np.where(rated_pu > 0, rated_pu, abs(v[:, end])))
    rating = np.where(
        np.isfinite(lines.rating_mva), lines.rating_mva, limits.default_rating_mva or np.inf
    )
    low, high = limits.v_min_pu or buses.v_min_pu, limits.v_max_pu or buses.v_max_pu
    return Verdict(
        tie_mw=supplied.real,
        cost_usd=cost_usd,
        voltage_pu=np.maximum(low - abs(v), abs(v) - high)[:, others].max(),
        rating_share=(mva / rating).max() - 1,
        reactive_mvar=abs(supplied.imag).max() - tie.reactive_mvar,
        angle_deg=abs(np.angle(v, deg=True)).max() - (limits.angle_limit_deg or np.inf),
        device_mw=device_mw,
    )
