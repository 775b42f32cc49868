"""What the feeder's model asks of its network's physics.

An injection is a row of MW into each bus, then MVAr into each bus, without the tie. With a tap
changer, one more entry is the rise of the substation's squared voltage. Nothing here reads more
into its layout than its width.
"""

from enum import Enum, auto
from typing import NamedTuple, Protocol, runtime_checkable

from tieline.arrays import Bools, Floats, Ints
from tieline.lp import Expression, Program, Solution, Variables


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


class Rows(NamedTuple):
    """The network over the controls `u` of period `t`: `lower[t] <= matrix[t] @ u <= upper[t]`.

    The tie power is `demand_mw[t] - supply[t] @ u`. A matrix that all periods share is given once.
    """

    matrix: Floats
    lower: Floats
    upper: Floats
    supply: Floats
    demand_mw: Floats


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

    def withdrawal_costs(self, solution: Solution) -> Floats:
        """What one more unit taken out at each injection, in each period, adds to the objective."""

    def voltage_pu(self, solution: Solution) -> Floats:
        """By period, then by bus."""

    def rows(self, at: Floats) -> Rows:
        """The network as dense rows that are true at these controls."""


@runtime_checkable
class CurvedFlow(Flow, Protocol):
    """A flow whose rows are only tangents. What is offered from them must be checked against it."""

    def truth(self, controls: Floats) -> tuple[Floats, Bools]:
        """The tie power, and whether every limit holds, for any number of schedules."""

    def bend_mw(self, moves: Floats) -> Floats:
        """About how far above its tangent the tie power lies, after each move of the controls."""

    def rows_within(self, at: Floats, lower: Floats, upper: Floats) -> tuple[Rows, Floats]:
        """Rows that keep the limits all over a box, and the most MW that they miss of the tie."""


class Physics(Protocol):
    """One feeder's network. Any number of programs may share it."""

    def constrain(
        self, program: Program, controls: Ints, injection: Expression, tie_mw: Variables
    ) -> Flow:
        """Make `tie_mw` what the substation supplies, and hold the network's limits: (13)-(19).

        `controls` are the columns, by period, of the variables that `injection` reads.
        """
