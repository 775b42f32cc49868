"""What a DSO keeps of a delivery. Only its `confirmation` leaves the DSO.

A list holds one value for each period unless it says otherwise.
"""

from pydantic import BaseModel, ConfigDict, Field

from tieline.protocol import Confirmation


class _Result(BaseModel):
    model_config = ConfigDict(frozen=True)


class GeneratorSetpoints(_Result):
    p_mw: list[float]
    q_mvar: list[float]


class RenewableSetpoints(_Result):
    p_mw: list[float]
    curtailed_mw: list[float]


class StorageSetpoints(_Result):
    charge_mw: list[float]
    discharge_mw: list[float]
    energy_mwh: list[float] = Field(description="At the end of each period.")
    simultaneous: list[bool] = Field(description="Charging and discharging share the period.")


class EndState(_Result):
    """The `initial_mw` and `initial_mwh` of a following round, by device."""

    generator_mw: dict[str, float]
    storage_mwh: dict[str, float]


class AcCheck(_Result):
    """The AC power flow of the setpoints. A period that did not converge holds None."""

    voltage_pu: list[list[float] | None] = Field(description="By period, then by bus.")
    losses_mw: list[float | None]
    tie_mw: list[float | None] = Field(description="The true tie power, losses included.")
    tie_mvar: list[float | None]
    min_voltage_pu: list[float | None]
    max_voltage_pu: list[float | None]
    max_loading: list[float | None] = Field(description="Of any branch, as a share of its rating.")
    voltage_error_pu: list[float | None] = Field(description="The linear model's largest.")


class Delivery(_Result):
    """Step 4: the setpoints that meet an order, and what they do to the feeder."""

    confirmation: Confirmation
    tie_mw: list[float]
    generators: dict[str, GeneratorSetpoints]
    renewables: dict[str, RenewableSetpoints]
    storage: dict[str, StorageSetpoints]
    shed_mw: dict[int, list[float]] = Field(description="By the number of each bus that sheds.")
    buses: list[int] = Field(description="The bus numbers, in the order of the voltages.")
    voltage_pu: list[list[float]] = Field(description="Linear model: by period, then by bus.")
    v_min_pu: list[float | None] = Field(default=[], description="By bus, without the margin.")
    v_max_pu: list[float | None] = Field(default=[], description="None where there is no limit.")
    ac: AcCheck
    warnings: list[str] = Field(description="The limits that the AC power flow finds broken.")
    end_state: EndState
