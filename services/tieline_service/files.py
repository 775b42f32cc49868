"""Files and folders that only their owner may read."""

import os
import tempfile
from pathlib import Path

from tieline.errors import InputError


def private_folder(folder: Path) -> Path:
    """Create a folder with mode 700, unless it is there already."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError.at(folder, None, f"cannot create the folder: {error.strerror}") from None
    return folder


def write_private(file: Path, text: str) -> None:
    """Replace a file in one step, with mode 600, so that no reader sees half of it."""
    folder = private_folder(file.parent)
    try:
        with tempfile.NamedTemporaryFile("w", encoding="utf-8", dir=folder, delete=False) as draft:
            draft.write(text)
            draft.flush()
            os.fsync(draft.fileno())
        Path(draft.name).replace(file)
    except OSError as error:
        raise InputError.at(file, None, f"cannot be written: {error.strerror}") from None
