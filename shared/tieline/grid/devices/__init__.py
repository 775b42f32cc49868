"""The registry of the kinds of device. A DSO's file and a DER's bid share their models."""

from collections.abc import Sequence
from functools import reduce
from importlib import import_module
from operator import or_
from types import GenericAlias
from typing import TYPE_CHECKING, Any, Literal, Self, TypeVar, cast

from pydantic import create_model

from tieline.grid.devices.base import BaseDevice, Section
from tieline.grid.devices.flexible_load import DailyWindow, FlexibleLoad, Window
from tieline.grid.devices.generator import Generator
from tieline.grid.devices.renewable import Renewable
from tieline.grid.devices.storage import Storage
from tieline.grid.devices.thermal_buffer import ThermalBuffer

__all__ = [
    "KINDS",
    "TABLES",
    "DailyWindow",
    "DerKind",
    "Device",
    "DeviceTables",
    "FlexibleLoad",
    "Generator",
    "Renewable",
    "Storage",
    "ThermalBuffer",
    "Window",
    "class_in",
]

# Each has a module here for its keys, and one in `tieline_dso.model.devices` for its model.
TABLES = (
    "generator",
    "renewable",
    "storage",
    "flexible_load",
    "thermal_buffer",
)

D = TypeVar("D", bound=BaseDevice)


def class_in(package: str, table: str) -> Any:
    """The class for a table, from the module of that name."""
    module = import_module(f"{package}.{table}")
    classes = (value for value in vars(module).values() if isinstance(value, type))
    return next(c for c in classes if c.__module__ == module.__name__ and hasattr(c, "table"))


KINDS: "dict[type[Device], DerKind]" = {
    class_in(__name__, table): cast("DerKind", table) for table in TABLES
}

if TYPE_CHECKING:  # A type checker cannot read the registry. A new kind need not be named here.
    Device = Generator | Renewable | Storage | FlexibleLoad | ThermalBuffer
    DerKind = Literal["generator", "renewable", "storage", "flexible_load", "thermal_buffer"]

    class _Tables(Section):
        generator: tuple[Generator, ...] = ()
        renewable: tuple[Renewable, ...] = ()
        storage: tuple[Storage, ...] = ()
        flexible_load: tuple[FlexibleLoad, ...] = ()
        thermal_buffer: tuple[ThermalBuffer, ...] = ()

else:
    Device, DerKind = reduce(or_, KINDS), Literal[TABLES]
    _fields = {table: (GenericAlias(tuple, (kind, ...)), ()) for kind, table in KINDS.items()}
    _Tables = create_model("_Tables", __base__=Section, **_fields)


class DeviceTables(_Tables):
    """The devices in a DSO's file."""

    @property
    def devices(self) -> tuple[Device, ...]:
        """Those of every kind. No two share an id."""
        return tuple(device for table in TABLES for device in getattr(self, table))

    def of_kind(self, kind: type[D]) -> tuple[D, ...]:
        """Those of one kind."""
        return tuple(getattr(self, kind.table))

    def with_devices(self, devices: Sequence[Device]) -> Self:
        """With these devices in place of its own."""
        tables = {table: tuple(d for d in devices if d.table == table) for table in TABLES}
        return self.model_copy(update=tables)
