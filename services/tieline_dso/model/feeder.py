"""The DSO's problem, equations (11)-(23), with storage."""

from functools import cached_property, reduce
from operator import add
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from tieline.arrays import Bools, Floats, Sparse
from tieline.errors import InfeasibleError
from tieline.grid import DsoCase
from tieline.lp import (
    RAMP,
    Costs,
    Expression,
    Program,
    Solution,
    Variables,
    explain,
    hstack,
    infeasible_in,
)
from tieline_dso.model.adjustments import NONE, Adjustments
from tieline_dso.model.devices import DEVICES
from tieline_dso.model.devices.base import Devices, DeviceSetpoints
from tieline_dso.model.devices.coupling import by_kind
from tieline_dso.model.devices.load import FirmLoads
from tieline_dso.model.devices.steps import Steps
from tieline_dso.model.layout import Layout
from tieline_dso.model.physics import physics_of
from tieline_dso.model.physics.base import Breach, Effort, Physics
from tieline_dso.model.physics.limits import (
    ANGLE,
    COLLAPSE,
    RATING,
    REACTIVE,
    TIE,
    UNBALANCE,
    VOLTAGE,
)

_GRAZING = 5e-7  # by which a search's own result may pass a limit
_BUSES_AT_A_TIME = 50_000  # in the power flows of one batch
_WORDING = {
    TIE: ("the tie's export limit cannot be met", "the tie's import limit cannot be met"),
    VOLTAGE: ("a lower voltage limit cannot be met", "an upper voltage limit cannot be met"),
    RATING: ("a branch rating cannot be met",) * 2,
    REACTIVE: ("the substation's reactive limit cannot be met",) * 2,
    ANGLE: ("an angle limit cannot be met",) * 2,
    UNBALANCE: ("the limit on unbalance cannot be met",) * 2,
    COLLAPSE: ("its AC power flow does not converge",) * 2,
    RAMP: ("a ramp limit cannot be met",) * 2,
}


class TieLimits(NamedTuple):
    """Each is one number, or one for each period."""

    lower_mw: Floats | float
    upper_mw: Floats | float

    @classmethod
    def agreed(cls, case: DsoCase, import_mw: float, export_mw: float) -> Self:
        """The tighter of the TSO's limits and the DSO's own, (5)."""
        filed = case.config.tie
        return cls(-min(export_mw, filed.export_mw), min(import_mw, filed.import_mw))

    def by_period(self, periods: int) -> Floats:
        """The lower limits, and then the upper ones."""
        return np.array([np.broadcast_to(side, periods) for side in self])

    def widened(self, beyond_mw: Floats | None) -> "TieLimits":
        if beyond_mw is None:
            return self
        return TieLimits(self.lower_mw + beyond_mw.clip(max=0), self.upper_mw + beyond_mw.clip(0))


class DeviceRows(NamedTuple):
    """The devices' own limits over the controls `u`: `lower[t] <= matrix @ u <= upper[t]`."""

    matrix: Sparse
    lower: Floats
    upper: Floats


class FeederModel:
    """The feeder's devices and cost, written into a program. Its network is left to the caller.

    Its loads shed in at most `groups` groups. Unless `coupled`, the periods are independent.

    Attributes:
        costs: What the DSO pays, (11).
        objective_usd: Those costs, with the prices of missed targets and of losses.
    """

    def __init__(
        self,
        program: Program,
        case: DsoCase,
        tie: TieLimits,
        *,
        groups: int,
        coupled: bool = True,
        adjustments: Adjustments = NONE,
    ) -> None:
        self.hours = case.profiles.period_hours
        self.tie_mw = program.variables(1, -np.inf, np.inf)
        self.devices = [
            kind(program, case) for kind in DEVICES if kind.is_needed(case)
        ]  # (20), (22)
        layout = Layout.of(case)
        self.steps = Steps(program, case) if layout.stepped else None
        self.loads = FirmLoads(program, case, groups)  # (23)
        self.parts = parts = [*self.devices, *filter(None, [self.steps]), self.loads]
        joined = [part.coupled for part in parts if part.coupled]
        self.adjustments = adjustments
        self.couplings = adjustments.applied_to([entry.coupling for entry in joined])
        self.coupled_ids = [der for entry in joined for der in entry.ids]
        self.coupled_mw = hstack([entry.power_mw for entry in joined])
        self.inflow_mw = hstack([entry.inflow_mw or entry.power_mw for entry in joined])
        self.missed_mwh = program.slacks(np.zeros(self.coupled_mw.shape))
        if coupled:  # (21), stores and windows
            self.missed_mwh = hstack(
                [
                    coupling.add(program, entry.power_mw, inflow_mw=entry.inflow_mw).missed_mwh
                    for entry, coupling in zip(joined, self.couplings, strict=True)
                ]
            )
        self.device_limits = [part.limits for part in parts if part.limits]
        for limits in self.device_limits:
            program.require("device", *limits)
        program.require(TIE, self.tie_mw, *(np.reshape(side, (-1, 1)) for side in tie))  # (5)

        self.controls = np.hstack(
            [variables.index for part in parts for variables in part.controls]
        )
        self.injection = reduce(add, (part.injection for part in parts))
        self.surplus_price = reduce(
            np.maximum, (part.surplus_price for part in parts), np.zeros(program.periods)
        )
        self.costs = Costs(  # (11)
            self.hours,
            (rate for part in parts for rate in part.usd_per_hour.items()),
            (power for part in parts for power in part.counted_mw.items()),
        )
        model = case.config.model
        self.supply_mw = self.injection[:, layout.mw].sum()
        self.loss_usd_per_mw = self.hours * model.loss_cost * (model.physics == "ac")
        self.objective_usd = self.costs.usd + (self.missed_mwh * self.miss_cost).sum()
        if self.steps:
            self.objective_usd += self.steps.pull_usd
        if self.loss_usd_per_mw:
            self.objective_usd += (self.tie_mw + self.supply_mw) * self.loss_usd_per_mw

    @property
    def miss_cost(self) -> Floats:
        """USD/MWh, by coupled device."""
        return np.hstack(
            [np.broadcast_to(coupling.miss_cost, coupling.devices) for coupling in self.couplings]
        )

    @property
    def efficiency(self) -> Floats:
        """By coupled device."""
        return np.hstack(
            [np.broadcast_to(coupling.efficiency, coupling.devices) for coupling in self.couplings]
        )

    @property
    def has_targets(self) -> bool:
        """Whether any can give way."""
        return bool(self.missed_mwh.matrix.nnz)

    def misses_of(self, coupled_mw: Floats) -> Floats:
        """The MWh by which a schedule of the coupled powers misses their targets."""
        kinds = by_kind(self.couplings)
        return np.hstack(
            [coupling.missed_mwh(coupled_mw[:, devices]) for coupling, devices in kinds]
        )

    def overfills(self, solution: Solution) -> bool:
        """Whether some battery keeps within its store only by charging and discharging at once."""
        coupled_mw = solution[self.coupled_mw]
        return any(
            coupling.overfills(coupled_mw[:, its]) for coupling, its in by_kind(self.couplings)
        )

    def setpoints(self, solution: Solution) -> dict[str, DeviceSetpoints]:
        """Of every device, regulator and switched capacitor, by its id."""
        kinds = self.followers
        return {der: of_der for kind in kinds for der, of_der in kind.setpoints(solution).items()}

    @property
    def followers(self) -> list[Devices | Steps]:
        """The parts that get setpoints."""
        return [*self.devices, *filter(None, [self.steps])]


class FeederProgram(FeederModel):
    """The feeder with its network, as a program of its own."""

    def __init__(
        self,
        case: DsoCase,
        tie: TieLimits,
        *,
        groups: int,
        coupled: bool = True,
        physics: Physics | None = None,
        adjustments: Adjustments = NONE,
    ) -> None:
        """`tie` and `physics` have any wider limits of the adjustments already."""
        self.program = Program(case.profiles.periods)
        super().__init__(
            self.program, case, tie, groups=groups, coupled=coupled, adjustments=adjustments
        )
        self.case, self.tie_limits, self.groups = case, tie, groups
        self.physics = physics or physics_of(case)
        self.flow = self.physics.constrain(
            self.program, self.controls, self.injection, self.tie_mw
        )  # (13)-(19)

    def anew(
        self,
        *,
        groups: int | None = None,
        coupled: bool = True,
        limited: bool = True,
        physics: Physics | None = None,
    ) -> "FeederProgram":
        """The same feeder in another program. Unless `limited`, its tie has no limits."""
        return FeederProgram(
            self.case,
            self.tie_limits if limited else TieLimits(-np.inf, np.inf),
            groups=groups or self.groups,
            coupled=coupled,
            physics=physics or self.physics,
            adjustments=self.adjustments,
        )

    def hold(self, which: Bools, controls: Floats) -> None:
        """Fix some of the controls at their values in a schedule."""
        self.program.bound(Variables(self.controls[:, which]), *[controls[:, which]] * 2)

    @property
    def tie_range_mw(self) -> Floats:
        """The tie's lower and its upper limit, in each period."""
        return self.tie_limits.by_period(self.program.periods)

    @cached_property
    def cost_slopes(self) -> Floats:
        """A period's cost in USD, by each control."""
        return np.ravel(self.costs.usd.slopes(self.controls[0]))

    @cached_property
    def coupled_slopes(self) -> Floats:
        """Each coupled power, by each control."""
        return self.coupled_mw.slopes(self.controls[0])

    @cached_property
    def device_rows(self) -> DeviceRows:
        none = np.zeros((self.program.periods, 0))
        parts = [(sparse.csr_array((0, self.controls.shape[1])), none, none)]
        for value, lower, upper in self.device_limits:
            matrix = sparse.csr_array(value.slopes(self.controls[0]))
            parts.append((matrix, lower - value.constant, upper - value.constant))
        matrices, lowers, uppers = zip(*parts, strict=True)
        return DeviceRows(
            sparse.vstack(matrices, format="csr"), np.hstack(lowers), np.hstack(uppers)
        )

    @cached_property
    def supply(self) -> Floats:
        """The MW that each control puts into the feeder."""
        return np.ravel(self.supply_mw.slopes(self.controls[0]))

    def period_usd(self, controls: Floats, tie_mw: Floats) -> Floats:
        """The cost of any number of operating points, with the price of their losses."""
        losses_mw = tie_mw + controls @ self.supply + self.supply_mw.constant[:, 0]
        return np.asarray(controls @ self.cost_slopes + self.loss_usd_per_mw * losses_mw)

    @property
    def is_coupled(self) -> Bools:
        """Which of the controls set a coupled power."""
        return np.asarray(self.coupled_slopes.any(axis=0))

    @property
    def is_shedding(self) -> Bools:
        """Which of the controls shed load."""
        return self._among(self.loads.controls)

    @property
    def is_reactive(self) -> Bools:
        """Which of the controls are reactive power."""
        return self._among([mvar for part in self.parts for mvar in part.reactive_mvar])

    @property
    def is_stepped(self) -> Bools:
        """Which of the controls move in whole steps."""
        return self._among(self.steps.controls if self.steps else [])

    def _among(self, variables: list[Variables]) -> Bools:
        return np.isin(
            self.controls[0], [column for group in variables for column in group.index[0]]
        )

    def control_bounds(self) -> tuple[Floats, Floats]:
        return self.program.solver.lower[self.controls], self.program.solver.upper[self.controls]

    def controls_in(self, finer: FeederModel, controls: Floats) -> Floats:
        """A schedule of this program, in the controls of one that sheds as finely or more."""
        shed_mw = self.loads.regrouped(controls[:, self.is_shedding], finer.loads)
        return np.hstack([controls[:, ~self.is_shedding], shed_mw])

    def best_at(
        self,
        prices: ArrayLike,
        lower_mw: ArrayLike = -np.inf,
        upper_mw: ArrayLike = np.inf,
        effort: Effort = Effort.BEST,
        also_usd: Expression | None = None,
    ) -> Solution | None:
        """The cheapest schedule when trading at these prices, with the tie within these bounds."""
        self.program.bound(
            self.tie_mw, np.reshape(lower_mw, (-1, 1)), np.reshape(upper_mw, (-1, 1))
        )
        payment = self.tie_mw * (np.reshape(prices, (-1, 1)) * self.hours)
        self.program.minimise(self.objective_usd, payment, *filter(None, [also_usd]))
        return self.flow.solve(effort)

    def judge(self, controls: Floats) -> tuple[Floats, Bools]:
        """For any number of schedules: each period's true tie power, and whether it can be offered.

        One that cannot has a tie power of 0.
        """
        batches = np.array_split(
            controls, 1 + controls[:, :, 0].size * self.physics.search_size // _BUSES_AT_A_TIME
        )
        batches = [batch for batch in batches if len(batch)] or [controls]
        tie_mw, usable = map(np.concatenate, zip(*map(self.flow.truth, batches), strict=True))
        usable &= ~np.concatenate([*map(self.flow.is_ambiguous, batches)])
        (matrix, lower, upper), (least_mw, most_mw) = self.device_rows, self.tie_range_mw
        loaded = (controls.reshape(tie_mw.size, -1) @ matrix.T).reshape(*tie_mw.shape, -1)
        usable &= ((loaded >= lower - _GRAZING) & (loaded <= upper + _GRAZING)).all(axis=2)
        usable &= (tie_mw >= least_mw - _GRAZING) & (tie_mw <= most_mw + _GRAZING)
        return np.where(usable, tie_mw.clip(least_mw, most_mw), 0.0), usable

    def infeasibility(self, breach: Breach | None = None) -> InfeasibleError:
        """Why the last solve found no schedule, in words that may leave the DSO."""
        subject = f"the feeder of {self.case.config.id}"
        if breach := breach or self.flow.breach():
            cause = _WORDING[breach.kind][breach.exceeded]
            return infeasible_in(self.program, subject, breach.period, cause)
        return explain(self.program, subject, _WORDING)
