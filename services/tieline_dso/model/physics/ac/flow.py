"""AC physics behind the feeder's interface."""

from copy import copy
from typing import TYPE_CHECKING

import numpy as np

from tieline.arrays import Bools, Floats, Ints
from tieline.lp import Expression, Program, Solution, Variables
from tieline_dso.model.physics.ac.hull import hulls
from tieline_dso.model.physics.ac.linearisation import Linearisation
from tieline_dso.model.physics.ac.margin import AcLossMargin
from tieline_dso.model.physics.ac.network import TIE_READING, AcNetwork
from tieline_dso.model.physics.ac.rounding import Rounding
from tieline_dso.model.physics.ac.stepping import search_of
from tieline_dso.model.physics.ac.trust_region import TOLERANCE
from tieline_dso.model.physics.base import Breach, Effort, NetworkRows, PeriodPolytopes, Sampler
from tieline_dso.model.physics.margin import LossMargin

if TYPE_CHECKING:
    from tieline_dso.model.feeder import FeederProgram


class AcPhysics:
    is_linear = False

    def __init__(self, network: AcNetwork) -> None:
        self.network, self.search_size = network, network.buses

    def widened(self, beyond: Floats) -> "AcPhysics":
        wider = copy(self)
        wider.network = self.network.widened(beyond)
        return wider

    def constrain(
        self, program: Program, controls: Ints, injection: Expression, tie_mw: Variables
    ) -> "AcFeederFlow":
        return AcFeederFlow(program, Linearisation(self.network, controls, injection, tie_mw))


class AcFeederFlow:
    def __init__(self, program: Program, linearisation: Linearisation) -> None:
        self._linearisation, self._network = linearisation, linearisation.network
        self._program, self._search = program, search_of(program, [linearisation])

    def solve(self, effort: Effort = Effort.BEST) -> Solution | None:
        return self._search.solve(effort)

    def start_from(self, controls: Floats) -> None:
        self._search.start_from(self._linearisation.controls, controls)

    def rest(self) -> None:
        self._search.rest()

    def breach(self) -> Breach | None:
        return self._search.breach()

    def nodal_prices_usd(self, solution: Solution) -> Floats:
        return self._search.nodal_prices_usd(0)

    def voltage_pu(self, solution: Solution) -> Floats:
        state = self._linearisation.state(solution.x[self._linearisation.controls])
        return self._network.bus_voltage_pu(state)

    def in_whole_steps(self, controls: Floats) -> Floats:
        solver, columns = self._program.solver, self._linearisation.controls
        rounding = Rounding(self._linearisation, (solver.lower[columns], solver.upper[columns]))
        steps = rounding.safest(controls, np.ones_like(rounding.is_capacitor))
        return rounding.with_steps(controls, steps)

    def is_ambiguous(self, controls: Floats) -> Bools:
        rows = controls.reshape(-1, controls.shape[-1])
        return self._linearisation.is_ambiguous(rows).reshape(controls.shape[:-1])

    def clear_of_jump(self, controls: Floats, period: int, way: float) -> AcPhysics | None:
        network, voltages = (
            self._network,
            self._linearisation.solutions(controls)[:, period, self._network.voltages],
        )
        k = int(np.ptp(voltages, axis=0).argmax())
        bound = voltages[:, k].mean() + way * np.ptp(voltages[:, k])
        reading = network.voltages.start + k
        low, high = network.limits_of(np.array(period), np.array(reading))
        if not low < bound < high:
            return None
        beyond = self.beyond(controls) * 2  # in case another period has two solutions too
        beyond[period] = 0
        return AcPhysics(network.widened(beyond).with_bound(period, reading, way, bound))

    def rows(self, at: Floats, most: int | None = None) -> NetworkRows:
        """The linearisation of the tie power, and of the limits that are nearest in each period."""
        state = self._linearisation.state(at)
        chosen = self._network.tightest(state, most) if most else self._network.nearest(state)
        chosen[:, TIE_READING] = True
        periods, readings = np.nonzero(chosen)
        slopes = self._linearisation.slopes(state, periods, readings)
        places = (chosen.cumsum(axis=1) - 1)[periods, readings]
        shape = (len(at), places.max() + 1)
        matrix = np.zeros((*shape, at.shape[1]))
        lower, upper = np.full(shape, -np.inf), np.full(shape, np.inf)
        matrix[periods, places] = slopes
        offset = state.readings[periods, readings] - (slopes * at[periods]).sum(axis=1)
        limits = self._network.limits_of(periods, readings)
        lower[periods, places], upper[periods, places] = limits - offset
        return NetworkRows(
            matrix[:, 1:], lower[:, 1:], upper[:, 1:], -matrix[:, 0], offset[places == 0]
        )

    def beyond(self, controls: Floats) -> Floats:
        readings = self._linearisation.state(controls).readings
        return np.asarray(readings - readings.clip(self._network.lower, self._network.upper))

    def tamed(self, controls: Floats) -> Floats:
        solver, linearisation, controls = self._program.solver, self._linearisation, controls.copy()
        for t in np.flatnonzero(self._network.is_wild(linearisation.state(controls))).tolist():
            columns = linearisation.controls[t]
            controls[t] = linearisation.calmest(t, solver.lower[columns], solver.upper[columns])
        return controls

    def truth(self, controls: Floats) -> tuple[Floats, Bools]:
        state = self._linearisation.state(controls.reshape(-1, controls.shape[-1]))
        within = self._network.excess(state).max(axis=1) <= TOLERANCE
        shape = controls.shape[:-1]
        return state.readings[:, TIE_READING].reshape(shape), within.reshape(shape)

    def loss_margin(self, feeder: "FeederProgram", points: Floats) -> LossMargin:
        return AcLossMargin(feeder, points, self._linearisation.curvature)

    def polytopes(self, feeder: "FeederProgram", sample: Sampler) -> PeriodPolytopes:
        points, margin = sample()
        cost_usd = margin.cost_bound_usd(feeder, points.controls, points.tie_mw)
        return PeriodPolytopes(hulls(points, cost_usd), points, margin)
