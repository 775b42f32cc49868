"""``tieline backup``: a copy of an operator's store, while its service runs."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from tieline.errors import InputError
from tieline_service.files import naming_failure, private_draft

_STORES = ("tso.sqlite", "dso.sqlite")


def command(
    state: Annotated[Path, typer.Argument(help="The operator's state folder, or its store.")],
    copy: Annotated[Path, typer.Argument(help="The new file, which only you may read.")],
) -> None:
    """Copy an operator's store as it is at one moment. Its service may be running."""
    store = _store_in(state)
    if os.path.lexists(copy):
        raise InputError.at(copy, None, "exists already; choose another name")
    try:
        with (
            naming_failure(copy, "written"),
            private_draft(copy) as draft,
            closing(sqlite3.connect(f"{store.resolve().as_uri()}?mode=ro", uri=True)) as source,
            closing(sqlite3.connect(draft)) as target,
        ):
            source.backup(target)
            target.execute("PRAGMA journal_mode = DELETE")  # so that it is one file
    except sqlite3.Error as error:
        raise InputError.at(store, None, f"cannot be copied: {error}") from None
    print(f"Wrote {copy}. To restore it, stop the service and make it the only {store.name}* file.")


def _store_in(state: Path) -> Path:
    with naming_failure(state, "read"):
        found = [file for file in (state, *(state / name for name in _STORES)) if file.is_file()]
    if len(found) != 1:
        raise InputError.at(state, None, f"needs exactly one of {' and '.join(_STORES)}")
    return found[0]
