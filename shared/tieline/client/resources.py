"""What both services' REST APIs send and take. A reply may gain keys in a later release."""

from datetime import datetime
from typing import Annotated, Any, Generic, Literal, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, model_validator

from tieline.grid.devices.base import Name
from tieline.grid.problems import quoted, suggestion
from tieline.grid.time.span import Moment
from tieline.protocol import Horizon
from tieline.protocol.message import Number, Part, example

T = TypeVar("T")
Token = Annotated[str, Field(min_length=16, max_length=512, pattern=r"^[A-Za-z0-9._~+/=-]+$")]
ROUND_ID = r"^[A-Za-z0-9][A-Za-z0-9._:-]{0,127}$"
MAX_DEADLINE_S = 3600
MAX_VALUES = 40_000  # of a series that is tied to times: over a year of quarter hours

# What a tie or a DER follows in a period for which it got no order, in order of preference.
Basis = Literal["fallback_mw", "confirmed", "independent", "zero"]

FaultKind = Literal[
    "unreachable",
    "late",
    "denied",
    "malformed",
    "empty",
    "unbounded",
    "infeasible",
    "horizon",
    "exact-refused",
    "input",
    "order-refused",
    "shortfall",
    "interrupted",
    "failed",
]


class Resource(BaseModel):
    """A reply. Every key is always present, and a key that a client does not know is ignored."""

    model_config = ConfigDict(json_schema_serialization_defaults_required=True)


class Body(Part):
    """What a person sends. The refusal of an unknown key names the key that was meant."""

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: object) -> object:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                hint = suggestion(str(key), cls.model_fields)
                raise ValueError(f"unknown key {quoted(str(key))}{hint}")
        return given


class ProblemDocument(BaseModel):
    """An error, as in RFC 9457."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    code: str | None = Field(default=None, description="The kind of fault, where there is one.")


class Fault(Resource):
    """Why a step did not succeed."""

    kind: FaultKind
    detail: str


class Health(Resource):
    status: Literal["ok"] = "ok"


class Identity(Resource):
    role: str
    der: str | None = None


class Event(Resource):
    """One event of `GET /v1/events`. A later release may add other names."""

    id: str = Field(description="Pass it on to resume the stream after this event.")
    name: str = Field(description="`round`, `change`, or `reset` if events may have been missed.")
    data: dict[str, Any]


class Page(Resource, Generic[T]):
    """Newest first. Pass ``next`` as ``before`` for the following page."""

    items: list[T]
    next: int | None = None


Profile = Annotated[
    list[Annotated[Number, Field(ge=0, le=1e6)]], Field(min_length=1, max_length=MAX_VALUES)
]
Forecast = Annotated[
    list[Annotated[Number, Field(ge=-1e6, le=1e6)]], Field(min_length=1, max_length=MAX_VALUES)
]


class ForecastUpdate(Body):
    """Values in per unit for the periods from ``start`` on, which have the step of the file.

    With every profile that is in use, those periods also become the present horizon.
    """

    model_config = example(profiles={"load": [0.7] * 7 + [0.9] * 14 + [0.8] * 3})

    profiles: dict[Name, Forecast] = Field(min_length=1, max_length=2000)
    start: datetime | None = Field(default=None, description="The present start, if left out.")

    @model_validator(mode="after")
    def _one_horizon(self) -> Self:
        if len(set(map(len, self.profiles.values()))) > 1:
            raise ValueError("the profiles must all have the same number of periods")
        if self.start and not 1900 <= self.start.year <= 9000:
            raise ValueError("start must be in the years 1900 to 9000")
        return self


class Forecasts(Resource):
    """The profiles that a round will use."""

    horizon: Horizon
    profiles: dict[str, list[float]]
    updated: list[str] = Field(description="Those with values that replace the file's.")


class Reading(Resource):
    """A measured output in MW, or a battery's charge in MWh."""

    unit: str = Field(description="A DER's id, or a generator's row.")
    value: float
    time: Moment | None = Field(description="None stands for the start of the next round.")
    posted_at: datetime
    taken_for: Moment | None = Field(
        default=None, description="Without a `time`: the start that it has come to stand for."
    )
    note: str | None = Field(default=None, description="If it was clipped to the unit's range.")


class StartingValue(Resource):
    """Where a unit's output in MW, a battery's charge in MWh, or a regulator's step began."""

    value: float | None = Field(description="None leaves the first period free of its ramp.")
    source: Literal["file", "bid", "measurement", "schedule", "end-state", "fallback"]
    round_id: str | None = Field(default=None, description="The round that scheduled it.")
    posted_at: datetime | None = Field(default=None, description="Of a bid or a measurement.")
    final_mwh: float | None = Field(
        default=None, description="A battery's end target, unless its terms have their own."
    )
    note: str | None = Field(default=None, description="Why its newest reading was not used.")
