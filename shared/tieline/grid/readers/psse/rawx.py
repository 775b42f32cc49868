"""Reads the records of a RAWX file, which is RAW as JSON with named fields."""

import json
from pathlib import Path
from typing import Any

from tieline.errors import InputError
from tieline.grid.problems import quoted
from tieline.grid.readers.psse.records import TITLES, VERSIONS, Record, Records

_SETTINGS = ("general", "gauss", "newton", "adjust", "tysl", "solver", "rating")
_OTHER_NAMES = {"iatransfer": "iatrans"}


def parse_rawx(path: Path, text: str) -> Records:
    try:
        tables = json.loads(text, strict=False)["network"]
        rows = {_OTHER_NAMES.get(name, name): _rows(table) for name, table in tables.items()}
        case = Record(path, "caseid", "caseid", rows.pop("caseid")[0])
    except json.JSONDecodeError as error:
        raise InputError.at(path, f"line {error.lineno}", f"is not JSON: {error.msg}") from None
    except (LookupError, TypeError, AttributeError, ValueError, RecursionError):
        cause = "is not RAWX, whose 'network' has 'caseid' and tables of 'fields' and 'data'"
        raise InputError.at(path, None, cause) from None
    records = Records(case, case.whole("rev", VERSIONS[-1]))
    for name, found in rows.items():
        if name in TITLES:
            records[name].extend(
                Record(path, name, f"{name} row {k}", row) for k, row in enumerate(found, 1)
            )
        elif found and name not in _SETTINGS:
            raise InputError.at(path, quoted(name), "Tieline does not know this table; remove it")
    return records


def _rows(table: dict[str, Any]) -> list[dict[str, str]]:
    """A table of one record has its values directly under `data`."""
    names, data = [name.lower() for name in table["fields"]], table.get("data") or []
    rows = data if all(isinstance(row, list) for row in data) else [data]
    return [
        {name: str(value) for name, value in zip(names, row, strict=False) if value is not None}
        for row in rows
    ]
