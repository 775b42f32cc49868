"""What a DSO keeps of a delivery. Only its `confirmation` leaves the DSO.

A list holds one value for each period unless it says otherwise.
"""

from types import GenericAlias
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel, ConfigDict, Field, create_model

from tieline.protocol import Confirmation
from tieline_dso.model.devices import DEVICES
from tieline_dso.model.devices.base import DeviceSetpoints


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


class Delivery(_Devices):
    """Step 4: the setpoints that meet an order, and what they do to the feeder.

    Each kind of device has a key, such as `generators`, with the setpoints by id.
    """

    confirmation: Confirmation
    tie_mw: list[float]
    shed_mw: dict[int, list[float]] = Field(description="By the number of each bus that sheds.")
    buses: list[int] = Field(description="The bus numbers, in the order of the voltages.")
    voltage_pu: list[list[float]] = Field(
        description="Of the model that dispatched: by period, then by bus."
    )
    v_min_pu: list[float | None] = Field(default=[], description="By bus, without the margin.")
    v_max_pu: list[float | None] = Field(default=[], description="None where there is no limit.")
    ac: AcCheck
    warnings: list[str] = Field(description="The limits that the AC power flow finds broken.")
    end_state: EndState
    cost_usd: list[float] = Field(default=[], description="Without the payment for imports.")

    @property
    def setpoints(self) -> dict[str, DeviceSetpoints]:
        """Of every device, by its id."""
        return {der: of_der for group in _GROUPS for der, of_der in getattr(self, group).items()}
