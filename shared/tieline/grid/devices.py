"""The devices that operators dispatch. A DSO's file and a DER's bid share these models."""

from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from tieline.grid.span import Moment, seconds_between
from tieline.grid.windows import Calendar

# Far above any real power or price, and far below what a solver takes for infinity.
LARGEST = 1e9
MAX_WINDOWS = 2000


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


def unless_used(default: Any) -> Any:
    """A key that is written only if it is used, since clients of the first release refuse it."""
    return Field(default=default, exclude_if=lambda value: value == default)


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

    def on(self, calendar: Calendar) -> Self:
        """With any times of its own on an operator's clock."""
        return self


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
    p_min_mw: Number = unless_used(0.0)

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


class Inverter(BaseDevice):
    """It gives or takes up to ``q_max_mvar``, within an apparent power of ``rating_mva``."""

    q_max_mvar: Amount = unless_used(0.0)
    rating_mva: Positive | None = unless_used(None)


class Renewable(Inverter):
    """Wind or sun, with ``capacity_mw`` times its profile available."""

    ratings = ("capacity_mw", "q_max_mvar")

    capacity_mw: Amount
    profile: Name
    curtail_cost: Number = 0.0


class Store(BaseDevice):
    """It ends a round with at least ``final_mwh``, or else ``initial_mwh``.

    That target gives way to firm load, and to any price above ``miss_cost`` USD/MWh.
    """

    energy_mwh: Amount
    initial_mwh: Amount = 0.0
    final_mwh: Amount | None = unless_used(None)
    miss_cost: Positive | None = unless_used(None)

    @property
    def target_mwh(self) -> float:
        """The least that it ends with."""
        return self.initial_mwh if self.final_mwh is None else self.final_mwh

    @model_validator(mode="after")
    def _within_range(self) -> Self:
        for key, mwh in (("initial_mwh", self.initial_mwh), ("final_mwh", self.final_mwh or 0)):
            if mwh > self.energy_mwh:
                raise ValueError(f"{key} ({mwh:g}) is above energy_mwh ({self.energy_mwh:g})")
        return self


class Storage(Inverter, Store):
    """A battery."""

    ratings = ("power_mw", "energy_mwh", "q_max_mvar")

    power_mw: Amount
    efficiency: Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0.01, le=1)] = 1.0
    cycle_cost: Amount = 0.0


class Window(Section):
    """Energy that is to be drawn between two times."""

    start: Moment
    end: Moment
    energy_mwh: Amount

    @property
    def hours(self) -> float:
        """Its length."""
        return seconds_between(self.start, self.end) / 3600

    @model_validator(mode="after")
    def _ends_later(self) -> Self:
        if self.hours <= 0:
            raise ValueError("end must be after start; a window over midnight ends on the next day")
        return self


class FlexibleLoad(BaseDevice):
    """Draws each window's energy within it, and nothing between them, as an EV depot does.

    ``initial_mwh`` has been drawn already in the window that is open when a round starts. A
    window's energy gives way to firm load, and to any price above ``miss_cost`` USD/MWh.
    """

    ratings = ("p_max_mw",)

    p_max_mw: Amount
    windows: Annotated[tuple[Window, ...], Field(max_length=MAX_WINDOWS)]
    initial_mwh: Amount = 0.0
    miss_cost: Positive | None = unless_used(None)

    @property
    def most_mwh(self) -> float:
        """The energy of its largest window."""
        return max((window.energy_mwh for window in self.windows), default=0.0)

    def open_at(self, time: datetime) -> Window | None:
        """The window that has begun before a time, and ends after it."""
        for window in self.windows:
            if seconds_between(window.start, time) > 0 > seconds_between(window.end, time):
                return window
        return None

    def on(self, calendar: Calendar) -> Self:
        windows = [
            dict(window)
            | {
                key: calendar.local(getattr(window, key), f"windows[{k}].{key}")
                for key in ("start", "end")
            }
            for k, window in enumerate(self.windows, 1)
        ]
        return self.model_validate(dict(self) | {"windows": windows})

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        for k, window in enumerate(self.windows, 1):
            if window.energy_mwh > (most := self.p_max_mw * window.hours) * (1 + 1e-9):
                raise ValueError(
                    f"windows[{k}].energy_mwh ({window.energy_mwh:g}) cannot be met: "
                    f"{self.p_max_mw:g} MW gives {most:g} MWh in {window.hours:g} h; lower it, "
                    f"widen the window, or raise p_max_mw to {window.energy_mwh / window.hours:g}"
                )
        by_start = sorted(
            enumerate(self.windows, 1),
            key=lambda own: seconds_between(self.windows[0].start, own[1].start),
        )
        for (k, earlier), (j, later) in pairwise(by_start):
            if seconds_between(earlier.end, later.start) < 0:
                raise ValueError(
                    f"windows[{k}] and windows[{j}] overlap; join them, or give one of them a "
                    "flexible load of its own"
                )
        return self


class ThermalBuffer(Store):
    """A heat pump with a store, from which ``demand_mw`` times the profile is taken as heat.

    ``p_max_mw`` is electric, and each MWh of it gives ``cop`` of heat. Energies are heat.
    """

    ratings = ("p_max_mw", "energy_mwh")

    p_max_mw: Amount
    cop: Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0.1, le=20)] = 1.0
    demand_mw: Amount
    profile: Name
    loss_share_per_hour: Annotated[Share, Field(lt=1)] = 0.0


Device = Generator | Renewable | Storage | FlexibleLoad | ThermalBuffer
DerKind = Literal["generator", "renewable", "storage", "flexible_load", "thermal_buffer"]
# Each kind by the name of its table in a DSO's file. The two lines above are in the same order.
KINDS: dict[type[Device], DerKind] = dict(zip(get_args(Device), get_args(DerKind), strict=True))


class DeviceTables(Section):
    """The devices in a DSO's file."""

    generator: tuple[Generator, ...] = ()
    renewable: tuple[Renewable, ...] = ()
    storage: tuple[Storage, ...] = ()
    flexible_load: tuple[FlexibleLoad, ...] = ()
    thermal_buffer: tuple[ThermalBuffer, ...] = ()

    @property
    def devices(self) -> tuple[Device, ...]:
        """Those of every kind. No two share an id."""
        return tuple(device for table in KINDS.values() for device in getattr(self, table))

    def with_devices(self, devices: Sequence[Device]) -> Self:
        """With these devices in place of its own."""
        tables: dict[str, Any] = {
            name: tuple(d for d in devices if type(d) is kind) for kind, name in KINDS.items()
        }
        return self.model_copy(update=tables)
