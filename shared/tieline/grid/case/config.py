"""The operators' files, ``tso.toml`` and ``<id>.toml``, key for key."""

import re
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, StrictBool, model_validator

from tieline.grid.case.outages import Outage, Row
from tieline.grid.devices import DeviceTables, Renewable
from tieline.grid.devices.base import (
    Amount,
    Bus,
    BusNumber,
    Name,
    Number,
    Positive,
    Section,
    Share,
    unless_used,
)
from tieline.grid.time.span import Moment

FORMAT = 1
OPERATOR_ID = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,62}$"

TAP_CHANGER = "tap-changer"  # its id among the setpoints

OperatorId = Annotated[str, Field(pattern=OPERATOR_ID)]
OfferRequest = Literal["auto", "exact", "interface"]
PhysicsName = Literal["linear", "ac"]
Shedding = Literal["uniform", "per-bus"]
DateOrder = Literal["day-first", "month-first"]
Settlement = Literal["exchange", "nodal"]
TimeMarks = Literal["start", "end"]
Voltage = Annotated[float, Field(strict=True, allow_inf_nan=False, gt=0, le=2)]
FileName = Annotated[str, Field(min_length=1, max_length=1000)]


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone such as 'Europe/Berlin'") from None
    return name


def _web_address(url: str) -> str:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or re.search(r"[\s?#@]", url):
        raise ValueError("must be an address such as 'https://dso.example:8443'")
    if parts.port == 0:
        raise ValueError("has the port 0")
    return url


class Load(Section):
    """Each load is the network's value times ``scale`` times the profile."""

    profile: Name = "load"
    reactive_profile: Name | None = None
    scale: Amount = 1.0
    shed_cost: Amount = 1000.0
    shed_limit: Share = 0.0


class LoadProfile(Section):
    """Profiles for some loads in place of those of ``[load]``.

    A load's own entry goes before that of its bus, and that before the one of its class.
    """

    loads: tuple[BusNumber, ...] = ()
    buses: tuple[Bus, ...] = ()
    classes: tuple[Name, ...] = ()
    profile: Name
    reactive_profile: Name | None = None

    @model_validator(mode="after")
    def _names_some(self) -> Self:
        if not (self.loads or self.buses or self.classes):
            raise ValueError("names no load; give loads, buses or classes, such as buses = [4, 5]")
        return self


class StaticGenerators(Section):
    """Makes renewables of the network's static generators, which are otherwise negative loads.

    With ``each`` there is one for each plant and not for each bus, and ``profile`` is only for
    those that name none. With ``reactive`` they have the file's reactive limits and ratings.
    """

    profile: Name | None = None
    curtail_cost: Number = 0.0
    each: StrictBool = False
    reactive: StrictBool = False

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not self.each and (self.profile is None or self.reactive):
            raise ValueError(f"{'reactive' if self.profile else 'no profile'} needs each = true")
        return self


class StorageUnits(Section):
    """Makes batteries of the network's storage units, which are otherwise loads."""

    cycle_cost: Amount = 0.0
    reactive: StrictBool = False


class OperatorConfig(Section):
    """What both kinds of file hold. ``network`` and ``profiles`` are relative to the file."""

    format: Annotated[int, Field(strict=True, ge=1, le=FORMAT)] = FORMAT
    id: OperatorId
    network: FileName
    profiles: FileName
    period_hours: Annotated[Positive, Field(le=24)] = 1.0
    timezone: Annotated[Name, AfterValidator(_known_zone)] | None = None
    date_order: DateOrder | None = None
    time_marks: TimeMarks | None = unless_used(None)
    first_period: Moment | None = unless_used(None)
    profile_base: dict[Name, Positive] | None = unless_used(None)
    load: Load = Load()
    load_profile: tuple[LoadProfile, ...] = ()
    static_generators: StaticGenerators | None = None
    renewable: tuple[Renewable, ...] = ()

    @property
    def profiles_used(self) -> set[str]:
        """The names of the profiles that a round needs."""
        loads = {name for pair in self.load_profiles for name in pair}
        return loads | {plant.profile for plant in self.renewable}

    @property
    def load_profiles(self) -> list[tuple[str, str]]:
        """The active and the reactive one of ``[load]``, and then of each ``[[load_profile]]``."""
        tables: tuple[Load | LoadProfile, ...] = (self.load, *self.load_profile)
        return [(table.profile, table.reactive_profile or table.profile) for table in tables]


class Thermal(Section):
    """The network's generators. ``initial_mw`` has a number, or None, for each row of the file."""

    ramp_share_per_hour: Amount | None = None
    cost_segments: Annotated[int, Field(strict=True, ge=1, le=100)] = 4
    default_cost: Number | None = None
    initial_mw: tuple[Number | None, ...] | None = None


class DsoLink(Section):
    """A feeder as the TSO knows it. If ``fallback_mw`` is given, a failed DSO is held there."""

    id: OperatorId
    bus: BusNumber
    import_mw: Amount
    export_mw: Amount
    url: Annotated[str, Field(max_length=2000), AfterValidator(_web_address)] | None = None
    fallback_mw: Number | tuple[Number, ...] = 0.0

    @model_validator(mode="after")
    def _fallback_within_limits(self) -> Self:
        for mw in self.fallback_schedule_mw(1):
            if not -self.export_mw <= mw <= self.import_mw:
                raise ValueError(f"fallback_mw ({mw:g}) is beyond import_mw or export_mw")
        return self

    @property
    def has_fallback(self) -> bool:
        """Whether ``fallback_mw`` was given, and is not just the default."""
        return "fallback_mw" in self.model_fields_set

    def fallback_schedule_mw(self, periods: int) -> tuple[float, ...]:
        """The fallback of each period."""
        given = self.fallback_mw
        return given if isinstance(given, tuple) else (given,) * periods


class Security(Section):
    """Preventive N-1: after the loss of any one branch, the others keep their emergency ratings.

    Those are ``emergency_rating`` times their ratings, or else the network file's own. What exceeds
    them costs ``overload_cost`` USD/MWh. ``outages`` and ``branches`` are the rows, from 1, that
    may be lost and that are monitored. By default they are all.
    """

    n_minus_1: StrictBool = False
    emergency_rating: Positive | None = None
    overload_cost: Positive = 1000.0
    outages: tuple[Row, ...] | None = None
    branches: tuple[Row, ...] | None = None


class GridModel(Section):
    """With ``losses`` the TSO's units also supply the losses of its branches."""

    losses: StrictBool = False


class TsoConfig(OperatorConfig):
    """The transmission operator's file."""

    exchange_price: Number
    settlement: Settlement = "exchange"
    dispatch_dc_lines: StrictBool = False
    security: Security = Security()
    model: GridModel = GridModel()
    thermal: Thermal = Thermal()
    dso: tuple[DsoLink, ...] = ()
    outage: tuple[Outage, ...] = ()


class Tie(Section):
    """The substation, at ``bus`` or else at the network's reference bus.

    A tap changer may set its voltage within ``voltage_range_pu``.
    """

    import_mw: Amount
    export_mw: Amount
    reactive_mvar: Amount
    voltage_pu: Voltage = 1.0
    voltage_range_pu: tuple[Voltage, Voltage] | None = None
    bus: Bus | None = unless_used(None)

    @model_validator(mode="after")
    def _within_range(self) -> Self:
        low, high = self.voltage_range_pu or (0, 2)
        if not low <= self.voltage_pu <= high:
            raise ValueError(
                f"voltage_pu ({self.voltage_pu:g}) must lie in voltage_range_pu, which goes from "
                "the lowest to the highest; set it to the usual voltage"
            )
        return self


class Limits(Section):
    """A feeder's limits. Absent voltages are the network's own, and other absent limits are none.

    The dispatch keeps ``voltage_margin_pu`` inside both voltage limits, and leaves the share
    ``rating_margin`` of each rating unused. ``angle_limit_deg`` bounds each bus angle, (19).
    ``max_unbalance`` bounds the negative-sequence voltage over the positive, as a share.
    """

    v_min_pu: Voltage | None = None
    v_max_pu: Voltage | None = None
    default_rating_mva: Positive | None = None
    polygon_sides: Annotated[int, Field(strict=True, ge=3, le=360)] = 12
    voltage_margin_pu: Annotated[Amount, Field(le=0.5)] = 0.0
    rating_margin: Annotated[Amount, Field(lt=1)] = 0.0
    angle_limit_deg: Annotated[Positive, Field(le=180)] | None = None
    max_unbalance: Annotated[Positive, Field(le=0.25)] | None = unless_used(None)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.v_min_pu and self.v_max_pu and self.v_min_pu > self.v_max_pu:
            raise ValueError(f"v_min_pu ({self.v_min_pu:g}) is above v_max_pu ({self.v_max_pu:g})")
        return self


class OfferSettings(Section):
    """What the DSO publishes."""

    kind: OfferRequest = "auto"
    shedding: Shedding = "uniform"


class Model(Section):
    """How the DSO models its network: by the paper's linear flow, or by the AC power flow.

    Under AC the dispatch counts ``loss_cost`` USD for each MWh that the network loses.
    """

    physics: PhysicsName = "linear"
    loss_cost: Amount = unless_used(0.0)


class DsoConfig(DeviceTables, OperatorConfig):
    """A distribution operator's file."""

    tie: Tie
    limits: Limits = Limits()
    model: Model = Model()
    offer: OfferSettings = OfferSettings()
    storage_units: StorageUnits | None = None

    @property
    def profiles_used(self) -> set[str]:
        return super().profiles_used | {
            name for device in self.devices if (name := getattr(device, "profile", None))
        }
