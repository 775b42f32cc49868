"""The joint LP of docs/model.md, row by row. It reads the loaded cases and imports no Tieline."""

from collections import defaultdict
from datetime import timedelta
from itertools import pairwise
from math import cos, degrees, inf, isfinite, pi, radians, sin

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse.csgraph import connected_components


class Lp:
    """A row is a list of (variable, coefficient)."""

    def __init__(self, one_direction=True):
        self.columns, self.cells, self.sides, self.fixed_usd = [], [], [], 0.0
        self.one_direction, self.binaries, self.misses = one_direction, [], []

    def variable(self, lower=-inf, upper=inf, usd=0.0):
        self.columns.append((lower, upper, usd))
        return len(self.columns) - 1

    def row(self, terms, lower, upper):
        self.cells += [(len(self.sides), variable, factor) for variable, factor in terms]
        self.sides.append((lower, upper))

    def miss(self, upper, usd):
        self.misses.append(self.variable(0, upper, usd))
        return self.misses[-1]

    def minimum(self, with_misses=True):
        """None if no point meets the rows."""
        lower, upper, usd = np.transpose(self.columns)
        rows, columns, factors = zip(*self.cells, strict=True)
        matrix = sparse.csr_array((factors, (rows, columns)), (len(self.sides), len(usd)))
        rules = LinearConstraint(matrix, *np.transpose(self.sides))
        result = milp(
            usd,
            constraints=rules,
            bounds=Bounds(lower, upper),
            integrality=np.isin(np.arange(len(usd)), self.binaries),
            options={"mip_rel_gap": 0},
        )
        assert result.status in (0, 2), result.message
        if result.status:
            return None
        missed_usd = 0.0 if with_misses else usd[self.misses] @ result.x[self.misses]
        return result.fun + self.fixed_usd - missed_usd


def miss_price(case, device):
    """USD/MWh. By default it is a share of the cost of shedding."""
    is_battery = hasattr(device, "efficiency")
    share = 0.9 * device.efficiency if is_battery else 0.8 / getattr(device, "cop", 1)
    return device.miss_cost or share * case.config.load.shed_cost


def missed_usd(case, delivery):
    """The price of what a delivery says that it misses."""
    devices = (*case.config.storage, *case.config.flexible_load, *case.config.thermal_buffer)
    unmet_mwh = (sum(delivery.setpoints[own.id].unmet_mwh or ()) for own in devices)
    return sum(miss_price(case, own) * mwh for own, mwh in zip(devices, unmet_mwh, strict=True))


def joint_optimum(federation, uniform=False, one_direction=True, with_misses=True):
    """USD, or None if it is infeasible. Missed targets have their price either way.

    With `uniform`, a feeder sheds one share at every bus. Unless `one_direction`, a battery may
    charge and discharge at once.
    """
    lp, ties = Lp(one_direction), {}
    links = {link.id: link for link in federation.tso.config.dso}
    for case in federation.dsos:
        free = [0.0] * case.profiles.periods
        ties[case.config.id] = add_feeder(lp, case, links[case.config.id], free, uniform)
    add_transmission(lp, federation.tso, ties)
    return lp.minimum(with_misses)


def best_day(case, limits, prices, one_direction=True):
    """A feeder's least cost with its payment at these prices. `limits` has the TSO's two."""
    lp = Lp(one_direction)
    add_feeder(lp, case, limits, prices, uniform=False)
    return lp.minimum()


def add_ramp(lp, outputs, step_mw, initial_mw):
    for before, after in pairwise(outputs):
        lp.row([(after, 1), (before, -1)], -step_mw, step_mw)
    if initial_mw is not None:
        lp.row([(outputs[0], 1)], initial_mw - step_mw, initial_mw + step_mw)


def loads_mva(case, t):
    """At each bus. These cases name only buses in their `[[load_profile]]`s."""
    config, buses, drawn = case.config, case.network.buses, []
    for number, p, q in zip(buses.number, buses.load_mw, buses.load_mvar, strict=True):
        own = next((one for one in config.load_profile if number in one.buses), config.load)
        active, reactive = (
            case.profiles[n][t] for n in (own.profile, own.reactive_profile or own.profile)
        )
        drawn.append(config.load.scale * complex(p * active, q * reactive))
    return drawn


def add_inverter(lp, device, output):
    """Returns its reactive power, within the chords between 16 points on its rating's circle."""
    q = lp.variable(-device.q_max_mvar, device.q_max_mvar)
    corners = [(cos(k * pi / 8), sin(k * pi / 8)) for k in range(17 if device.rating_mva else 0)]
    for (x0, y0), (x1, y1) in pairwise(corners):
        terms = [(p, sign * (y1 - y0)) for p, sign in output]
        lp.row([*terms, (q, x0 - x1)], -inf, device.rating_mva * (x0 * y1 - x1 * y0))
    return q


def add_renewables(lp, case, supply, reactive=None):
    hours = case.profiles.period_hours
    for plant in case.config.renewable:
        for t, share in enumerate(case.profiles[plant.profile]):
            available = min(plant.capacity_mw * share, plant.rating_mva or inf)
            output = lp.variable(0, available, -plant.curtail_cost * hours)
            lp.fixed_usd += plant.curtail_cost * hours * available
            supply[t, bus := case.network.bus_index(plant.bus)].append((output, 1))
            if reactive is not None:
                reactive[t, bus].append((add_inverter(lp, plant, [(output, 1)]), 1))


def limit_of(case, kind, row, t):
    """What the outages leave of a unit in a period, in MW."""
    start = case.profiles.starts[t]
    end = start + timedelta(hours=case.profiles.period_hours)
    own = (outage for outage in case.config.outage if getattr(outage, kind) == row + 1)
    return min((o.limit_mw or 0 for o in own if o.start < end and start < o.end), default=inf)


def add_transmission(lp, case, ties):
    config, network, hours = case.config, case.network, case.profiles.period_hours
    buses, lines, units = network.buses, network.branches, network.generators
    periods, supply = range(case.profiles.periods), defaultdict(list)
    for k, cost in enumerate(units.cost):
        low, high = units.p_min_mw[k], units.p_max_mw[k]
        mw = np.linspace(low, high, config.thermal.cost_segments + 1)
        usd = np.polyval(cost.coefficients, mw)
        limits = [limit_of(case, "generator", units.row[k], t) for t in periods]
        outputs = [lp.variable(min(low, most), min(high, most)) for most in limits]
        for t, output in enumerate(outputs):
            if limits[t] == 0:
                continue
            supply[t, units.bus[k]].append((output, 1))
            spent = lp.variable(usd=hours)
            for j in range(len(mw) - 1):
                slope = (usd[j + 1] - usd[j]) / (mw[j + 1] - mw[j]) if high > low else 0.0
                lp.row([(spent, 1), (output, -slope)], usd[j] - slope * mw[j], inf)
        if (share := config.thermal.ramp_share_per_hour) is not None:
            initial = config.thermal.initial_mw and config.thermal.initial_mw[units.row[k]]
            step_mw = share * high * hours
            if limits == [inf] * len(limits):
                add_ramp(lp, outputs, step_mw, initial)
                continue
            assert initial is None
            for (before, after), (then, now) in zip(
                pairwise(outputs), pairwise(limits), strict=True
            ):
                trip, restart = min(high, then) - min(high, now), low * (then == 0 < now)
                lp.row([(after, 1), (before, -1)], -max(step_mw, trip), max(step_mw, restart))
    add_renewables(lp, case, supply)
    for t in periods:
        for link in config.dso:
            supply[t, network.bus_index(link.bus)].append((ties[link.id][t], -1))
        own_supply, given = [list(supply[t, i]) for i in range(len(buses))], []
        angle = [lp.variable(*((0, 0) if held else (-pi, pi))) for held in buses.is_reference]
        for k, (i, j) in enumerate(zip(lines.from_bus, lines.to_bus, strict=True)):
            if (rating := min(lines.rating_mva[k], limit_of(case, "branch", k, t))) == 0:
                continue
            flow = lp.variable(-rating, rating)
            across, shift = [(angle[i], 1), (angle[j], -1)], radians(lines.shift_deg[k])
            lp.row(
                [*across, (flow, -lines.x_pu[k] * lines.tap[k] / network.base_mva)], shift, shift
            )
            lp.row(across, radians(lines.angle_min_deg[k]), radians(lines.angle_max_deg[k]))
            supply[t, i].append((flow, -1))
            supply[t, j].append((flow, 1))
        for i, load in enumerate(np.real(loads_mva(case, t))):
            most = config.load.shed_limit * max(load, 0)
            shed = lp.variable(0, most, config.load.shed_cost * hours)
            demand = load + buses.shunt_mw[i]
            lp.row([*supply[t, i], (shed, 1)], demand, demand)
            given.append(([*own_supply[i], (shed, 1)], demand))
        if config.security.n_minus_1:
            add_outages(lp, case, t, given)


def add_outages(lp, case, t, given):
    """A copy of the network for each outage. `given` has each bus's supply and its demand."""
    security, lines, count = case.config.security, case.network.branches, len(given)
    ratings = {
        k: min(mva, limit_of(case, "branch", k, t)) for k, mva in enumerate(lines.rating_mva)
    }
    closed = [k for k, rating in ratings.items() if rating > 0]
    usd = security.overload_cost * case.profiles.period_hours
    overload = {k: lp.variable(0, inf, usd) for k in closed}

    def islands(kept):
        graph = sparse.coo_array(
            (np.ones(len(kept)), (lines.from_bus[kept], lines.to_bus[kept])), (count, count)
        )
        return connected_components(graph, directed=False)[0]

    for lost in closed:
        rest = [k for k in closed if k != lost]
        if islands(rest) > islands(closed) or lost + 1 not in (security.outages or [lost + 1]):
            continue
        angle, flows = [lp.variable() for _ in range(count)], defaultdict(list)
        for k in rest:
            i, j, flow, shift = (
                lines.from_bus[k],
                lines.to_bus[k],
                lp.variable(),
                radians(lines.shift_deg[k]),
            )
            reactance = lines.x_pu[k] * lines.tap[k] / case.network.base_mva
            lp.row([(angle[i], 1), (angle[j], -1), (flow, -reactance)], shift, shift)
            flows[i].append((flow, -1))
            flows[j].append((flow, 1))
            for sign in (1, -1) if k + 1 in (security.branches or [k + 1]) else ():
                lp.row(
                    [(flow, sign), (overload[k], -1)], -inf, security.emergency_rating * ratings[k]
                )
        for i, (supply, demand) in enumerate(given):
            lp.row([*supply, *flows[i]], demand, demand)


def add_feeder(lp, case, limits, prices, uniform):
    """Returns the variables of its tie."""
    config, buses, hours = case.config, case.network.buses, case.profiles.period_hours
    active, reactive = defaultdict(list), defaultdict(list)
    least = -min(config.tie.export_mw, limits.export_mw)
    most = min(config.tie.import_mw, limits.import_mw)
    ties = [lp.variable(least, most, price * hours) for price in prices]
    add_generators(lp, case, active, reactive)
    add_renewables(lp, case, active, reactive)
    add_batteries(lp, case, active, reactive)
    add_flexible_loads(lp, case, active)
    add_thermal_buffers(lp, case, active)
    (substation,) = np.flatnonzero(buses.is_reference)
    for t, tie in enumerate(ties):
        active[t, substation].append((tie, 1))
        given = lp.variable(-config.tie.reactive_mvar, config.tie.reactive_mvar)
        reactive[t, substation].append((given, 1))
        add_flows(lp, case, t, active, reactive)
        shares = []
        for i, mva in enumerate(loads_mva(case, t)):
            p, q = mva.real, mva.imag
            share = lp.variable(
                0, config.load.shed_limit * (p > 0), config.load.shed_cost * p * hours
            )
            lp.row([*active[t, i], (share, p)], p, p)
            lp.row([*reactive[t, i], (share, q)], q, q)
            shares += [share] * bool(p > 0)
        for one, other in pairwise(shares if uniform else []):
            lp.row([(one, 1), (other, -1)], 0, 0)
    return ties


def add_generators(lp, case, active, reactive):
    hours = case.profiles.period_hours
    for unit in case.config.generator:
        bus = case.network.bus_index(unit.bus)
        outputs = [lp.variable(unit.p_min_mw, unit.p_max_mw) for _ in range(case.profiles.periods)]
        for t, output in enumerate(outputs):
            ends = list(pairwise([(floor := min(unit.p_min_mw, 0.0), None), *unit.cost]))
            lp.fixed_usd -= hours * sum(
                usd * (min(end, 0) - min(start, 0)) for (start, _), (end, usd) in ends
            )
            blocks = [lp.variable(0, end - start, usd * hours) for (start, _), (end, usd) in ends]
            lp.row([(output, -1), *((block, 1) for block in blocks)], -floor, -floor)
            active[t, bus].append((output, 1))
            reactive[t, bus].append((lp.variable(-unit.q_max_mvar, unit.q_max_mvar), 1))
        if unit.ramp_mw_per_hour is not None:
            step, initial = unit.ramp_mw_per_hour * hours, unit.initial_mw
            add_ramp(lp, outputs, step, None)
            if initial is not None:
                lp.row([(outputs[0], 1)], initial - step, max(initial + step, unit.p_min_mw))


def add_batteries(lp, case, active, reactive):
    hours = case.profiles.period_hours
    for store in case.config.storage:
        held = lp.variable(store.initial_mwh, store.initial_mwh)
        power_mw = min(store.power_mw, store.rating_mva or inf) if store.energy_mwh else 0.0
        for t in range(case.profiles.periods):
            charge, discharge = (lp.variable(0, power_mw, store.cycle_cost * hours) for _ in "io")
            if lp.one_direction and store.efficiency < 1:
                lp.binaries.append(charges := lp.variable(0, 1))
                lp.row([(charge, 1), (charges, -power_mw)], -inf, 0)
                lp.row([(discharge, 1), (charges, power_mw)], -inf, power_mw)
            before, held = held, lp.variable(0, store.energy_mwh)
            flows = [(charge, hours * store.efficiency), (discharge, -hours / store.efficiency)]
            lp.row([(before, 1), *flows, (held, -1)], 0, 0)
            output, bus = [(discharge, 1), (charge, -1)], case.network.bus_index(store.bus)
            active[t, bus] += output
            reactive[t, bus].append((add_inverter(lp, store, output), 1))
        add_target(lp, case, store, held)


def add_target(lp, case, store, held):
    target_mwh = store.initial_mwh if store.final_mwh is None else store.final_mwh
    lp.row([(held, 1), (lp.miss(inf, miss_price(case, store)), 1)], target_mwh, inf)


def add_flexible_loads(lp, case, active):
    """The energy of each window in each period, and what is left for after the round."""
    step = timedelta(hours=case.profiles.period_hours)
    first, last = case.profiles.starts[0], case.profiles.starts[-1] + step
    for load in case.config.flexible_load:
        for window in (own for own in load.windows if own.start < last and own.end > first):

            def most_mwh(start, end, load=load, window=window):
                shared = min(end, window.end) - max(start, window.start)
                return load.p_max_mw * max(shared / timedelta(hours=1), 0)

            parts = [lp.variable(0, most_mwh(last, window.end))]
            for t, start in enumerate(case.profiles.starts):
                parts.append(lp.variable(0, most_mwh(start, start + step)))
                drawn = parts[-1], -1 / case.profiles.period_hours
                active[t, case.network.bus_index(load.bus)].append(drawn)
            left = max(window.energy_mwh - load.initial_mwh * (window.start < first), 0)
            parts.append(lp.miss(inf, miss_price(case, load)))
            lp.row([(part, 1) for part in parts], left, left)


def add_thermal_buffers(lp, case, active):
    hours = case.profiles.period_hours
    for buffer in case.config.thermal_buffer:
        held = lp.variable(buffer.initial_mwh, buffer.initial_mwh)
        for t, share in enumerate(case.profiles[buffer.profile]):
            drawn, before = lp.variable(0, buffer.p_max_mw), held
            held, heat = lp.variable(0, buffer.energy_mwh), hours * buffer.demand_mw * share
            kept = (1 - buffer.loss_share_per_hour) ** hours
            unmet = lp.miss(heat, miss_price(case, buffer))
            flows = [(drawn, hours * buffer.cop), (unmet, 1)]
            lp.row([(before, kept), *flows, (held, -1)], heat, heat)
            active[t, case.network.bus_index(buffer.bus)].append((drawn, -1))
        add_target(lp, case, buffer, held)


def add_flows(lp, case, t, active, reactive):
    limits, buses, lines = case.config.limits, case.network.buses, case.network.branches
    base, widest = case.network.base_mva, limits.angle_limit_deg or inf
    v, angle = [], []  # squared, and in degrees
    for i, held in enumerate(buses.is_reference):
        low = (limits.v_min_pu or buses.v_min_pu[i]) + limits.voltage_margin_pu
        high = (limits.v_max_pu or buses.v_max_pu[i]) - limits.voltage_margin_pu
        tapped = case.config.tie.voltage_range_pu or [case.config.tie.voltage_pu] * 2
        v.append(lp.variable(*np.square(tapped if held else [low, high])))
        angle.append(lp.variable(*((0, 0) if held else (-widest, widest))))
        active[t, i].append((v[i], -buses.shunt_mw[i]))
        reactive[t, i].append((v[i], buses.shunt_mvar[i]))
    for k, (i, j) in enumerate(zip(lines.from_bus, lines.to_bus, strict=True)):
        p, q = lp.variable(), lp.variable()
        r, x, step = lines.r_pu[k] / base, lines.x_pu[k] / base, lines.tap[k] ** -2
        charging, shift = lines.charging_pu[k] * base / 2, lines.shift_deg[k]
        active[t, i].append((p, -1))
        active[t, j].append((p, 1))
        reactive[t, i] += [(q, -1), (v[i], charging * step)]
        reactive[t, j] += [(q, 1), (v[j], charging)]
        lp.row([(v[i], step), (v[j], -1), (p, -2 * r), (q, -2 * x)], 0, 0)
        across = [(angle[i], 1), (angle[j], -1)]
        lp.row([*across, (p, -degrees(x)), (q, degrees(r))], shift, shift)
        lp.row(across, lines.angle_min_deg[k], lines.angle_max_deg[k])
        rating = lines.rating_mva[k] if isfinite(lines.rating_mva[k]) else limits.default_rating_mva
        sides = limits.polygon_sides
        for side in range(sides if rating else 0):
            turn = 2 * pi * side / sides
            reach = rating * (1 - limits.rating_margin) * cos(pi / sides)
            lp.row([(p, cos(turn)), (q, sin(turn))], -inf, reach)
