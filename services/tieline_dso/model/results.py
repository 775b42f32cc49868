"""What a DSO keeps of a delivery. Only its `confirmation` leaves the DSO.

A list holds one value for each period unless it says otherwise.
"""

from types import GenericAlias
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel, ConfigDict, Field, create_model

from tieline.client.dso_resources import ShedMw
from tieline.grid.network.tables import BusId
from tieline.protocol import Confirmation
from tieline_dso.model.devices import DEVICES
from tieline_dso.model.devices.base import DeviceSetpoints
from tieline_dso.model.devices.steps import StepSetpoints


class _Result(BaseModel):
    model_config = ConfigDict(frozen=True)


_STATES: dict[str, Any] = {kind.state: (dict[str, float], {}) for kind in DEVICES if kind.state}
_GROUPS: dict[str, Any] = {
    kind.group: (GenericAlias(dict, (str, kind.setpoints_model)), {}) for kind in DEVICES
}
if TYPE_CHECKING:
    _Devices = _Result
    EndState = _Result
else:
    _Devices = create_model("Devices", __base__=_Result, **_GROUPS)
    EndState = create_model(
        "EndState",
        __base__=_Result,
        __doc__="What a following round starts from, such as `initial_mw`, by device.",
        **_STATES,
    )


class AcCheck(_Result):
    """The AC power flow of the setpoints. A period that did not converge holds None."""

    voltage_pu: list[list[float] | None] = Field(description="By period, then by bus.")
    losses_mw: list[float | None]
    tie_mw: list[float | None] = Field(description="The true tie power, losses included.")
    tie_mvar: list[float | None]
    min_voltage_pu: list[float | None]
    max_voltage_pu: list[float | None]
    max_loading: list[float | None] = Field(description="Of any branch, as a share of its rating.")
    voltage_error_pu: list[float | None] = Field(
        description="The largest of the model that dispatched."
    )


class BranchFlows(_Result):
    """Of the branches that were closed and live. A period that did not converge holds None."""

    rows: list[int] = Field(description="In the network's file, from 1.")
    loading: list[list[float | None] | None] = Field(
        description="By period, then by branch: a share of its rating, or None if it has none."
    )
    mva: list[list[float] | None] | None = Field(
        description="The same for the power at its worse end. None on an unbalanced feeder."
    )
    distance_pu: list[float] = Field(description="By bus: their impedance from the substation.")


class PhaseVoltages(_Result):
    """Of an unbalanced feeder: to neutral, or between phases where a bus is ungrounded."""

    nodes: list[str] = Field(description="Such as `675.1`, or `799.1.2` between two phases.")
    bus: list[int] = Field(description="Each node's position in `buses`.")
    voltage_pu: list[list[float]] = Field(description="By period, then by node.")


class Delivery(_Devices):
    """Step 4: the setpoints that meet an order, and what they do to the feeder.

    Each kind of device has a key, such as `generators`, with the setpoints by id.
    """

    confirmation: Confirmation
    tie_mw: list[float]
    shed_mw: ShedMw
    buses: list[BusId] = Field(
        description="The bus numbers or names, in the order of the voltages."
    )
    voltage_pu: list[list[float]] = Field(
        description="Of the model that dispatched: by period, then by bus. Of a bus with several "
        "phases, the one that is furthest from 1 pu."
    )
    v_min_pu: list[float | None] = Field(default=[], description="By bus, without the margin.")
    v_max_pu: list[float | None] = Field(default=[], description="None where there is no limit.")
    ac: AcCheck
    warnings: list[str] = Field(description="The limits that the AC power flow finds broken.")
    end_state: EndState
    cost_usd: list[float] = Field(default=[], description="Without the payment for imports.")
    taps: dict[str, list[int]] = Field(default={}, description="By regulator: steps from neutral.")
    capacitors: dict[str, list[int]] = Field(
        default={}, description="By bank: steps that are closed."
    )
    phases: PhaseVoltages | None = None
    branches: BranchFlows | None = Field(default=None, description="Under AC flow.")

    @property
    def setpoints(self) -> dict[str, DeviceSetpoints]:
        """Of every device, regulator and switched capacitor, by its id."""
        stepped = {
            f"{kind}.{name}": StepSetpoints.of(steps)
            for kind, of_kind in (("regulator", self.taps), ("capacitor", self.capacitors))
            for name, steps in of_kind.items()
        }
        return {
            der: one for group in _GROUPS for der, one in getattr(self, group).items()
        } | stepped
