"""The DSO's problem, equations (11)-(23), with storage."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from tieline.errors import InfeasibleError
from tieline.grid import Buses, DsoCase, Generator
from tieline.lp import (
    RAMP,
    Costs,
    Eliminated,
    Floats,
    Program,
    Renewables,
    Solution,
    Sparse,
    at_buses,
    explain,
    hstack,
    placement,
)
from tieline_dso.model.coupling import Coupling
from tieline_dso.model.network import ANGLE, RATING, REACTIVE, VOLTAGE, FeederNetwork

TIE = "tie"
_LIMITS_AT_A_TIME = 4  # in each period
_WORDING = {
    TIE: ("the tie's export limit cannot be met", "the tie's import limit cannot be met"),
    VOLTAGE: ("a lower voltage limit cannot be met", "an upper voltage limit cannot be met"),
    RATING: ("a branch rating cannot be met",) * 2,
    REACTIVE: ("the substation's reactive limit cannot be met",) * 2,
    ANGLE: ("an angle limit cannot be met",) * 2,
    RAMP: ("a ramp limit cannot be met",) * 2,
}


class TieLimits(NamedTuple):
    """Each is one number, or one for each period."""

    lower_mw: Floats | float
    upper_mw: Floats | float

    @classmethod
    def agreed(cls, case: DsoCase, import_mw: float, export_mw: float) -> Self:
        """The tighter of the TSO's limits and the DSO's own, (5)."""
        own = case.config.tie
        return cls(-min(export_mw, own.export_mw), min(import_mw, own.import_mw))


class Feeder:
    """The feeder's variables, constraints and cost, written into a program.

    With `per_bus` each bus sheds on its own, and otherwise all shed the same share. Unless
    `coupled`, the periods are independent. The network is left to the caller, who gives
    `injection` to a `FeederNetwork`, in full or eliminated.
    """

    def __init__(
        self,
        program: Program,
        case: DsoCase,
        tie: TieLimits,
        *,
        per_bus: bool,
        coupled: bool = True,
    ) -> None:
        config, network, buses = case.config, case.network, case.network.buses
        units, batteries = config.generator, config.storage
        owner, width_mw, price = _blocks(units)
        q_max = np.array([unit.q_max_mvar for unit in units])
        power_mw = np.array([b.power_mw if b.energy_mwh else 0.0 for b in batteries])
        efficiency = np.array([battery.efficiency for battery in batteries])
        level = config.load.scale * case.profiles[config.load.profile][:, None]
        load = np.concatenate([buses.load_mw, buses.load_mvar])
        sheddable_mw, relief = shedding_groups(buses, per_bus=per_bus)

        self.tie_mw = program.variables(1, -np.inf, np.inf)
        blocks = program.variables(len(owner), 0, width_mw)  # (20)
        self.reactive_mvar = program.variables(len(units), -q_max, q_max)
        self.renewables = Renewables(program, case)  # (22)
        self.charge_mw = program.variables(len(batteries), 0, power_mw)
        self.discharge_mw = program.variables(len(batteries), 0, power_mw)
        shed_limit_mw = config.load.shed_limit * level.clip(0) * sheddable_mw
        shed = program.variables(sheddable_mw.size, 0, shed_limit_mw)  # (23)
        controls = [self.tie_mw, blocks, self.reactive_mvar, self.renewables.curtailed_mw]
        controls += [self.charge_mw, self.discharge_mw, shed]
        self.controls = np.hstack([part.index for part in controls])

        self.output_mw = blocks @ placement(owner, len(units))
        self.inflow_mw = self.charge_mw * efficiency - self.discharge_mw * (1 / efficiency)
        self.coupling = coupling = Coupling.of(case)
        self.coupled_mw = hstack(
            [self.output_mw[:, coupling.generators], self.inflow_mw[:, coupling.batteries]]
        )
        if coupled:
            coupling.add(program, self.coupled_mw)  # (21) and storage
        program.require(TIE, self.tie_mw, *(np.reshape(side, (-1, 1)) for side in tie))  # (5)

        active = (
            self.tie_mw @ placement([network.reference], len(buses))
            + self.output_mw @ at_buses(network, units)
            + self.renewables.injection
            + (self.discharge_mw - self.charge_mw) @ at_buses(network, batteries)
        )
        reactive = self.reactive_mvar @ at_buses(network, units)
        self.injection = hstack([active, reactive]) + shed @ relief - level * load  # (13)-(14)
        self.shed_mw = shed @ relief[:, : len(buses)]

        cycling = (self.charge_mw + self.discharge_mw) * [b.cycle_cost for b in batteries]
        self.costs = Costs(case, self.renewables, shed, generation=blocks * price, cycling=cycling)


class FeederProgram(Feeder):
    """The feeder as a program of its own, with the network eliminated."""

    def __init__(
        self,
        case: DsoCase,
        tie: TieLimits,
        *,
        per_bus: bool,
        coupled: bool = True,
        network: FeederNetwork | None = None,
    ) -> None:
        self.program = Program(case.profiles.periods)
        super().__init__(self.program, case, tie, per_bus=per_bus, coupled=coupled)
        self.per_bus = per_bus
        self.case, self.tie_limits, self.hours = case, tie, case.profiles.period_hours
        self.network = network or FeederNetwork(case)
        self.flow = Eliminated(self.program, self.network, self.injection, _LIMITS_AT_A_TIME)

    def best_at(
        self, prices: ArrayLike, lower_mw: ArrayLike = -np.inf, upper_mw: ArrayLike = np.inf
    ) -> Solution | None:
        """The cheapest schedule when trading at these prices, with the tie within these bounds."""
        self.program.bound(
            self.tie_mw, np.reshape(lower_mw, (-1, 1)), np.reshape(upper_mw, (-1, 1))
        )
        payment = self.tie_mw * (np.reshape(prices, (-1, 1)) * self.hours)
        self.program.minimise(self.costs.usd, payment)
        return self.program.solve()

    def infeasibility(self) -> InfeasibleError:
        """Why the last solve found no schedule, in words that may leave the DSO."""
        return explain(self.program, f"the feeder of {self.case.config.id}", _WORDING)


def _blocks(units: tuple[Generator, ...]) -> tuple[list[int], list[float], list[float]]:
    """The unit, width in MW and price of each cost block."""
    owners, widths, prices = [], [], []
    for k, unit in enumerate(units):
        ends = np.minimum([0.0, *(mw for mw, _ in unit.cost)], unit.p_max_mw)
        for width, (_, price) in zip(np.diff(ends), unit.cost, strict=True):
            if width > 0:
                owners.append(k)
                widths.append(width)
                prices.append(price)
    return owners, widths, prices


def shedding_groups(buses: Buses, *, per_bus: bool) -> tuple[Floats, Sparse]:
    """The load of each group that sheds together, and the injections from 1 MW shed there."""
    load_mw, load_mvar, size = buses.load_mw, buses.load_mvar, len(buses)
    loaded = np.flatnonzero(load_mw > 0)
    count = loaded.size if per_bus else min(loaded.size, 1)
    groups = placement(np.arange(loaded.size) * per_bus, count)
    size_mw = groups.T @ load_mw[loaded]
    active = placement(loaded, 2 * size).multiply(load_mw[loaded, None])
    reactive = placement(size + loaded, 2 * size).multiply(load_mvar[loaded, None])
    return size_mw, (groups.T @ (active + reactive)).multiply(1 / size_mw[:, None]).tocsr()
