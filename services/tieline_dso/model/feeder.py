"""The DSO's problem, equations (11)-(23), with storage."""

from functools import reduce
from operator import add
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from tieline.arrays import Floats
from tieline.errors import InfeasibleError
from tieline.grid import DsoCase
from tieline.lp import (
    RAMP,
    Costs,
    Program,
    Solution,
    explain,
)
from tieline_dso.model.devices import DEVICES
from tieline_dso.model.devices.load import Loads
from tieline_dso.model.physics import physics_of
from tieline_dso.model.physics.base import Physics
from tieline_dso.model.physics.limits import ANGLE, RATING, REACTIVE, TIE, VOLTAGE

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


class FeederModel:
    """The feeder's devices and cost, written into a program. Its network is left to the caller.

    With `per_bus` each bus sheds on its own, and otherwise all shed the same share. Unless
    `coupled`, the periods are independent.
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
        self.hours = case.profiles.period_hours
        self.tie_mw = program.variables(1, -np.inf, np.inf)
        self.devices = [kind(program, case) for kind in DEVICES]  # (20), (22)
        self.loads = Loads(program, case, per_bus=per_bus)  # (23)
        self.parts = parts = [*self.devices, self.loads]
        self.couplings = [part.coupling for part in parts if part.coupling]
        for coupling in self.couplings if coupled else ():
            coupling.add(program, coupling.power_mw)  # (21) and storage
        program.require(TIE, self.tie_mw, *(np.reshape(side, (-1, 1)) for side in tie))  # (5)

        self.controls = np.hstack([own.index for part in parts for own in part.controls])
        self.injection = reduce(add, (part.injection for part in parts))
        asked = [part.surplus_price for part in parts if part.surplus_price is not None]
        self.surplus_price = max(asked, default=0.0)
        self.costs = Costs(  # (11)
            self.hours,
            (rate for part in parts for rate in part.usd_per_hour.items()),
            (power for part in parts for power in part.counted_mw.items()),
        )


class FeederProgram(FeederModel):
    """The feeder with its network, as a program of its own."""

    def __init__(
        self,
        case: DsoCase,
        tie: TieLimits,
        *,
        per_bus: bool,
        coupled: bool = True,
        physics: Physics | None = None,
    ) -> None:
        self.program = Program(case.profiles.periods)
        super().__init__(self.program, case, tie, per_bus=per_bus, coupled=coupled)
        self.case, self.tie_limits, self.per_bus = case, tie, per_bus
        self.physics = physics or physics_of(case)
        self.flow = self.physics.constrain(self.program, self.injection, self.tie_mw)  # (13)-(19)

    def best_at(
        self, prices: ArrayLike, lower_mw: ArrayLike = -np.inf, upper_mw: ArrayLike = np.inf
    ) -> Solution | None:
        """The cheapest schedule when trading at these prices, with the tie within these bounds."""
        self.program.bound(
            self.tie_mw, np.reshape(lower_mw, (-1, 1)), np.reshape(upper_mw, (-1, 1))
        )
        payment = self.tie_mw * (np.reshape(prices, (-1, 1)) * self.hours)
        self.program.minimise(self.costs.usd, payment)
        return self.flow.solve()

    def infeasibility(self) -> InfeasibleError:
        """Why the last solve found no schedule, in words that may leave the DSO."""
        return explain(self.program, f"the feeder of {self.case.config.id}", _WORDING)
