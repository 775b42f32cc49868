"""The TSO's problem, equations (1)-(10)."""

import numpy as np

from tieline.arrays import Floats
from tieline.grid import TsoCase
from tieline.lp import Costs, Expression, Program, Renewables, at_buses, limit_ramps, placement


class Transmission:
    """The TSO's variables, constraints and cost, written into a program.

    `tie_mw` has a column for each of the case's DSOs, and the caller keeps it within (5). The
    network is left to the caller too, who gives `injection` to a `TransmissionNetwork`.
    """

    def __init__(self, program: Program, case: TsoCase, tie_mw: Expression) -> None:
        load, network = case.config.load, case.network
        buses, units = network.buses, network.generators
        owner, width_mw, price, idle_usd_per_hour = _blocks(case)
        self.load_mw = load.scale * case.profiles[load.profile][:, None] * buses.load_mw
        sheddable_mw = load.shed_limit * self.load_mw.clip(0)
        sheds = np.flatnonzero(sheddable_mw.any(axis=0))

        blocks = program.variables(len(owner), 0, width_mw)  # (6)
        self.output_mw = blocks @ placement(owner, len(units)) + units.p_min_mw
        limit_ramps(program, self.output_mw, *_ramps(case))  # (7)
        self.renewables = Renewables(program, case)  # (8)
        shed = program.variables(sheds.size, 0, sheddable_mw[:, sheds])  # (9)

        self.shed_mw = shed @ placement(sheds, len(buses))
        self.injection = (  # (2)
            self.output_mw @ placement(units.bus, len(buses))
            + self.renewables.output_mw @ at_buses(network, case.config.renewable)
            + self.shed_mw
            - self.load_mw
            - tie_mw @ at_buses(network, case.config.dso)
        )
        generation = (blocks * price).sum() + idle_usd_per_hour
        usd_per_hour = {  # (1)
            "generation": generation,
            "curtailment": self.renewables.usd_per_hour,
            "shedding": shed * load.shed_cost,
        }
        counted_mw = {"curtailed": self.renewables.curtailed_mw, "shed": shed}
        self.costs = Costs(case.profiles.period_hours, usd_per_hour.items(), counted_mw.items())


def _blocks(case: TsoCase) -> tuple[list[int], list[float], list[float], float]:
    """The unit, width in MW and price of each cost block, and the cost of all units at Pmin."""
    units = case.network.generators
    owners: list[int] = []
    widths: list[float] = []
    prices: list[float] = []
    idle_usd_per_hour = 0.0
    for unit in range(len(units)):
        curve = units.cost_curve(unit, case.config.thermal.cost_segments)
        idle_usd_per_hour += curve.usd_per_hour[0]
        for width, price in zip(np.diff(curve.mw), curve.usd_per_mwh, strict=True):
            if owners[-1:] == [unit] and abs(price - prices[-1]) <= 1e-12 * abs(price):
                widths[-1] += width  # the chords of a straight line
            else:
                owners.append(unit)
                widths.append(width)
                prices.append(price)
    return owners, widths, prices, idle_usd_per_hour


def _ramps(case: TsoCase) -> tuple[Floats, Floats]:
    """Each unit's largest step between periods, and its initial output or NaN."""
    units, share = case.network.generators, case.config.thermal.ramp_share_per_hour
    initial_mw = np.full(len(units), np.nan) if case.initial_mw is None else case.initial_mw
    if share is None:
        return np.full(len(units), np.inf), initial_mw
    # A unit that only consumes, such as a pump, is as large as its lowest output.
    size_mw = np.where(units.p_max_mw > 0, units.p_max_mw, -units.p_min_mw)
    return share * size_mw * case.profiles.period_hours, initial_mw
