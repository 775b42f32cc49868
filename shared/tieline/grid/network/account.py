"""What a network's file holds, beside what was read from it."""

from collections import Counter
from typing import NamedTuple


class SectionCount(NamedTuple):
    """The records of one section or table. A note names those in service that are not modelled."""

    name: str
    records: int
    in_service: int
    modelled: int


class Totals(NamedTuple):
    """The load and the generation in service, at 1 pu."""

    load_mw: float
    generation_mw: float


class Mismatch(NamedTuple):
    """How far a file's voltages are from solving the network, where they are furthest.

    ``is_far`` allows for the file's rounding. ``total_mva`` is the sum over all buses.
    """

    mw: float
    mw_bus: int
    mvar: float
    mvar_bus: int
    total_mva: float
    is_far: bool


class FileAccount(NamedTuple):
    """``in_file`` is summed from the records alone, and ``read`` from the network."""

    sections: tuple[SectionCount, ...]
    in_file: Totals
    read: Totals
    mismatch: Mismatch | None


class Ledger:
    """Counts a file's records as a reader meets them."""

    def __init__(self) -> None:
        self._records, self._in_service, self._modelled = (
            Counter[str](),
            Counter[str](),
            Counter[str](),
        )

    def enter(self, section: str, *, in_service: bool = True, modelled: bool = True) -> None:
        self._records[section] += 1
        self._in_service[section] += in_service
        self._modelled[section] += in_service and modelled

    def sections(self) -> tuple[SectionCount, ...]:
        return tuple(
            SectionCount(name, records, self._in_service[name], self._modelled[name])
            for name, records in self._records.items()
        )
