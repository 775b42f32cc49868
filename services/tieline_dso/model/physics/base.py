"""What the feeder's model asks of its network's physics. `Layout` orders the injections."""

from collections.abc import Callable
from enum import Enum, auto
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from tieline.arrays import Bools, Floats, Ints
from tieline.lp import Expression, Program, Solution, Variables
from tieline_dso.model.physics.margin import LossMargin
from tieline_dso.model.physics.polytope import OperatingPoints, Polytope

if TYPE_CHECKING:
    from tieline_dso.model.feeder import FeederProgram

# Finds operating points of a feeder, and the loss margin that goes with them.
Sampler = Callable[[], tuple[OperatingPoints, LossMargin]]


class Effort(Enum):
    """How hard to search, where the physics has only local optima. Every answer is feasible."""

    BEST = auto()
    ROUGH = auto()  # within a few per cent of each control's range from an optimum
    NEAR = auto()  # any point, as near the start as the limits allow


class Breach(NamedTuple):
    """A limit that cannot be met: its period from 0, its kind, and whether it is an upper one."""

    period: int
    kind: str
    exceeded: bool


class NetworkRows(NamedTuple):
    """The network over the controls `u` of period `t`: `lower[t] <= matrix[t] @ u <= upper[t]`.

    The tie power is `demand_mw[t] - supply[t] @ u`. A matrix that all periods share is given once.
    """

    matrix: Floats
    lower: Floats
    upper: Floats
    supply: Floats
    demand_mw: Floats

    def tie_mw(self, controls: Floats) -> Floats:
        """For each period of any number of schedules."""
        return np.asarray(self.demand_mw - (self.supply * controls).sum(axis=-1))


class PeriodPolytopes(NamedTuple):
    """With the operating points that they were built from, if any, and their loss margin."""

    polytopes: list[Polytope]
    points: OperatingPoints | None
    margin: LossMargin


class Flow(Protocol):
    """A network within one program. Values of the controls have one row for each period."""

    def solve(self, effort: Effort = Effort.BEST) -> Solution | None:
        """The program's optimum under the physics. None if no feasible point is found."""

    def start_from(self, controls: Floats) -> None:
        """A hint for the next `solve`."""

    def rest(self) -> None:
        """Free the memory that only makes the next `solve` quicker."""

    def breach(self) -> Breach | None:
        """Why the last `solve` found nothing. None if the program's own rows tell."""

    def nodal_prices_usd(self, solution: Solution) -> Floats:
        """What one more unit taken out at each injection, in each period, adds to the objective."""

    def voltage_pu(self, solution: Solution) -> Floats:
        """By period, then by bus."""

    def in_whole_steps(self, controls: Floats) -> Floats:
        """With the whole steps nearby that break the limits least. The feeder must have steps."""

    def is_ambiguous(self, controls: Floats) -> Bools:
        """For any number of schedules: where the power flow has several solutions."""

    def clear_of_jump(self, controls: Floats, period: int, way: float) -> "Physics | None":
        """With a limit that moves such a period's voltage by `way` times their distance."""

    def rows(self, at: Floats, most: int | None = None) -> NetworkRows:
        """The network as dense rows that are true at these controls.

        With `most`, they are that many of the limits with the least room, in each period.
        """

    def beyond(self, controls: Floats) -> Floats:
        """By period and limit: how far above it, or below it if negative. NaN is no flow."""

    def tamed(self, controls: Floats) -> Floats:
        """The same controls, but calm ones in any period that is too far out to linearise."""

    def truth(self, controls: Floats) -> tuple[Floats, Bools]:
        """The tie power, and whether the network's limits hold, for any number of schedules."""

    def loss_margin(self, feeder: "FeederProgram", points: Floats) -> LossMargin:
        """For combinations of points with about these controls, of which the base is first."""

    def polytopes(self, feeder: "FeederProgram", sample: Sampler) -> PeriodPolytopes:
        """What the feeder can do in each period on its own."""


class Physics(Protocol):
    """One feeder's network. Any number of programs may share it.

    Attributes:
        is_linear: Whether its rows are true everywhere, so that one LP finds an optimum.
        search_size: The buses whose power flow each step of a search solves.
    """

    is_linear: bool
    search_size: int

    def widened(self, beyond: Floats) -> "Physics":
        """With its limits moved out by this much, which is laid out as in `Flow.beyond`."""

    def constrain(
        self, program: Program, controls: Ints, injection: Expression, tie_mw: Variables
    ) -> Flow:
        """Make `tie_mw` what the substation supplies, and hold the network's limits: (13)-(19).

        `controls` are the columns, by period, of the variables that `injection` reads.
        """
