"""What a kind of device gives the feeder's model. Expressions have one row for each period."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from typing import Any, ClassVar, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict

from tieline.arrays import Floats, Sparse
from tieline.grid import Device, DsoCase
from tieline.lp import Expression, Program, Solution, Variables
from tieline_dso.model.devices.coupling import Coupling
from tieline_dso.model.layout import Layout


class DeviceLimits(NamedTuple):
    """`lower <= value <= upper`: what joins a device's variables within each period."""

    value: Expression
    lower: Floats
    upper: Floats


class Coupled(NamedTuple):
    """One power for each device whose periods are joined, and the rows that join them."""

    power_mw: Expression
    coupling: Coupling
    ids: Sequence[str]
    inflow_mw: Expression | None = None  # into each store, if that is not the same power


class Output(NamedTuple):
    """What a key of the setpoints, such as `p_mw`, is for each of some devices."""

    key: str
    ids: Sequence[str]
    value: Expression


Plan = dict[str, dict[str, list[Any]]]  # by DER, and then by the keys of `Setpoints`


class FeederPart:
    """Some of the feeder's variables, with what they inject and cost.

    Attributes:
        controls: All its variables. They have the same cost and MW in every period.
        injection: In the order of `Layout`.
        usd_per_hour: Its costs, by their kind in `Totals`, such as `generation`.
        counted_mw: The powers whose energy `Totals` reports, such as `shed`.
        reactive_mvar: The controls that cost nothing, and that a delivery keeps small.
        limits: Any rows beside the bounds of its controls. No reactive power keeps them.
        coupled: What joins its periods, if anything does.
        prices: The USD/MWh at which its devices start or stop.
        surplus_price: The most USD/MWh that it asks for making room for other power, by period.
    """

    controls: list[Variables]
    injection: Expression
    usd_per_hour: Mapping[str, Expression] = {}
    counted_mw: Mapping[str, Expression] = {}
    reactive_mvar: Sequence[Variables] = ()
    limits: DeviceLimits | None = None
    coupled: Coupled | None = None
    prices: Sequence[float] = ()
    surplus_price: Floats | float = 0.0


class DeviceSetpoints(BaseModel):
    """What one device is to do, with a value for each period."""

    model_config = ConfigDict(frozen=True)

    def for_der(self) -> dict[str, Any]:
        """The keys of `tieline.client.Setpoints`, of which `p_mw` is required."""
        return self.model_dump()


class Carried(NamedTuple):
    """What a device takes from one round into the next."""

    setpoint: str  # its key in the setpoints, and in a measurement
    initial: str  # its key in the device's terms ...
    most: str  # ... and that of its upper limit
    lasts: bool  # whether an idle device keeps it, and does not fall to 0
    least: str | None = None  # the key of its lower limit, unless that is 0
    # The time at which it last began anew, given a round's start. An older value is void.
    renewed_at: Callable[[Any, datetime], datetime] | None = None

    def range_of(self, terms: Device) -> tuple[float, float]:
        return getattr(terms, self.least) if self.least else 0.0, getattr(terms, self.most)


class Devices(FeederPart, ABC):
    """All of a feeder's devices of one kind, written into a program.

    Attributes:
        table: Their table in the DSO's file.
        group: Their key in a delivery.
        setpoints_model: What a delivery holds for each.
        state: Their key in a delivery's `end_state`, if a following round starts from it.
        carried: What that state is.
        outputs: The setpoints that a device follows.
    """

    table: ClassVar[str]
    group: ClassVar[str]
    setpoints_model: ClassVar[type[DeviceSetpoints]]
    state: ClassVar[str | None] = None
    carried: ClassVar[Carried | None] = None
    outputs: Sequence[Output] = ()

    @abstractmethod
    def __init__(self, program: Program, case: DsoCase) -> None: ...

    @classmethod
    def is_needed(cls, case: DsoCase) -> bool:
        """Whether a feeder's model has this part."""
        return True

    @abstractmethod
    def setpoints(self, solution: Solution) -> Mapping[str, DeviceSetpoints]:
        """By each device's id."""

    def deviations(self, plan: Plan) -> list[Expression]:
        """How far each output is from a plan, in which a missing one is 0."""
        return [value - planned(plan, key, ids, value.shape) for key, ids, value in self.outputs]

    def end_state(self, solution: Solution) -> dict[str, float]:
        """What each device carries into a following round, by its id."""
        if self.carried is None:
            return {}
        key = self.carried.setpoint
        return {
            der: getattr(setpoints, key)[-1] for der, setpoints in self.setpoints(solution).items()
        }


def plan_of(setpoints: Mapping[str, DeviceSetpoints]) -> Plan:
    return {der: of_der.for_der() for der, of_der in setpoints.items()}


def planned(
    plan: Plan, key: str, ids: Sequence[str], shape: tuple[int, ...], idle: float = 0.0
) -> Floats:
    """By period and device."""
    values = np.full(shape, idle)
    for k, der in enumerate(ids):
        values[:, k] = plan.get(der, {}).get(key) or idle
    return values


def ids_of(devices: Sequence[Device]) -> list[str]:
    return [device.id for device in devices]


def active_at(case: DsoCase, devices: Sequence[Device]) -> Sparse:
    """The matrix from each device's MW to the injections."""
    layout = Layout.of(case)
    return layout.mw_at(layout.places_of(case, devices))


def reactive_at(case: DsoCase, devices: Sequence[Device]) -> Sparse:
    """The matrix from each device's MVAr to the injections."""
    layout = Layout.of(case)
    return layout.mvar_at(layout.places_of(case, devices))


def listed(values: Floats, lower: float = -np.inf, upper: float = np.inf) -> list[float]:
    """The values without the solver's rounding noise, and never a hair beyond their range."""
    cleaned: list[float] = (values.round(9).clip(lower, upper) + 0.0).tolist()
    return cleaned
