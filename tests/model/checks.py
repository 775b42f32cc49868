"""Checks of offers and deliveries that share no code with the model's constraints."""

from datetime import timedelta

import numpy as np
from pytest import approx
from scipy import sparse
from scipy.optimize import linprog

from tests.model.oracle import loads_mva
from tieline.protocol import Order, cost_name, tie_name
from tieline_dso import model

SLACK = 2e-6
UNMET = 10 * SLACK


def offer_lp(offer):
    """The offer straight from its wire format, with all its rows.

    Returns the columns of its ties and costs, its width, and what minimises a direction over it.
    """
    column = {coordinate.name: k for k, coordinate in enumerate(offer.coordinates)}
    rows, sides = [], []

    def add(names, values, lower, upper):
        row = np.zeros(len(column))
        row[[column[name] for name in names]] = values
        for sign, side in ((-1, lower), (1, upper)):
            if side is not None:
                rows.append(sign * row)
                sides.append(sign * side)

    for block in offer.blocks:
        for values, side in zip(block.A, block.b, strict=True):
            add(block.coordinates, values, None, side)
        for values, side in zip(block.Aeq, block.beq, strict=True):
            add(block.coordinates, values, side, side)
    for link in offer.links:
        add(link.terms, list(link.terms.values()), link.lower, link.upper)
    periods = range(offer.horizon.periods)
    ties, costs = ([column[name(t)] for t in periods] for name in (tie_name, cost_name))
    bounds = [(coordinate.lower, coordinate.upper) for coordinate in offer.coordinates]
    matrix = sparse.csr_array(np.array(rows))

    def lowest(direction):
        result = linprog(direction, matrix, sides, bounds=bounds)
        if result.status == 4:  # HiGHS can lose its way after presolve, with many equal columns.
            result = linprog(direction, matrix, sides, bounds=bounds, options={"presolve": False})
        assert result.status == 0, result.message
        return result.x

    return ties, costs, len(column), lowest


def best_point(offer, prices):
    """The tie schedule that is cheapest with its payment at these prices, and its stated cost."""
    ties, costs, width, lowest = offer_lp(offer)
    direction = np.zeros(width)
    direction[ties], direction[costs] = np.multiply(prices, offer.horizon.period_hours), 1
    point = lowest(direction)
    return point[ties], point[costs].sum()


def offer_points(offer, rng, vertices=3):
    """Tie schedules with their least stated cost: vertices of the offer, and a mixture of them."""
    ties, costs, width, lowest = offer_lp(offer)
    points = []
    for scale in np.geomspace(30, 3000, vertices):
        direction = scale * rng.normal(size=width) * (rng.random() < 0.5)
        direction[ties] = scale * rng.normal(size=len(ties))
        direction[costs] = 1
        points.append(lowest(direction))
    points.append(rng.dirichlet(np.ones(vertices)) @ points)
    return [(point[ties], point[costs].sum()) for point in points]


def order_for(offer, tie_mw, cost_usd):
    tie_mw = [float(mw) for mw in tie_mw]
    prices = [30.0] * len(tie_mw)
    return Order(id="order", offer_id=offer.id, tie_mw=tie_mw, prices=prices, cost_usd=cost_usd)


def deliver(case, offer, order):
    """Under linear physics, where an offer has no operating points behind it."""
    offered = offer if isinstance(offer, model.Offered) else model.Offered(offer, None)
    return model.deliver(case, offered, order)


def make_offer(*arguments, **options):
    return model.make_offer(*arguments, **options).offer


def assert_offer_is_deliverable(case, offered, rng, vertices=3):
    """`offered` may be the offer alone."""
    offer = getattr(offered, "offer", offered)
    for tie_mw, cost_usd in offer_points(offer, rng, vertices):
        delivery = deliver(case, offered, order_for(offer, tie_mw, cost_usd))
        assert delivery.tie_mw == approx(tie_mw, abs=SLACK)
        assert delivery.confirmation.total_cost <= cost_usd + 1e-3 + 1e-6 * abs(cost_usd)
        assert_setpoints_are_feasible(case, delivery)


def available_mw(case, plant):
    return np.minimum(plant.capacity_mw * case.profiles[plant.profile], plant.rating_mva or np.inf)


def assert_inverters_keep_their_limits(case, delivery):
    for device in (*case.config.renewable, *case.config.storage):
        own = delivery.setpoints[device.id].for_der()
        q = np.abs(own.get("q_mvar", 0.0))
        assert q.max() <= device.q_max_mvar
        assert np.hypot(own["p_mw"], q).max() <= (device.rating_mva or np.inf) + SLACK


def checked_demands(case, delivery):
    """Each flexible load and thermal buffer with its power, which must serve it.

    What it does not serve must be in `unmet_mwh`.
    """
    hours, hour = case.profiles.period_hours, timedelta(hours=1)
    edges = hours * np.arange(case.profiles.periods + 1)
    for load in case.config.flexible_load:
        p = np.array(delivery.flexible_loads[load.id].p_mw)
        open_h, spare, unmet_mwh = np.zeros(len(p)), -p * hours, 0.0
        for window in sorted(load.windows, key=lambda own: own.start):
            opens, closes = (
                (time - case.profiles.starts[0]) / hour for time in (window.start, window.end)
            )
            inside_h = np.diff(edges.clip(opens, closes))
            open_h += inside_h
            if inside_h.any():
                left = max(window.energy_mwh - load.initial_mwh * (opens < 0), 0)
                for t, most in enumerate(load.p_max_mw * inside_h):
                    taken = min(spare[t], most, left)
                    spare[t], left = spare[t] - taken, left - taken
                unmet_mwh += max(left - load.p_max_mw * max(closes - edges[-1], 0), 0)
        assert unmet_mwh == approx(sum(delivery.flexible_loads[load.id].unmet_mwh or ()), abs=UNMET)
        assert spare == approx(0, abs=10 * SLACK)
        assert np.all((p <= 0) & (-p * hours <= load.p_max_mw * open_h + SLACK))
        yield load, p
    for buffer in case.config.thermal_buffer:
        own, held = delivery.thermal_buffers[buffer.id], buffer.initial_mwh
        unmet_mwh = 0.0
        for p, mwh, share in zip(
            own.p_mw, own.energy_mwh, case.profiles[buffer.profile], strict=True
        ):
            held *= (1 - buffer.loss_share_per_hour) ** hours
            held -= hours * (buffer.cop * p + buffer.demand_mw * share)
            held, unmet_mwh = max(held, 0), unmet_mwh - min(held, 0)
            assert -buffer.p_max_mw - SLACK <= p <= 0 <= mwh <= buffer.energy_mwh
            assert mwh == approx(held, abs=10 * SLACK)
        unmet_mwh += max(buffer.target_mwh - held, 0)
        assert unmet_mwh == approx(sum(own.unmet_mwh or ()), abs=UNMET)
        yield buffer, np.array(own.p_mw)


def checked_batteries(case, delivery):
    """Each battery with its net power, from which its charge and any miss must follow."""
    for store in case.config.storage:
        own = delivery.storage[store.id]
        p = np.array(own.for_der()["p_mw"])
        given = np.where(p > 0, p / store.efficiency, p * store.efficiency)
        held = store.initial_mwh - case.profiles.period_hours * np.cumsum(given)
        assert own.energy_mwh == approx(held, abs=SLACK)
        assert max(own.energy_mwh) <= store.energy_mwh and np.abs(p).max() <= store.power_mw
        assert not np.minimum(own.charge_mw, own.discharge_mw).any()
        target_mwh = store.initial_mwh if store.final_mwh is None else store.final_mwh
        assert max(target_mwh - held[-1], 0) == approx(sum(own.unmet_mwh or ()), abs=UNMET)
        yield store, p


def assert_setpoints_are_feasible(case, delivery):
    """Each device keeps its limits, the power adds up, and so does the confirmed cost."""
    config, buses, hours = case.config, case.network.buses, case.profiles.period_hours
    supply_mw, usd_per_hour = np.array(delivery.tie_mw), 0.0
    for unit in config.generator:
        p = np.array(delivery.generators[unit.id].p_mw)
        if unit.ramp_mw_per_hour is not None:
            moves = np.diff(p, prepend=p[0] if unit.initial_mw is None else unit.initial_mw)
            moves[0] *= p[0] > unit.p_min_mw + SLACK or moves[0] < 0  # It may start at its least.
            assert np.abs(moves).max() <= unit.ramp_mw_per_hour * hours + SLACK
        assert p.min() >= unit.p_min_mw - SLACK
        starts = [-np.inf, *(end for end, _ in unit.cost)]
        for start, (end, price) in zip(starts, unit.cost, strict=False):
            usd_per_hour += price * (p.clip(start, end) - np.clip(0, start, end)).sum()
        supply_mw += p
    for plant in config.renewable:
        p = np.array(delivery.renewables[plant.id].p_mw)
        curtailed = available_mw(case, plant) - p
        assert min(p.min(), curtailed.min()) >= -SLACK
        usd_per_hour += plant.curtail_cost * curtailed.sum()
        supply_mw += p
    for store, p in checked_batteries(case, delivery):
        usd_per_hour += store.cycle_cost * np.abs(p).sum()
        supply_mw += p
    supply_mw += sum(p for _, p in checked_demands(case, delivery))
    assert_inverters_keep_their_limits(case, delivery)
    load_mw = np.real([loads_mva(case, t) for t in range(case.profiles.periods)])
    for bus, shed in delivery.shed_mw.items():
        most = config.load.shed_limit * load_mw[:, case.network.bus_index(bus)]
        assert np.all(shed <= most + SLACK)
        usd_per_hour += config.load.shed_cost * sum(shed)
        supply_mw += shed
    voltage_pu = np.array(delivery.voltage_pu)
    assert supply_mw == approx(load_mw.sum(axis=1) + voltage_pu**2 @ buses.shunt_mw, abs=1e-5)
    low, high = config.tie.voltage_range_pu or [config.tie.voltage_pu] * 2
    assert np.all(
        np.abs(voltage_pu[:, buses.is_reference] - (low + high) / 2) <= (high - low) / 2 + SLACK
    )
    voltage_pu = voltage_pu[:, ~buses.is_reference]
    assert voltage_pu.min() >= (config.limits.v_min_pu or buses.v_min_pu.min()) - SLACK
    assert voltage_pu.max() <= (config.limits.v_max_pu or buses.v_max_pu.max()) + SLACK
    assert delivery.confirmation.total_cost == approx(usd_per_hour * hours, abs=1e-3)
