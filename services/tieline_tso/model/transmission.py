"""The TSO's problem, equations (1)-(10)."""

from typing import NamedTuple

import numpy as np

from tieline.arrays import Floats, Ints
from tieline.grid import Generators, Network, TsoCase
from tieline.lp import (
    Costs,
    Expression,
    Program,
    Renewables,
    Solution,
    at_buses,
    limit_ramps,
    placement,
)
from tieline_tso.model.availability import Availability
from tieline_tso.model.contingencies import emergency_ratings_mw


class Transmission:
    """The TSO's variables, constraints and cost, written into a program.

    `tie_mw` has a column for each of the case's DSOs, and the caller keeps it within (5). The
    network is left to the caller too, who gives it to `Flows`. `losses_mw` is drawn at each bus
    beside its load, and `beyond_ramps_mw` is the part of each unit's step that no ramp holds.

    `usd` is its whole cost in each period: `costs`, and the price of `overload_mw`. That is what
    N-1 security lets each branch carry above `emergency_mw`, and None if it is off.
    """

    def __init__(
        self,
        program: Program,
        case: TsoCase,
        tie_mw: Expression,
        losses_mw: Expression | Floats | float = 0.0,
        beyond_ramps_mw: Expression | float = 0.0,
    ) -> None:
        load, network = case.config.load, case.network
        buses, units = network.buses, network.generators
        self.available = available = Availability(case)
        blocks, runs = _blocks(case), available.unit_mw > 0
        self.load_mw = case.load_mva.real
        sheddable_mw = np.where(available.cut_off, 1.0, load.shed_limit) * self.load_mw.clip(0)
        sheds = np.flatnonzero(sheddable_mw.any(axis=0))

        least, most = (
            (mw[:, blocks.owner] - blocks.from_mw).clip(0, blocks.width_mw) * runs[:, blocks.owner]
            for mw in _range_mw(units, available.unit_mw)
        )
        used = program.variables(len(blocks.owner), least, most)  # (6)
        self.output_mw = used @ placement(blocks.owner, len(units)) + units.p_min_mw * runs
        limit_ramps(program, self.output_mw, *_ramps(case, available), beyond_ramps_mw)  # (7)
        self.renewables = Renewables(program, case)  # (8)
        shed = program.variables(sheds.size, 0, sheddable_mw[:, sheds])  # (9)

        self.shed_mw = shed @ placement(sheds, len(buses))
        self.injection = (  # (2)
            self.output_mw @ placement(units.bus, len(buses))
            + self.renewables.output_mw @ at_buses(network, case.config.renewable)
            + self.shed_mw
            - self.load_mw
            - losses_mw
            - tie_mw @ at_buses(network, case.config.dso)
        )
        self.dc_mw = None
        if len(network.dc_lines):
            self.dc_mw, injected = _dc_lines(program, network)
            self.injection += injected
        generation = (used * blocks.price).sum() + (runs @ blocks.idle_usd_per_hour)[:, None]
        usd_per_hour = {  # (1)
            "generation": generation,
            "curtailment": self.renewables.usd_per_hour,
            "shedding": shed * load.shed_cost,
        }
        counted_mw = {"curtailed": self.renewables.curtailed_mw, "shed": shed}
        self.costs = Costs(case.profiles.period_hours, usd_per_hour.items(), counted_mw.items())

        self.security = security = case.config.security
        self.emergency_mw = emergency_ratings_mw(network.branches, available.branch_mw, security)
        self.usd, self.overload_mw = self.costs.usd, None
        if security.n_minus_1:
            self.overload_mw = program.slacks(np.where(np.isfinite(self.emergency_mw), np.inf, 0))
            self.usd += self.overload_mw.sum() * (
                security.overload_cost * case.profiles.period_hours
            )

    def overload_usd(self, solution: Solution) -> float:
        """The part of `usd` that is not in `costs`."""
        return max(float(solution[self.usd - self.costs.usd].sum()), 0.0)


def _dc_lines(program: Program, network: Network) -> tuple[Expression, Expression]:
    """What each takes at its from bus, and the injections. It loses power in either direction."""
    lines, buses = network.dc_lines, len(network.buses)
    out = program.variables(len(lines), lines.p_min_mw.clip(0), lines.p_max_mw.clip(0))
    back = program.variables(len(lines), (-lines.p_max_mw).clip(0), (-lines.p_min_mw).clip(0))
    given = out - back - (out + back) * lines.loss_share - lines.loss_mw
    ends = given @ placement(lines.to_bus, buses) - (out - back) @ placement(lines.from_bus, buses)
    return out - back, ends


class _Blocks(NamedTuple):
    """The cost blocks of all units, and each unit's cost at Pmin."""

    owner: Ints
    from_mw: Floats
    width_mw: Floats
    price: Floats
    idle_usd_per_hour: Floats


def _blocks(case: TsoCase) -> _Blocks:
    units = case.network.generators
    rows: list[list[float]] = []
    idle_usd_per_hour = np.zeros(len(units))
    for unit in range(len(units)):
        curve = units.cost_curve(unit, case.config.thermal.cost_segments)
        idle_usd_per_hour[unit] = curve.usd_per_hour[0]
        for mw, width, price in zip(curve.mw, np.diff(curve.mw), curve.usd_per_mwh, strict=False):
            if rows and rows[-1][0] == unit and abs(price - rows[-1][3]) <= 1e-12 * abs(price):
                rows[-1][2] += width  # the chords of a straight line
            else:
                rows.append([unit, mw, width, price])
    owner, from_mw, width_mw, prices = np.reshape(rows, (-1, 4)).T
    return _Blocks(owner.astype(np.int64), from_mw, width_mw, prices, idle_usd_per_hour)


def _range_mw(units: Generators, limit_mw: Floats) -> tuple[Floats, Floats]:
    """The least and the most output under limits on its size."""
    return units.p_min_mw.clip(-limit_mw, limit_mw), units.p_max_mw.clip(-limit_mw, limit_mw)


def _ramps(case: TsoCase, available: Availability) -> tuple[Floats, Floats, Floats]:
    """Each unit's largest step down and up in each period, and its initial output or NaN.

    No ramp holds a unit back from a new limit, so it trips at once and comes back at its Pmin. One
    on an island follows that island's load freely.
    """
    units, share = case.network.generators, case.config.thermal.ramp_share_per_hour
    initial_mw = np.full(len(units), np.nan) if case.initial_mw is None else case.initial_mw
    if share is None:
        return np.full(len(units), np.inf), np.full(len(units), np.inf), initial_mw
    # A unit that only consumes, such as a pump, is as large as its lowest output.
    size_mw = np.where(units.p_max_mw > 0, units.p_max_mw, -units.p_min_mw)
    step_mw = share * size_mw * case.profiles.period_hours
    step_mw = np.where(available.cut_off[:, units.bus], np.inf, step_mw)
    least, most = _range_mw(units, np.vstack([available.unit_mw_before, available.unit_mw]))
    least[0], most[0] = np.fmin(least[0], initial_mw), np.fmax(most[0], initial_mw)
    down, up = -np.diff(most, axis=0), np.diff(least, axis=0)
    return np.maximum(step_mw, down), np.maximum(step_mw, up), initial_mw
