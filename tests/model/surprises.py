"""How much of a feeder's region its offer holds, when the prices are not those of the call.

The feeder is called with calm prices. Its offer's best point at other prices is ordered, and
PYPOWER judges the setpoints. The share is what they gain over keeping the calm day's schedule,
against what the feeder's own best day gains. That day is a local optimum, so a share can pass 1.
"""

from dataclasses import replace
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from tests.model.ac_judge import judge
from tests.model.checks import best_point
from tests.model.federations import battery, bundled, call_for, changed, federation_of, turbine
from tests.model.oracle import missed_usd
from tieline.protocol import Order
from tieline_dso.model import TieLimits, deliver, make_offer
from tieline_dso.model.battery_directions import in_one_direction
from tieline_dso.model.full import FullModel, Schedule
from tieline_dso.model.restarts import with_restarts

HOURS = np.arange(24)
WAVE = np.sin((HOURS - 11) * np.pi / 12)
CALM = 28 + 4 * WAVE


def between(first, last):
    return (first <= HOURS) & (last > HOURS)


SURPRISES = {
    "spike": np.where(between(6, 9), 250, CALM),
    "negative": np.where(between(10, 15), -70, CALM),
    "both": np.select([between(3, 6), between(17, 20)], [-60, 120], CALM),
    "reversed": 28 - 15 * WAVE,
    "drawn": np.random.default_rng(0).uniform(-100, 300, 24),
}


class Outcome(NamedTuple):
    """Of one order, as PYPOWER finds it."""

    usd: float  # with the payment for the tie, and the price of any missed target
    tie_error_mw: float
    keeps_limits: bool
    over_usd: float  # above what the TSO accepts, which is 1 USD and 0.1% over the order's cost

    @property
    def is_delivered(self):
        return self.tie_error_mw <= 1e-3 and self.keeps_limits and self.over_usd <= 0


def ordered(case, offered, tie_mw, cost_usd, prices):
    tie_mw, prices = np.array(tie_mw), np.array(prices, float)
    keys = {"tie_mw": tie_mw.tolist(), "prices": prices.tolist(), "cost_usd": float(cost_usd)}
    delivery = deliver(case, offered, Order(id="o", offer_id=offered.offer.id, **keys))
    verdict = judge(case, delivery)
    paid_usd = case.profiles.period_hours * prices @ verdict.tie_mw
    return Outcome(
        verdict.cost_usd + paid_usd + missed_usd(case, delivery),
        np.abs(verdict.tie_mw - tie_mw).max(),
        verdict.keeps_limits,
        verdict.cost_usd - cost_usd - 1 - 1e-3 * abs(cost_usd),
    )


def best_day(case, prices):
    """The cost and the tie of the feeder's own search."""
    full = FullModel(case, TieLimits.agreed(case, 10, 10))

    def searched(charging):
        found = full.with_directions(charging).best_at(prices)
        return found and Schedule(found.feeder, with_restarts(*found, prices))

    best = in_one_direction(searched)
    return best.solution[best.feeder.objective_usd].sum(), best.tie_mw


def calm_offer(case, kind="auto", **options):
    call = call_for(federation_of(case), prices=CALM.tolist(), offer=kind, **options)
    return make_offer(case, call, offer_id="offer")


def shares(case, offered, ordered=ordered):
    """By surprise: the share that the offer holds, and how its order turned out."""
    calm_usd, calm_mw = best_day(case, CALM)
    found = {}
    for name, prices in SURPRISES.items():
        outcome = ordered(case, offered, *best_point(offered.offer, prices), prices)
        (best_usd, best_mw), kept_usd = best_day(case, prices), calm_usd + prices @ calm_mw
        gain_usd = kept_usd - best_usd - prices @ best_mw
        found[name] = ((kept_usd - outcome.usd) / gain_usd if gain_usd > 1 else 1.0), outcome
    return found


def seeded_feeder(seed, coupled):
    """A 33- or 69-bus feeder with this many coupled devices, of all kinds from four on.

    It may also have plants, inverters and a tap changer.
    """
    rng, (base,) = np.random.default_rng([seed, coupled]), bundled("t14d1").dsos
    grid, start = bundled("t24d3-storage").dsos[seed % 2].network, base.profiles.starts[0]
    size = min(1.0, 6 / coupled)
    tables = {"generator": [], "storage": [], "flexible_load": [], "thermal_buffer": []}

    def bus():
        return int(rng.choice(grid.buses.number[1:]))

    kinds = [*rng.permutation([*tables]), *rng.choice([*tables], coupled, p=[0.4, 0.3, 0.15, 0.15])]
    for k, kind in enumerate(kinds[:coupled]):
        mw = size * rng.uniform(0.3, 1)
        if kind == "generator":
            price, mw = rng.uniform(15, 45), 3 * mw
            own = turbine(p_max_mw=mw, ramp_mw_per_hour=mw * rng.uniform(0.2, 0.5))
            own |= {
                "cost": [[mw / 2, price], [mw, 1.3 * price]],
                "q_max_mvar": rng.choice([0, mw / 3]),
            }
        elif kind == "storage":
            mwh = mw * rng.uniform(2, 4)
            own = battery(power_mw=mw, energy_mwh=mwh, initial_mwh=mwh * rng.uniform(0.3, 0.7))
            own |= {"efficiency": 0.95, "cycle_cost": 3.0, "q_max_mvar": rng.choice([0, mw / 3])}
        elif kind == "flexible_load":
            opens, length = int(rng.integers(8)), int(rng.integers(8, 16))
            ends = {"start": start + timedelta(hours=opens)}
            ends["end"] = ends["start"] + timedelta(hours=length)
            own = {
                "p_max_mw": mw,
                "windows": [ends | {"energy_mwh": mw * length * rng.uniform(0.2, 0.5)}],
            }
        else:
            own = {"p_max_mw": mw / 2, "cop": 3.0, "demand_mw": 0.6 * mw, "profile": "load"}
            own |= {"energy_mwh": 4 * mw, "initial_mwh": 2 * mw}
            own |= {"loss_share_per_hour": rng.uniform(0, 0.02)}
        tables[kind].append(own | {"id": f"device-{k}", "bus": bus()})
    plants = [
        {"id": f"plant-{k}", "bus": bus(), "capacity_mw": rng.uniform(1, 3), "curtail_cost": 60.0}
        | {"profile": str(rng.choice(["pv_a", "pv_b", "wind_b"]))}
        for k in range(rng.integers(5))
    ]
    return changed(
        replace(base, network=grid),
        **tables,
        renewable=plants,
        load={"scale": rng.uniform(0.4, 0.7)},
        tie={"voltage_range_pu": (0.98, 1.03) if seed % 3 == 2 else None},
    ).with_physics("ac")


def only_turbines():
    """The feeder of `t14d1` with nothing but its turbines' ramps to take up a surplus."""
    (case,) = bundled("t14d1").with_physics("ac").dsos
    units = [unit.model_dump() | {"q_max_mvar": 0.0} for unit in case.config.generator]
    return changed(case, generator=units, renewable=[])


def only_demand(kind, *buses):
    """The feeder of `t14d1` with nothing but a flexible load or a thermal buffer at each bus."""
    (case,), mw = bundled("t14d1").with_physics("ac").dsos, 2.0 / len(buses)
    start = case.profiles.starts[0]
    window = {"start": start, "end": start + timedelta(hours=20), "energy_mwh": 7.5 * mw}
    heat = {"cop": 3.0, "energy_mwh": 4 * mw, "demand_mw": mw, "profile": "load"}
    terms = {"p_max_mw": mw} | (heat if kind == "thermal_buffer" else {"windows": [window]})
    devices = {kind: [terms | {"id": f"demand-{k}", "bus": bus} for k, bus in enumerate(buses)]}
    keys = {"load": {"scale": 0.5}, "limits": {"v_min_pu": 0.9}}
    return changed(case, generator=[], renewable=[], **devices, **keys)
