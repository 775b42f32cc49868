"""Files and folders that only their owner may read."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

from tieline.errors import InputError


@contextmanager
def naming_failure(path: Path, verb: Literal["created", "read", "written"]) -> Iterator[Path]:
    """Turn the system's refusal of a path into an error that names it."""
    try:
        yield path
    except OSError as error:
        raise InputError.at(path, None, f"cannot be {verb}: {error.strerror}") from None
    except UnicodeError:
        raise InputError.at(path, None, f"cannot be {verb} as UTF-8 text") from None


def private_folder(folder: Path) -> Path:
    """Create a folder with mode 700, unless it is there already."""
    with naming_failure(folder, "created"):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder


def write_private(file: Path, text: str) -> None:
    """Replace a file in one step, with mode 600, so that no reader sees half of it."""
    folder = private_folder(file.parent)
    with naming_failure(file, "written"):
        with tempfile.NamedTemporaryFile("w", encoding="utf-8", dir=folder, delete=False) as draft:
            draft.write(text)
            draft.flush()
            os.fsync(draft.fileno())
        Path(draft.name).replace(file)
        _sync(folder)


def _sync(folder: Path) -> None:
    """Put a folder's list of files on the disk, where the system allows that."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
