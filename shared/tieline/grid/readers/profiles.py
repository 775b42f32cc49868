"""Profiles from a CSV file, an Excel workbook, a pandapower file or OpenDSS's load shapes."""

import re
from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from hashlib import sha256
from pathlib import Path

import numpy as np

from tieline.errors import InputError
from tieline.grid.problems import Problems, listed, quoted
from tieline.grid.readers import opendss
from tieline.grid.readers.pandapower.profiles import read_own_profiles
from tieline.grid.readers.sheet import MAX_MB, NUMBER, Row, Sheet, read_sheet
from tieline.grid.readers.text import read_bytes
from tieline.grid.readers.timeline import Clock, read_timeline
from tieline.grid.readers.times import parse_time
from tieline.grid.time.profiles import Profiles, profile_key

_PLAIN = re.compile(r"\d{1,9}(\.\d{1,20})?", re.ASCII)
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_AS_SHARES = "write shares instead, such as 0.72 for 72%"
# Operators often share one file, and a launcher reads it before the services that it forks do.
_LAST: dict[tuple[bytes, Clock], Profiles] = {}


def read_profiles(
    path: Path | str, clock: Clock | None = None, wanted: Collection[str] = ()
) -> Profiles:
    """Read the columns of a file.

    A fault in a ``wanted`` column is an error. Any other column with one is left out with a note.
    If nothing is wanted, every column that holds a number is.

    Args:
        path: A CSV file or a workbook with a column of times, or a network's file that has some.
        clock: How to read those times.
        wanted: The names of the columns that are needed.

    Raises:
        InputError: With the file, place and cause of every fault found.
    """
    path, clock = Path(path), clock or Clock()
    if path.suffix.lower() == ".json":
        return read_own_profiles(path, clock)
    if path.suffix.lower() == opendss.SUFFIX:
        return opendss.read_load_shapes(path, clock)
    data = read_bytes(path, MAX_MB)
    key = (sha256(data).digest(), clock)
    if (profiles := _LAST.get(key)) is None:
        profiles = _read(path, read_sheet(path, data, wanted), clock, wanted)
        if data.isascii() and not profiles.notes:  # Then `wanted` has made no difference.
            _LAST.clear()
            _LAST[key] = profiles
    return replace(
        profiles, columns={name: values.copy() for name, values in profiles.columns.items()}
    )


def _read(path: Path, sheet: Sheet, clock: Clock, wanted: Collection[str]) -> Profiles:
    problems, sheet = Problems(path), _without_skipped_hour(sheet, clock)
    keys = set(map(profile_key, wanted))
    with_commas = any("," in "".join(row.cells) for row in sheet.rows)
    marks = Counter(m for row in sheet.rows * with_commas for m in _decimal_marks(row, sheet))
    mark = "," if marks[","] > marks["."] else "."
    columns, unread = {}, []
    for name, column in _named_columns(sheet, problems).items():
        cells = [row.cell(column).removeprefix("'") for row in sheet.rows]
        faults = _faults(name, cells, sheet, mark)
        if not faults:
            columns[name] = np.array([float(cell.replace(",", ".")) for cell in cells])
        elif (
            profile_key(name.strip("%()[] ")) in keys
            or profile_key(name) in keys
            or (not keys and any(map(NUMBER.match, cells)) and not _are_times(cells))
        ):
            for place, cause in faults:
                problems.add(f"{place}, column {quoted(name)}", cause)
        else:
            unread.append(quoted(name))
    timeline = read_timeline(sheet.labels, [row.place for row in sheet.rows], clock, problems)
    if not columns and not problems.found:
        problems.add(sheet.header.place, "no column holds numbers")
    problems.raise_any()
    notes = [f"columns that are not all numbers are left out: {listed(unread)}"] if unread else []
    ordered = {name: values[timeline.rows] for name, values in columns.items()}
    notes = [*sheet.notes, *timeline.notes, *notes]
    return Profiles(
        timeline.starts, timeline.period_hours, ordered, tuple(notes), timeline.clock_changed_at
    )


def _without_skipped_hour(sheet: Sheet, clock: Clock) -> Sheet:
    """ENTSO-E gives empty rows for the hour that the clocks skip. Without them there is no gap."""
    is_empty = [not any(map(NUMBER.match, sheet.values(row))) for row in sheet.rows]
    if is_empty[0] or is_empty[-1] or not 0 < 3 * sum(is_empty) < len(is_empty):
        return sheet
    first = sheet.rows[is_empty.index(True)]
    rest = sheet._replace(
        rows=[row for row, empty in zip(sheet.rows, is_empty, strict=True) if not empty],
        notes=(
            *sheet.notes,
            f"the empty hour that the clocks skip, from {first.place}, is left out",
        ),
    )
    with suppress(InputError):
        read_timeline(rest.labels, [row.place for row in rest.rows], clock, problems := Problems())
        problems.raise_any()
        return rest
    return sheet


def _are_times(cells: list[str]) -> bool:
    """Such as the end of each period, or when it was published."""
    return not NUMBER.fullmatch(cells[0]) and parse_time(cells[0], "day-first") is not None


def _decimal_marks(row: Row, sheet: Sheet) -> list[str]:
    cells = sheet.values(row)
    return [mark for cell in cells for mark in ".," if mark in cell and NUMBER.fullmatch(cell)]


def _named_columns(sheet: Sheet, problems: Problems) -> dict[str, int]:
    header, columns, seen = sheet.header, {}, set()
    for row in sheet.rows:
        if len(row.cells) > len(header.cells):
            problems.add(
                row.place,
                f"has {len(row.cells)} cells, but the header has {len(header.cells)}; a decimal "
                "comma needs quotes, or semicolons between the cells",
            )
            raise problems.error()
    for column, name in enumerate(header.cells):
        if name and profile_key(name) in seen:
            problems.add(header.place, f"two columns are called {quoted(name)}")
        elif name and column not in sheet.time_columns.all:
            columns[name] = column
        seen.add(profile_key(name))
    return columns


def _faults(name: str, cells: list[str], sheet: Sheet, mark: str) -> list[tuple[str, str]]:
    faults: list[tuple[str, str]] = []
    if mark == "." and "%" not in name and all(map(_PLAIN.fullmatch, cells)):
        return faults
    for row, cell in zip(sheet.rows, cells, strict=True):
        if "%" in name or "%" in cell:
            return [(row.place, f"{quoted(cell)} is in percent; {_AS_SHARES}")]
        if not cell:
            faults.append((row.place, "the cell is empty"))
        elif len(cell) > 100 or not NUMBER.fullmatch(cell):
            faults.append((row.place, f"{quoted(cell)} is not a number"))
        elif mark not in cell and _THOUSANDS.fullmatch(cell):
            cause = f"{quoted(cell)} is ambiguous, as other cells have the decimal mark '{mark}'"
            faults.append((row.place, cause))
    return faults
