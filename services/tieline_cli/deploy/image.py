"""The sources that the image is built from, taken from a clone or from the installed package."""

import shutil
from collections.abc import Iterator
from importlib.metadata import distribution
from pathlib import Path

from tieline_cli.deploy.output import MARK, require_ours, write
from tieline_service.files import naming_failure

_SERVICES = ("service", "dso", "tso", "federation", "cli")
_PACKAGES = ("shared/tieline", *(f"services/tieline_{name}" for name in _SERVICES))
_BESIDE = ("LICENSE", "README.md", "pyproject.toml", "requirements.txt", "deploy")
_LEFT_OUT = {"__pycache__", "cases"}
_INSTALLED = Path(__file__).resolve().parents[2]


def is_clone(folder: Path) -> bool:
    return all((folder / name).exists() for name in (*_PACKAGES, *_BESIDE))


def sources() -> Path:
    """The folder with the files beside the code. A wheel carries them in its metadata."""
    if is_clone(_INSTALLED.parent):
        return _INSTALLED.parent
    listed = distribution("tieline").files or ()
    found = next(file for file in listed if file.match("extra_metadata/pyproject.toml"))
    return Path(found.locate()).parent


def write_sources(folder: Path) -> None:
    """Laid out as in a clone, and without any case."""
    beside = sources()
    origins = {name: beside / name for name in _BESIDE}
    origins |= {
        name: beside / name if is_clone(beside) else _INSTALLED / Path(name).name
        for name in _PACKAGES
    }
    require_ours(folder / ".dockerignore", [folder])
    write(folder / ".dockerignore", f"{MARK}`, which replaces this folder's code.\n")
    with naming_failure(folder, "written"):
        for package in filter(Path.exists, (folder / name for name in _PACKAGES)):
            shutil.rmtree(package)  # It may hold modules that this release has dropped.
    for name, origin in origins.items():
        for file in _files_in(origin):
            write(folder / name / file.relative_to(origin), file.read_bytes())


def _files_in(path: Path) -> Iterator[Path]:
    if path.is_file():
        yield path
    elif path.name not in _LEFT_OUT:
        for inside in path.iterdir():
            yield from _files_in(inside)
