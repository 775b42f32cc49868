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
    with naming_failure(file, "written"), private_draft(file) as draft:
        draft.write_text(text, encoding="utf-8")


@contextmanager
def private_draft(file: Path) -> Iterator[Path]:
    """An empty file of mode 600, which replaces `file` on the disk if the block succeeds."""
    folder = private_folder(file.parent)
    descriptor, name = tempfile.mkstemp(dir=folder)
    try:
        with os.fdopen(descriptor, "wb"):
            yield Path(name)
            os.fsync(descriptor)
        Path(name).replace(file)
        _sync(folder)
    finally:
        Path(name).unlink(missing_ok=True)


def _sync(folder: Path) -> None:
    """Put a folder's list of files on the disk, where the system allows that."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
