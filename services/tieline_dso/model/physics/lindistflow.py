"""LinDistFlow, the feeder's lossless power flow in squared voltages: equations (12)-(19).

Without losses it understates the import and overstates the voltages. So it errs towards breaking a
lower voltage limit.
"""

from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from tieline.arrays import Bools, Floats, Ints
from tieline.grid import DsoCase
from tieline.grid.network.rotation import without_vector_groups
from tieline.lp import Circuit, Expression, Program, PtdfForm, Solution, Variables, placement
from tieline_dso.model.layout import Layout
from tieline_dso.model.physics.base import Effort, NetworkRows, PeriodPolytopes, Sampler
from tieline_dso.model.physics.effects import Effects
from tieline_dso.model.physics.limits import (
    ANGLE,
    RATING,
    REACTIVE,
    VOLTAGE,
    ratings_mva,
    voltage_limits_pu,
)
from tieline_dso.model.physics.margin import LossMargin
from tieline_dso.model.physics.periods import loading, polytopes_of

if TYPE_CHECKING:
    from tieline_dso.model.feeder import FeederProgram

BALANCE = "power balance"
_LIMITS_AT_A_TIME = 4  # in each period

_ROUNDING = 1e-6  # of a limit, in its own unit

# Squared voltages are limited in per cent, so that one tolerance suits them and the flows in MW.
_PER_CENT = 100.0


class LinDistFlow(Circuit):
    """Its first equalities are in the order of an injection's entries."""

    is_linear, search_size = True, 0
    beyond: Floats | float = 0.0

    def __init__(self, case: DsoCase) -> None:
        super().__init__()
        network, tie, limits = (
            without_vector_groups(case.network),
            case.config.tie,
            case.config.limits,
        )
        buses, branches = network.buses, network.branches
        start, end = (placement(bus, len(buses)) for bus in (branches.from_bus, branches.to_bus))
        substation = placement([network.reference], len(buses))
        self._tie_injection = Layout.of(case).mw_at([network.reference])
        r, x = branches.r_pu / network.base_mva, branches.x_pu / network.base_mva

        v = self.squared_voltage = self.state(len(buses))  # (12)
        p, q = self.state(len(branches)), self.state(len(branches))
        p_missing, q_supplied = self.state(1), self.state(1)
        v_start, v_end = v @ start.T * branches.tap**-2.0, v @ end.T
        half_charging = branches.charging_pu * network.base_mva / 2
        q_shunts = v * buses.shunt_mvar + (v_start * half_charging) @ start
        q_shunts += (v_end * half_charging) @ end

        self.equality(p @ (start - end) + v * buses.shunt_mw - p_missing @ substation)  # (13)
        self.equality(q @ (start - end) - q_shunts - q_supplied @ substation)  # (14)
        self.equality(v @ substation.T - tie.voltage_pu**2)
        self.equality(v_start - v_end - 2 * (r * p + x * q))  # (15)-(16), solved for the voltages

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
            self.equality(
                difference - branches.shift_deg - turned
            )  # (15)-(16), solved for the angles
            self.equality(angle @ substation.T)
            self.limit(ANGLE, angle, -widest, widest)  # (19)
            self.limit(ANGLE, difference, branches.angle_min_deg, branches.angle_max_deg)

    def widened(self, beyond: Floats) -> "LinDistFlow":
        wider = copy(self)
        wider.beyond = beyond
        return wider

    def with_tie(self, injection: Expression, tie_mw: Expression) -> Expression:
        """The injections with the tie's among them, as the circuit takes them."""
        supplied: Expression = tie_mw @ self._tie_injection
        return supplied + injection

    def constrain(
        self, program: Program, controls: Ints, injection: Expression, tie_mw: Variables
    ) -> "LinearFlow":
        return LinearFlow(program, self, controls, self.with_tie(injection, tie_mw))


class LinearFlow:
    """The network eliminated from a program. A limit enters when it is violated."""

    def __init__(
        self, program: Program, physics: LinDistFlow, controls: Ints, injection: Expression
    ) -> None:
        self._program, self._physics, self._injection = program, physics, injection
        self._controls = controls
        self._eliminated = PtdfForm(
            program, physics, injection, _LIMITS_AT_A_TIME, beyond=physics.beyond
        )

    def solve(self, effort: Effort = Effort.BEST) -> Solution | None:
        return self._program.solve()

    def start_from(self, controls: Floats) -> None:
        """An LP's optimum does not depend on its start."""

    def rest(self) -> None:
        """It holds little."""

    def breach(self) -> None:
        return None

    def nodal_prices_usd(self, solution: Solution) -> Floats:
        return self._eliminated.nodal_prices_usd(solution)

    def voltage_pu(self, solution: Solution) -> Floats:
        squared = self._physics.read(
            self._physics.squared_voltage, self._eliminated.states(solution)
        )
        return np.asarray(np.sqrt(squared.clip(0)))

    def rows(self, at: Floats, most: int | None = None) -> NetworkRows:
        rows = self._rows
        if most is None:
            return rows
        loaded, periods = loading(rows.matrix, at), np.arange(len(at))[:, None]
        chosen = np.argsort(np.minimum(rows.upper - loaded, loaded - rows.lower))[:, :most]
        return rows._replace(
            matrix=rows.matrix[periods % len(rows.matrix), chosen],
            lower=rows.lower[periods, chosen],
            upper=rows.upper[periods, chosen],
        )

    def beyond(self, controls: Floats) -> Floats:
        x = np.zeros(self._program.solver.cost.size)
        x[self._controls] = controls
        loaded = self._physics.loading(self._injection.at(x))
        beyond = loaded - loaded.clip(self._eliminated.lower, self._eliminated.upper)
        beyond[:, self._physics.limits.names.index(BALANCE)] = 0.0
        return np.asarray(beyond)

    def in_whole_steps(self, controls: Floats) -> Floats:
        return controls

    def is_ambiguous(self, controls: Floats) -> Bools:
        return np.zeros(controls.shape[:-1], bool)

    def clear_of_jump(self, controls: Floats, period: int, way: float) -> None:
        return None

    def tamed(self, controls: Floats) -> Floats:
        return controls

    def truth(self, controls: Floats) -> tuple[Floats, Bools]:
        rows = self._rows
        loaded = np.moveaxis(np.moveaxis(controls, 0, 1) @ rows.matrix.swapaxes(1, 2), 0, 1)
        within = (loaded >= rows.lower - _ROUNDING) & (loaded <= rows.upper + _ROUNDING)
        return rows.tie_mw(controls), np.asarray(within.all(axis=-1))

    def loss_margin(self, feeder: "FeederProgram", points: Floats) -> LossMargin:
        return LossMargin()

    def polytopes(self, feeder: "FeederProgram", sample: Sampler) -> PeriodPolytopes:
        return PeriodPolytopes(polytopes_of(feeder, self._rows), None, LossMargin())

    @cached_property
    def _rows(self) -> NetworkRows:
        """Without the limits that no control can reach."""
        physics, limits = self._physics, self._physics.limits
        effects = Effects(self._injection, self._controls)
        matrix = physics.effect(effects.columns.T.toarray()).T
        unloaded = physics.loading(self._injection.constant)
        lower, upper = self._eliminated.lower - unloaded, self._eliminated.upper - unloaded
        balance, count = limits.names.index(BALANCE), self._program.periods
        periods = range(count if effects.places.size else 1)  # Most effects are the same in all.
        solver = self._program.solver
        size = np.maximum(-solver.lower[self._controls], solver.upper[self._controls])
        sizes = size if effects.places.size else size.max(axis=0, keepdims=True)
        reach = np.array([abs(effects.by_control(matrix, t)) @ sizes[t] for t in periods])
        wanted = np.arange(len(matrix)) != balance
        wanted &= ((reach > upper) | (-reach < lower)).any(axis=0)
        rest = np.flatnonzero(wanted)
        every = np.array([effects.by_control(matrix[np.append(balance, rest)], t) for t in periods])
        return NetworkRows(
            every[:, 1:], lower[:, rest], upper[:, rest], -every[:, 0], -upper[:, balance]
        )
