"""A PSS/E file's records. Sections and fields have the names that RAWX gives them."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

from tieline.errors import InputError
from tieline.grid.problems import quoted

VERSIONS = range(30, 36)
TITLES = {
    "caseid": "case identification",
    "bus": "bus",
    "load": "load",
    "fixshunt": "fixed shunt",
    "generator": "generator",
    "acline": "branch",
    "sysswd": "system switching device",
    "transformer": "transformer",
    "area": "area",
    "twotermdc": "two-terminal DC line",
    "vscdc": "VSC DC line",
    "impcor": "impedance correction",
    "ntermdc": "multi-terminal DC line",
    "ntermdcconv": "multi-terminal DC converter",
    "ntermdcbus": "multi-terminal DC bus",
    "ntermdclink": "multi-terminal DC link",
    "msline": "multi-section line",
    "zone": "zone",
    "iatrans": "inter-area transfer",
    "owner": "owner",
    "facts": "FACTS device",
    "swshunt": "switched shunt",
    "gne": "GNE device",
    "indmach": "induction machine",
    "sub": "substation",
    "subnode": "substation node",
    "subswd": "substation switching device",
    "subterm": "substation terminal",
}
_LARGEST = 1e15


@dataclass(eq=False, slots=True)
class Record:
    """`fields` has only those that are given. One that is left out has PSS/E's default."""

    file: Path
    section: str
    place: str
    fields: dict[str, str]

    def text(self, name: str, default: str = "") -> str:
        return self.fields.get(name, "").strip() or default

    def number(self, name: str, default: float | None = None) -> float:
        if not (text := self.text(name)):
            if default is None:
                raise self.fault(f"{name.upper()} is missing")
            return default
        try:
            value = float(text.lower().replace("d", "e").replace("_", "?"))  # Fortran has 1.0D-3.
        except ValueError:
            value = math.nan
        if not abs(value) < _LARGEST:
            raise self.fault(f"{name.upper()} is {quoted(text)}, which is not a number in range")
        return value

    def limit(self, name: str, unlimited: float) -> float:
        """Java programs write their largest float for a limit that is not given."""
        return unlimited if self.text(name).endswith("E308") else self.number(name, unlimited)

    def whole(self, name: str, default: int | None = None) -> int:
        if (value := self.number(name, default)) % 1:
            raise self.fault(f"{name.upper()} is {value:g}, which is not a whole number")
        return int(value)

    def code(self, name: str, default: int, known: range) -> int:
        if (value := self.whole(name, default)) not in known:
            raise self.fault(f"{name.upper()} is {value}, not {known[0]} to {known[-1]}")
        return value

    def positive(self, name: str, default: float | None = None) -> float:
        if (value := self.number(name, default)) <= 1 / _LARGEST:
            raise self.fault(f"{name.upper()} is {value:g}, but must be above 0")
        return value

    def bus(self, name: str = "ibus", default: int | None = None) -> int:
        """A minus sign only marks the end at which a branch is metered."""
        return abs(self.whole(name, default))

    @property
    def is_on(self) -> bool:
        return self.code("stat", 1, range(2)) == 1

    def fault(self, cause: str) -> InputError:
        name = f" {quoted(self.text('name'))}" if self.text("name") else ""
        return InputError.at(self.file, f"{self.place}, {TITLES[self.section]}{name}", cause)


@dataclass
class Records:
    """A whole file. `notes` say what was assumed in finding its sections."""

    case: Record
    version: int
    sections: defaultdict[str, list[Record]] = field(default_factory=lambda: defaultdict(list))
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.version not in VERSIONS:
            raise self.case.fault(
                f"the file has version {self.version}; save it from PSS/E as one of "
                f"{VERSIONS[0]} to {VERSIONS[-1]}"
            )
        if self.case.whole("ic", 0):
            raise self.case.fault(
                "IC is not 0, so the file only changes a case; save the whole one"
            )

    def __getitem__(self, section: str) -> list[Record]:
        return self.sections[section]
