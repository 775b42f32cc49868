"""Finds the table in a CSV file or an Excel workbook: the header, and the rows below it."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import islice, pairwise
from pathlib import Path
from typing import NamedTuple

from tieline.errors import InputError
from tieline.grid.problems import listed, quoted
from tieline.grid.readers.text import decode
from tieline.grid.readers.time_columns import (
    TimeColumns,
    TimeLabels,
    is_time_name,
    time_columns,
    time_labels,
)
from tieline.grid.readers.times import parse_time
from tieline.grid.time.profiles import profile_key

MAX_MB = 20
MAX_UNPACKED_MB = 100
MAX_ROWS = 40_000
MAX_CELLS = 2_000_000
_HEADER_WITHIN = 100  # rows
_HEAD = 200_000  # characters that decide the separator
_ROW_CELLS = 5  # Even an empty row takes as long to read as this many cells.

_SEPARATORS = (",", ";", "\t", "|", " ")
# Invisible marks go, and full-width characters and the minus sign become plain ones.
_PLAIN = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"), "") | {0x2212: "-"}
_PLAIN |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}
NUMBER = re.compile(r"[-+]?(\d++([.,]\d*+)?|[.,]\d++)([eE][-+]?\d{1,2})?", re.ASCII)
_TOTAL = re.compile(r"(total|sum|average|mean|min|max|minimum|maximum):?", re.IGNORECASE)
_EXCEL_97 = b"\xd0\xcf\x11\xe0"


class Row(NamedTuple):
    """Trimmed cells, without the empty ones at the end."""

    place: str
    cells: list[str]

    def cell(self, column: int) -> str:
        """The text in a column, or "" beyond the row's end."""
        return self.cells[column] if column < len(self.cells) else ""


class Sheet(NamedTuple):
    """A table. ``offset_h`` is its times' offset from UTC, if the lines above it give that."""

    header: Row
    rows: list[Row]
    time_columns: TimeColumns
    offset_h: str = ""
    notes: tuple[str, ...] = ()

    @property
    def labels(self) -> TimeLabels:
        cells = [row.cells for row in self.rows]
        return time_labels(self.time_columns, self.header.cells, cells, self.offset_h)

    def values(self, row: Row) -> list[str]:
        """The cells of a row that are not its time."""
        return [cell for k, cell in enumerate(row.cells) if k not in self.time_columns.all]


def read_sheet(path: Path, data: bytes, wanted: Collection[str]) -> Sheet:
    """The table of a file. ``wanted`` names columns, to choose a code page or a worksheet."""
    if data.startswith(_EXCEL_97):
        raise InputError.at(path, None, "is an .xls or a protected workbook; save it as .xlsx")
    if data.startswith(b"PK\x03\x04"):
        sheet = _from_workbook(path, data, wanted)
    else:
        sheet = _from_text(path, decode(path, data, wanted).content)
    if sheet is None:
        cause = "needs a header with a 'time' column and one for each profile, above rows of values"
        raise InputError.at(path, None, cause)
    return sheet


def _from_text(path: Path, text: str) -> Sheet | None:
    def width(separator: str) -> int:
        try:
            sheet = _find(list(islice(_split(path, text[:_HEAD], separator), _HEADER_WITHIN)))
        except InputError:
            return 0
        # Spaces also stand inside names and times, so they are the last resort.
        return 0 if sheet is None else 1 if separator == " " else len(sheet.header.cells)

    return _find(list(_split(path, text, max(_SEPARATORS, key=width))))


def _split(path: Path, text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        yield from _rows(path, ((f"line {reader.line_num}", cells) for cells in reader))
    except csv.Error as error:
        raise InputError.at(path, f"line {reader.line_num}", f"is not CSV: {error}") from None


def _from_workbook(path: Path, data: bytes, wanted: Collection[str]) -> Sheet | None:
    try:
        sheets = {title: sheet for title, rows in _worksheets(path, data) if (sheet := _find(rows))}
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails in zipfile, zlib, XML or openpyxl.
        raise InputError.at(path, None, f"is not an Excel workbook: {quoted(error)}") from None
    keys = set(map(profile_key, wanted))
    fitting = [t for t, s in sheets.items() if keys <= set(map(profile_key, s.header.cells))]
    if len(fitting) > 1:
        titles = listed([quoted(title) for title in fitting])
        raise InputError.at(path, None, f"has profiles on several sheets ({titles}); keep one")
    return sheets[fitting[0]] if fitting else next(iter(sheets.values()), None)


def _worksheets(path: Path, data: bytes) -> list[tuple[str, list[Row]]]:
    import openpyxl  # Slow to import, and most cases have no workbook.

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_MB * 10**6:
            cause = f"unpacks to more than the limit of {MAX_UNPACKED_MB} MB"
            raise InputError.at(path, None, cause)
    found = []
    with warnings.catch_warnings(action="ignore"):  # They are about styles and extensions.
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        for sheet in book.worksheets:
            if sheet.sheet_state == "visible":
                sheet.reset_dimensions()
                values = enumerate(sheet.iter_rows(values_only=True), 1)
                rows = ((f"sheet {quoted(sheet.title)}, row {n}", cells) for n, cells in values)
                found.append((sheet.title, list(_rows(path, rows))))
    return found


def _rows(path: Path, raw: Iterable[tuple[str, Sequence[object]]]) -> Iterator[Row]:
    """The rows that hold something other than a comment."""
    rows = size = 0
    for place, values in raw:
        size += len(values) + _ROW_CELLS
        if rows >= MAX_ROWS or size > MAX_CELLS:
            cause = f"has more than the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells"
            raise InputError.at(path, None, cause)
        cells = ["" if v is None else str(v).translate(_PLAIN).strip() for v in values]
        while cells and not cells[-1]:
            cells.pop()
        rows += bool(cells)
        if cells and not cells[0].startswith(("# ", "```")):
            yield Row(place, cells)


def _find(rows: list[Row]) -> Sheet | None:
    """The table under the first row that names the time and has a time below it."""
    for at, (header, below) in enumerate(pairwise(rows[:_HEADER_WITHIN])):
        columns = time_columns(header.cells, below.cells)
        has_values = columns and len(columns.all) < len(header.cells)
        if columns and has_values and _has_times(rows[at + 1 : at + 3], columns.all[-1]):
            return _trimmed(Sheet(header, rows[at + 1 :], columns, _stated_offset_h(rows[:at])))
    return None


def _stated_offset_h(above: list[Row]) -> str:
    """NSRDB and SAM give the zone of their times in a table of two rows above the header."""
    for names, values in pairwise(above):
        if "time zone" in (keys := [profile_key(cell[:100]) for cell in names.cells]):
            return values.cell(keys.index("time zone"))
    return ""


def _trimmed(sheet: Sheet) -> Sheet:
    """The sheet without a row of units at its top, or rows of totals or a legend at its bottom."""
    rows, time_column, notes = sheet.rows, sheet.time_columns.all[0], []
    if not re.search(r"[\d%]", "".join(rows[0].cells)):
        notes.append(f"{rows[0].place} has no numbers, and is left out")
        rows = rows[1:]
    legend = None
    while len(rows) > 1 and _is_prose(rows[-1]):
        legend = rows.pop()
    if legend:
        notes.append(f"the text from {legend.place} on is left out")
    while len(rows) > 1 and _TOTAL.fullmatch(rows[-1].cell(time_column)):
        notes.append(f"{rows.pop().place} sums up the others, and is left out")
    return sheet._replace(rows=rows, notes=tuple(notes))


def _is_prose(row: Row) -> bool:
    """Whether it starts with words that are no time, and has no cell with a number."""
    first = next(filter(None, row.cells))
    has_number = any(NUMBER.fullmatch(cell[:100]) for cell in row.cells)
    return not has_number and not first[0].isdigit() and parse_time(first, "day-first") is None


def _has_times(rows: list[Row], column: int) -> bool:
    """Whether a table starts here, perhaps after a row of units, and no other header follows."""
    if is_time_name(rows[0].cell(column)):
        return False
    return any(re.search(r"\d", row.cell(column)) for row in rows)
