"""AC physics behind the feeder's interface."""

import numpy as np

from tieline.arrays import Bools, Floats, Ints
from tieline.grid import DsoCase
from tieline.lp import Expression, Program, Solution, Variables
from tieline_dso.model.physics.ac.network import TIE_READING, AcNetwork, State
from tieline_dso.model.physics.ac.search import TOLERANCE, Search
from tieline_dso.model.physics.ac.tangent import Tangent
from tieline_dso.model.physics.base import Breach, Effort, Rows

_SAFETY = 1.25  # on the bend that the corners of a box show, for the corners that were not tried
_CORNERS = 12


class AcPhysics:
    def __init__(self, case: DsoCase) -> None:
        self.network = AcNetwork(case)

    def constrain(
        self, program: Program, controls: Ints, injection: Expression, tie_mw: Variables
    ) -> "CurvedAcFlow":
        return CurvedAcFlow(program, Tangent(self.network, controls, injection, tie_mw))


class CurvedAcFlow:
    def __init__(self, program: Program, tangent: Tangent) -> None:
        self._tangent, self._network = tangent, tangent.network
        self._search = Search(program, [tangent])

    def solve(self, effort: Effort = Effort.BEST) -> Solution | None:
        return self._search.solve(effort)

    def start_from(self, controls: Floats) -> None:
        self._search.start_from(self._tangent.controls, controls)

    def rest(self) -> None:
        self._search.rest()

    def breach(self) -> Breach | None:
        return self._search.breach()

    def withdrawal_costs(self, solution: Solution) -> Floats:
        return self._search.withdrawal_costs(0)

    def voltage_pu(self, solution: Solution) -> Floats:
        return np.abs(self._tangent.state(solution.x[self._tangent.controls]).voltage_pu)

    def rows(self, at: Floats) -> Rows:
        state = self._tangent.state(at)
        chosen = self._network.nearest(state)
        chosen[:, TIE_READING] = True
        slopes = self._tangent.slopes(state, *np.nonzero(chosen))
        return self._rows(at, state, chosen, slopes, np.zeros((2, *chosen.shape)))

    def truth(self, controls: Floats) -> tuple[Floats, Bools]:
        state = self._tangent.state(controls.reshape(-1, controls.shape[-1]))
        within = self._network.excess(state).max(axis=1) <= TOLERANCE
        shape = controls.shape[:-1]
        return state.readings[:, TIE_READING].reshape(shape), within.reshape(shape)

    def bend_mw(self, moves: Floats) -> Floats:
        return np.asarray(((moves @ self._tangent.curvature) * moves).sum(axis=-1))

    def rows_within(self, at: Floats, lower: Floats, upper: Floats) -> tuple[Rows, Floats]:
        tangent, network, periods = self._tangent, self._network, len(at)
        centre = tangent.state(at)
        high = tangent.corners(_CORNERS)[:, None, :]
        corners = np.where(high, upper, lower)
        around = tangent.state(corners.reshape(-1, at.shape[1])).readings
        moved = around.reshape(len(high), periods, -1) - centre.readings
        # A limit matters if twice the largest move that was seen could reach it.
        matters = network.excess(centre) + 2 * np.abs(moved).max(axis=0) > 0
        matters[:, TIE_READING] = True
        where, readings = np.nonzero(matters)
        slopes = tangent.slopes(centre, where, readings)
        missed = moved[:, where, readings] - np.einsum(
            "kri,ri->kr", (corners - at)[:, where], slopes
        )
        bend = np.zeros((2, *matters.shape))
        bend[:, where, readings] = _SAFETY * np.array(
            [-missed.min(axis=0), missed.max(axis=0)]
        ).clip(0)
        diverged = np.isnan(moved).any(axis=(0, 2))
        rows = self._rows(at, centre, matters, slopes, bend)
        return rows, np.where(diverged, np.inf, bend[1, :, TIE_READING])

    def _rows(self, at: Floats, state: State, chosen: Bools, slopes: Floats, bend: Floats) -> Rows:
        """The chosen limits of each period, narrowed by how far they bend below and above.

        The tie is always among them, and `slopes` has a row for each.
        """
        periods, readings = np.nonzero(chosen)
        places = (chosen.cumsum(axis=1) - 1)[periods, readings]
        shape = (len(at), places.max() + 1)
        matrix, lower, upper = (
            np.zeros((*shape, at.shape[1])),
            np.full(shape, -np.inf),
            np.full(shape, np.inf),
        )
        matrix[periods, places] = slopes
        offset = state.readings[periods, readings] - (slopes * at[periods]).sum(axis=1)
        lower[periods, places] = self._network.lower[readings] + bend[0, periods, readings] - offset
        upper[periods, places] = self._network.upper[readings] - bend[1, periods, readings] - offset
        return Rows(matrix[:, 1:], lower[:, 1:], upper[:, 1:], -matrix[:, 0], offset[places == 0])
