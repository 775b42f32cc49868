"""What the feeder's model asks of its network's physics.

An injection is a row of MW into each bus, then MVAr into each bus, without the tie. Nothing here
reads more into its layout than its width.
"""

from typing import NamedTuple, Protocol

from tieline.arrays import Floats, Ints
from tieline.lp import Expression, Program, Solution, Variables


class Rows(NamedTuple):
    """The network over some variables `u`: `lower[t] <= matrix @ u <= upper[t]` for its limits.

    The tie power is `demand_mw[t] - supply @ u`.
    """

    matrix: Floats
    lower: Floats
    upper: Floats
    supply: Floats
    demand_mw: Floats


class Flow(Protocol):
    """A network within one program."""

    def solve(self) -> Solution | None:
        """The program's optimum under the physics. None if there is no feasible point."""

    def withdrawal_costs(self, solution: Solution) -> Floats:
        """What one more unit taken out at each injection, in each period, adds to the objective."""

    def voltage_pu(self, solution: Solution) -> Floats:
        """By period, then by bus."""

    def rows(self, columns: Ints) -> Rows:
        """The network as dense rows over the variables that have these columns in period 0."""


class Physics(Protocol):
    """One feeder's network. Any number of programs may share it."""

    def constrain(self, program: Program, injection: Expression, tie_mw: Variables) -> Flow:
        """Make `tie_mw` what the substation supplies, and hold the network's limits: (13)-(19)."""
