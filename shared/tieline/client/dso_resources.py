"""What a DSO's REST API sends and takes, beside the messages of the protocol."""

import re
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BeforeValidator, Field, create_model

from tieline.client.resources import Basis, Body, Fault, Profile, Resource
from tieline.grid.case.config import PhysicsName
from tieline.grid.devices import KINDS, DerKind, Device
from tieline.grid.devices.base import Amount
from tieline.grid.devices.flexible_load import MAX_WINDOWS, AnyWindow
from tieline.grid.network.tables import BusId
from tieline.grid.time.span import Moment
from tieline.protocol import Call, Confirmation, Horizon, Order, horizon
from tieline.protocol.message import Number, example

MAX_PRICE = 100_000
MAX_BLOCKS = 20
Price = Annotated[Number, Field(ge=-MAX_PRICE, le=MAX_PRICE)]
Size = Annotated[Amount, Field(le=1e5)]
Output = Annotated[Number, Field(ge=-1e5, le=1e5)]


def _number_if_plain(key: Any) -> Any:
    """JSON's keys are all text."""
    return int(key) if isinstance(key, str) and re.fullmatch("0|[1-9][0-9]{0,15}", key) else key


ShedMw = Annotated[
    dict[Annotated[BusId, BeforeValidator(_number_if_plain)], list[float]],
    Field(description="By the number or name of each bus that sheds."),
]


class _TypedBid(Body):
    """Step 1: availability and prices. A key that is left out has its value from the DSO's file."""

    model_config = example(p_max_mw=1.0, cost=[[0.5, 20.0], [1.0, 28.0]])

    p_max_mw: Size | None = Field(default=None, description="Generator, flexible load, buffer.")
    q_max_mvar: Size | None = Field(default=None, description="Generator, renewable, storage.")
    ramp_mw_per_hour: Size | None = Field(default=None, description="Generator.")
    p_min_mw: Output | None = Field(default=None, description="Generator.")
    initial_mw: Output | None = Field(default=None, description="Generator.")
    cost: list[tuple[Output, Price]] | None = Field(
        default=None, max_length=MAX_BLOCKS, description="Generator: [up_to_mw, price] blocks."
    )
    capacity_mw: Size | None = Field(default=None, description="Renewable.")
    available_mw: Profile | None = Field(
        default=None, description="Renewable: each period's power, in the step of the DSO's file."
    )
    start: Moment | None = Field(
        default=None, description="Of `available_mw`. Without it, that is for the present horizon."
    )
    curtail_cost: Price | None = Field(default=None, description="Renewable.")
    power_mw: Size | None = Field(default=None, description="Storage.")
    energy_mwh: Size | None = Field(default=None, description="Storage, buffer.")
    initial_mwh: Size | None = Field(default=None, description="Storage, flexible load, buffer.")
    final_mwh: Size | None = Field(default=None, description="Storage, buffer: the end target.")
    cycle_cost: Price | None = Field(default=None, description="Storage.")
    windows: list[AnyWindow] | None = Field(
        default=None, max_length=MAX_WINDOWS, description="Flexible load: in place of all others."
    )
    demand_mw: Size | None = Field(default=None, description="Buffer: heat, times its profile.")


def _other_bid_keys() -> dict[str, Any]:
    """Those that a kind of device lets its DERs bid, and that have no type of their own above."""
    return {
        key: (field.rebuild_annotation() | None, None)
        for kind in KINDS
        for key, field in kind.model_fields.items()
        if key in kind.bid_keys and key not in _TypedBid.model_fields
    }


if TYPE_CHECKING:
    Bid = _TypedBid
else:
    Bid = create_model("Bid", __base__=_TypedBid, __doc__=_TypedBid.__doc__, **_other_bid_keys())


class Der(Resource):
    """A DER as the next round will see it."""

    id: str
    kind: DerKind
    status: Literal["standing", "submitted", "withdrawn"]
    terms: Device = Field(description="The file's, with the bid applied.")
    available_mw: list[float] | None = Field(
        default=None, description="For a renewable, in the present horizon."
    )
    updated_at: datetime | None = None
    bid: dict[str, Any] = Field(default={}, description="The keys that its bid has given.")


class DerKey(Resource):
    """A key of a kind of DER."""

    name: str
    type: str = Field(description="As in JSON Schema, such as `number` or `array`.")
    in_registration: Literal["required", "optional"] | None
    in_bid: bool


class DerKindKeys(Resource):
    """What a kind of DER registers, bids and measures. A form can be built from it."""

    kind: DerKind
    keys: list[DerKey]
    measured: str | None = Field(description="The key of a measurement, if it has a state.")


class DerRegistration(Body):
    """A DER's standing terms, with the keys of its table in the DSO's file but for ``id``."""

    model_config = example(
        kind="generator", terms={"bus": 8, "p_max_mw": 1.0, "cost": [[1.0, 30.0]]}
    )

    kind: DerKind
    terms: dict[str, Any]


class DerMeasurement(Body):
    """A generator's output, a store's charge, or what a flexible load has drawn in its window."""

    model_config = example(p_mw=1.2)

    p_mw: Output | None = None
    energy_mwh: Output | None = None
    time: Moment | None = Field(default=None, description="By default, the next round's start.")


class Switching(Body):
    model_config = example(closed=False)

    closed: bool = Field(strict=True)


class FeederBranch(Resource):
    """A branch, by its row in the network's file from 1."""

    row: int
    from_bus: BusId
    to_bus: BusId
    closed: bool
    normally_closed: bool
    name: str | None = Field(default=None, description="In an OpenDSS file, such as `line.sw1`.")


class FeederBus(Resource):
    """A bus of the network's file, with its place on a diagram."""

    bus: BusId
    x: float
    y: float = Field(description="Upwards. Both are the file's coordinates, or else a layout's.")
    is_substation: bool
    load_mw: float = Field(description="As in the file, before any profile.")
    distance_pu: float | None = Field(
        description="The impedance on the way from the substation. None if the bus is cut off."
    )
    joined: list[BusId] = Field(default=[], description="Others that stand for this bus.")


class IssuedToken(Resource):
    """Shown once: the DSO keeps only its digest."""

    der: str
    token: str


class Setpoints(Resource):
    """Step 4: what one DER is to do. ``p_mw`` is positive into the feeder."""

    model_config = example(
        der="gt-1",
        round_id="round-1",
        horizon=horizon.EXAMPLE,
        p_mw=[1.0, 2.0],
        q_mvar=[0.0, 0.1],
        **dict.fromkeys(
            ("curtailed_mw", "charge_mw", "discharge_mw", "energy_mwh", "simultaneous", "basis")
        ),
        unmet_mwh=None,
        voltage_pu=None,
        steps=None,
        repaired=False,
    )

    der: str
    round_id: str
    horizon: Horizon
    p_mw: list[float]
    q_mvar: list[float] | None = None
    curtailed_mw: list[float] | None = None
    charge_mw: list[float] | None = None
    discharge_mw: list[float] | None = None
    energy_mwh: list[float] | None = Field(default=None, description="At each period's end.")
    simultaneous: list[bool] | None = Field(
        default=None, description="False, except in rounds of earlier releases."
    )
    basis: list[Basis] | None = Field(
        default=None, description="What each period follows, unless all are of one order."
    )
    unmet_mwh: list[float] | None = Field(
        default=None, description="By how much it misses a target that falls due, if it does."
    )
    voltage_pu: list[float] | None = Field(default=None, description="Of `tap-changer`.")
    steps: list[int] | None = Field(
        default=None,
        description="Of `regulator.<name>` from neutral, or `capacitor.<name>` closed.",
    )
    repaired: bool = Field(
        default=False, description="Whether it differs from its plan, which is no longer safe."
    )


class SetpointsInForce(Resource):
    """What every DER is to do, checked against the feeder as it stands."""

    horizon: Horizon
    ders: list[Setpoints]
    shed_mw: ShedMw
    limit_broken_until: Moment | None = Field(description="If no setpoints keep every limit.")
    warnings: list[str] = Field(description="The limits that the AC power flow finds broken.")


class Pending(Resource):
    """The offer is being projected. Ask for it at ``Location``."""

    round_id: str
    state: Literal["projecting"] = "projecting"


class DsoRound(Resource):
    """A round as one DSO saw it."""

    id: str
    state: Literal["projecting", "offered", "confirmed", "failed"] = "projecting"
    called_at: datetime
    call: Call
    offer_id: str
    offer_reason: str | None = Field(default=None, description="Why its offer is of its kind.")
    offer_seconds: float | None = None
    fault: Fault | None = Field(default=None, description="What the TSO was told.")
    cause: str | None = Field(default=None, description="The fault in full; the TSO never sees it.")
    order: Order | None = None
    confirmation: Confirmation | None = None
    confirmed_at: datetime | None = None
    warnings: list[str] = Field(
        default=[], description="Readings that were not used, missed targets and broken limits."
    )
    signed: bool = Field(default=False, description="Whether its order bears the TSO's key.")
    held: bool = Field(
        default=False, description="No order came in time, so the DERs follow the fallback rule."
    )


class Feeder(Resource):
    """What the next offer will describe."""

    id: str
    horizon: Horizon
    buses: int
    branches: int
    ders: int
    physics: PhysicsName = "linear"
    dead_buses: list[BusId] = Field(
        default=[], description="Cut off by open branches. Their loads and DERs are left out."
    )
