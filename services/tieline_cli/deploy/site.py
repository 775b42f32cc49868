"""A case's operators as containers: their names, and the files that each may see."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from tieline.errors import InputError
from tieline.grid import DsoCase, TsoCase, load_federation
from tieline.grid.case.config import PhysicsName
from tieline.grid.readers import opendss
from tieline.grid.readers.powsybl import SUFFIXES
from tieline.grid.readers.toml import named_file
from tieline_cli.deploy.output import digest
from tieline_cli.scaffold.files import relative_places

# At least 1.7 times the peaks in docs/benchmarks.md, which for a DSO is that of compiling.
JOB_MB, DSO_MB, TSO_MB, TSO_MB_FOR_EACH_DSO = 512, 1024, 1024, 8
_JOBS = ("tokens", "first-round")
_LONGEST_NAME = 48  # A host name or a namespace has up to 63 characters, with its prefix.


@dataclass(frozen=True)
class Container:
    side: Literal["tso", "dso"]
    id: str  # `tso` for the TSO, whatever its file says
    name: str  # as a host
    files: dict[str, Path]  # by their place under the case's folder; its own file comes first
    memory_mb: int

    @property
    def file(self) -> str:
        return next(iter(self.files))

    @property
    def digest(self) -> str:
        """Of its files. A service reads them only at its start, so a change must restart it."""
        return digest({place: file.read_bytes() for place, file in self.files.items()})


@dataclass(frozen=True)
class Site:
    name: str
    tso: Container
    dsos: list[Container]
    physics: PhysicsName | None
    image: str  # with a tag only if the user gave one

    @classmethod
    def of(cls, folder: Path, physics: PhysicsName | None, image: str | None) -> "Site":
        case, taken = load_federation(folder), {"tso", *_JOBS}
        memory_mb = TSO_MB + TSO_MB_FOR_EACH_DSO * len(case.dsos)
        tso = Container("tso", "tso", "tso", _files(case.tso), memory_mb)
        dsos = [
            Container("dso", dso.config.id, _claim(dso.config.id, taken), _files(dso), DSO_MB)
            for dso in case.dsos
        ]
        name = _label(folder.resolve().name) or "case"
        # No registry can ever have this host, so the image cannot be taken for a stranger's.
        return cls(name, tso, dsos, physics, image or f"tieline.invalid/{name}")

    @property
    def operators(self) -> list[Container]:
        return [self.tso, *self.dsos]

    @property
    def has_fixed_tag(self) -> bool:
        return ":" in self.image.rpartition("/")[2]

    def tagged_image(self, source_digest: str) -> str:
        return self.image if self.has_fixed_tag else f"{self.image}:{source_digest}"

    @property
    def extras(self) -> str:
        """What the image needs besides Tieline itself."""
        suffixes = {file.suffix.lower() for one in self.operators for file in one.files.values()}
        needs = {"opendss": {opendss.SUFFIX}, "powsybl": set(SUFFIXES)}
        return ",".join(extra for extra, its in needs.items() if suffixes & its)


def _label(text: str) -> str:
    return re.sub("[^a-z0-9]+", "-", text.lower())[:_LONGEST_NAME].strip("-")


def _claim(dso: str, taken: set[str]) -> str:
    """A host name like the id. One that starts with a digit could be read as an address."""
    name = base = label if (label := _label(dso))[0].isalpha() else f"dso-{label}"
    count = 1
    while name in taken:
        name = f"{base}-{(count := count + 1)}"
    taken.add(name)
    return name


def _files(case: TsoCase | DsoCase) -> dict[str, Path]:
    """They keep their places relative to each other, so the operator's file needs no change."""
    assert case.file
    file, named = case.file.absolute(), case.config.model_dump(include={"network", "profiles"})
    sources = [file]
    for key in ("network", "profiles"):
        if Path(named[key].replace("\\", "/")).is_absolute():
            cause = "a container cannot follow this path; give it relative to this file"
            raise InputError.at(case.file, key, cause)
        sources += filter(None, [named_file(file, named, key)])
    others = [
        other
        for source in sources[1:]
        if source.suffix.lower() == opendss.SUFFIX
        for other in opendss.named_files(source)
    ]
    return relative_places([*sources, *others])
