"""The sources that the image is built from, taken from a clone or from the installed package."""

import shutil
from collections.abc import Iterator
from importlib.metadata import distribution
from pathlib import Path

from tieline_cli.deploy.output import MARK, digest, require_ours, write
from tieline_service.files import naming_failure

_SERVICES = ("service", "dso", "tso", "federation", "cli")
_PACKAGES = ("shared/tieline", *(f"services/tieline_{name}" for name in _SERVICES))
_BESIDE = ("LICENSE", "README.md", "pyproject.toml", "requirements.txt", "deploy")
_PROSE = ("LICENSE", "README.md")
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


def source_files(clone: Path | None = None) -> dict[str, Path]:
    """By their places in a clone, and without any case. By default they are this program's own."""
    beside = clone or sources()
    origins = {name: beside / name for name in _BESIDE}
    origins |= {
        name: beside / name if is_clone(beside) else _INSTALLED / Path(name).name
        for name in _PACKAGES
    }
    return {
        Path(name, file.relative_to(origin)).as_posix(): file
        for name, origin in origins.items()
        for file in _files_in(origin)
    }


def source_digest(clone: Path | None, *build_arguments: str) -> str:
    """It changes whenever the image would behave differently."""
    files = source_files(clone).items()
    contents = {place: file.read_bytes() for place, file in files if place not in _PROSE}
    return digest(contents | {"": " ".join(build_arguments).encode()})


def write_sources(folder: Path) -> None:
    contents = {place: file.read_bytes() for place, file in source_files().items()}
    require_ours(folder / ".dockerignore", [folder])
    write(folder / ".dockerignore", f"{MARK}`, which replaces this folder's code.\n")
    with naming_failure(folder, "written"):
        for package in filter(Path.exists, (folder / name for name in _PACKAGES)):
            shutil.rmtree(package)  # It may hold modules that this release has dropped.
    for place, content in contents.items():
        write(folder / place, content)


def _files_in(path: Path) -> Iterator[Path]:
    if path.is_file():
        yield path
    elif path.name not in _LEFT_OUT:
        for inside in path.iterdir():
            yield from _files_in(inside)
