"""The devices that operators dispatch. A DSO's file and a DER's bid share these models."""

from itertools import pairwise
from typing import Annotated, ClassVar, Literal, Self, get_args

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

# Far above any real power or price, and far below what a solver takes for infinity.
LARGEST = 1e9


def _printable(text: str) -> str:
    if not text.isprintable() or text != text.strip():
        raise ValueError("must be printable text with no space at either end")
    return text


Number = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-LARGEST, le=LARGEST)]
Amount = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0, le=LARGEST)]
Positive = Annotated[float, Field(strict=True, allow_inf_nan=False, gt=0, le=LARGEST)]
Share = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0, le=1)]
BusNumber = Annotated[int, Field(strict=True, ge=0, le=2**53)]
Name = Annotated[str, Field(min_length=1, max_length=100), AfterValidator(_printable)]


class Section(BaseModel):
    """A table of an operator's file: frozen, and with no unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid")


def _convex(blocks: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    for (mw, price), (next_mw, next_price) in pairwise(blocks):
        if next_mw <= mw:
            raise ValueError(f"each block must end above the last, but {next_mw:g} follows {mw:g}")
        if next_price < price:
            raise ValueError(f"is not convex: the price falls from {price:g} to {next_price:g}")
    return blocks


class BaseDevice(Section):
    """What every kind has. A DER's own bid may not raise the keys in ``ratings``."""

    ratings: ClassVar[tuple[str, ...]]

    id: Name
    bus: BusNumber


Blocks = Annotated[
    tuple[tuple[Number, Number], ...], Field(min_length=1, max_length=100), AfterValidator(_convex)
]


class Generator(BaseDevice):
    """A unit that runs from ``p_min_mw`` to ``p_max_mw``. Below 0 it is a dispatchable load.

    ``cost`` lists ``[up_to_mw, price]`` blocks, and is counted from 0 MW.
    """

    ratings = ("p_max_mw", "q_max_mvar")

    p_max_mw: Amount
    q_max_mvar: Amount = 0.0
    ramp_mw_per_hour: Amount | None = None
    initial_mw: Number | None = None
    cost: Blocks
    # It is left out unless it is used, since clients of the first release refuse the key.
    p_min_mw: Number = Field(default=0.0, exclude_if=lambda mw: mw == 0)

    @property
    def least_mw(self) -> float:
        """The lowest output that it can be found at, running or stopped."""
        return min(self.p_min_mw, 0.0)

    @model_validator(mode="after")
    def _within_range(self) -> Self:
        if self.cost[-1][0] < self.p_max_mw:
            raise ValueError(
                f"cost ends at {self.cost[-1][0]:g} MW, below p_max_mw ({self.p_max_mw:g})"
            )
        for key, mw in (("p_min_mw", self.p_min_mw), ("initial_mw", self.initial_mw or 0)):
            if mw > self.p_max_mw:
                raise ValueError(f"{key} ({mw:g}) is above p_max_mw ({self.p_max_mw:g})")
        for key, mw in (("initial_mw", self.initial_mw or 0), ("cost", self.cost[0][0])):
            if mw < self.least_mw:
                raise ValueError(f"{key} ({mw:g} MW) is below {self.least_mw:g} MW")
        return self


class Renewable(BaseDevice):
    """Wind or sun, with ``capacity_mw`` times its profile available."""

    ratings = ("capacity_mw",)

    capacity_mw: Amount
    profile: Name
    curtail_cost: Number = 0.0


class Storage(BaseDevice):
    """A battery that ends a round with at least ``final_mwh``, or else ``initial_mwh``."""

    ratings = ("power_mw", "energy_mwh")

    power_mw: Amount
    energy_mwh: Amount
    initial_mwh: Amount = 0.0
    efficiency: Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0.01, le=1)] = 1.0
    cycle_cost: Amount = 0.0
    # Left out unless it is used, like a generator's `p_min_mw`.
    final_mwh: Amount | None = Field(default=None, exclude_if=lambda mwh: mwh is None)

    @model_validator(mode="after")
    def _within_range(self) -> Self:
        for key, mwh in (("initial_mwh", self.initial_mwh), ("final_mwh", self.final_mwh or 0)):
            if mwh > self.energy_mwh:
                raise ValueError(f"{key} ({mwh:g}) is above energy_mwh ({self.energy_mwh:g})")
        return self


Device = Generator | Renewable | Storage
DerKind = Literal["generator", "renewable", "storage"]
# Each kind by the name of its table in a DSO's file. The two lines above are in the same order.
KINDS: dict[type[Device], DerKind] = dict(zip(get_args(Device), get_args(DerKind), strict=True))


class DeviceTables(Section):
    """The devices in a DSO's file."""

    generator: tuple[Generator, ...] = ()
    renewable: tuple[Renewable, ...] = ()
    storage: tuple[Storage, ...] = ()

    @property
    def devices(self) -> tuple[Device, ...]:
        """Those of every kind. No two share an id."""
        return tuple(device for table in KINDS.values() for device in getattr(self, table))
