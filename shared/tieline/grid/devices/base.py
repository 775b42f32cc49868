"""What all kinds of device share, and the types of the keys in an operator's file."""

from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from tieline.grid.network.unbalanced import PHASES, Connection
from tieline.grid.time.span import Span
from tieline.grid.time.windows import Calendar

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


def _number_or_name(bus: Any) -> Any:
    """One message for both, where a union would give two."""
    if isinstance(bus, str) or (type(bus) is int and 0 <= bus <= 2**53):
        return bus
    raise ValueError("must be a whole number from 0, or a name in quotes")


def _numbered_phases(given: Any) -> Any:
    listed = given if isinstance(given, str | list | tuple) else [given]
    spellings = {str(name): phase for phase in PHASES for name in (phase, "abc"[phase - 1])}
    phases = [spellings.get(str(phase).lower()) for phase in listed]
    if not phases or None in phases or len(set(phases)) < len(phases):
        raise ValueError(
            "must list some of the phases 1, 2 and 3, each once, such as [1] or [2, 3]"
        )
    return phases


Bus = Annotated[BusNumber | Name, BeforeValidator(_number_or_name)]
Phases = Annotated[tuple[Literal[1, 2, 3], ...], BeforeValidator(_numbered_phases)]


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
    """What every kind has. A key called ``profile`` names a column of the profiles.

    On an unbalanced feeder its power is shared equally by its ``phases``, which by default are all
    of its bus's. Its ``connection`` is wye unless it is given.

    Attributes:
        table: The kind's table in a DSO's file, which is also the name of its two modules.
        bid_keys: The keys that a DER may bid.
        ratings: Those that its own bid may not raise. The first is its power.
    """

    table: ClassVar[str]
    bid_keys: ClassVar[tuple[str, ...]]
    ratings: ClassVar[tuple[str, ...]]

    id: Name
    bus: Bus
    phases: Phases | None = unless_used(None)
    connection: Connection | None = unless_used(None)

    def on(self, calendar: Calendar) -> Self:
        """With any times of its own on an operator's clock."""
        return self

    def over(self, calendar: Calendar, span: Span) -> Self:
        """With dates for anything that it repeats each day, around some periods."""
        return self

    def notes(self, data: Span) -> list[str]:
        """What its operator should know, whose profiles cover these periods."""
        return []


Blocks = Annotated[
    tuple[tuple[Number, Number], ...], Field(min_length=1, max_length=100), AfterValidator(_convex)
]


class Inverter(BaseDevice):
    """It gives or takes up to ``q_max_mvar``, within an apparent power of ``rating_mva``."""

    q_max_mvar: Amount = unless_used(0.0)
    rating_mva: Positive | None = unless_used(None)


class EnergyStore(BaseDevice):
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
