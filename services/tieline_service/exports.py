"""CSV downloads."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence

from fastapi import Response

from tieline.protocol import Horizon

FORMULA_START = re.compile(r"(?:^|(?<=;))(?=\s*[=+@-]|[\t\r])")


class Csv(Response):
    media_type = "text/csv"


def period_rows(
    horizon: Horizon, names: Sequence[object], *series: Sequence[object] | None
) -> Iterator[tuple[object, ...]]:
    """For each period: its number from 1, its start, the names, and each series' value."""
    for t in range(horizon.periods):
        start = horizon.span.start_of(t)
        yield t + 1, start.isoformat(), *names, *(one[t] if one else None for one in series)


def csv_file(name: str, rows: Iterable[Sequence[object]]) -> Csv:
    """A download in which no text can run as a spreadsheet formula. The first row is the header."""
    text = io.StringIO()
    csv.writer(text).writerows(map(_inert, row) for row in rows)
    return Csv(text.getvalue(), 200, {"Content-Disposition": f'attachment; filename="{name}.csv"'})


def _inert(cell: object) -> object:
    """A spreadsheet may split on semicolons, so what follows one is guarded like a cell."""
    return FORMULA_START.sub("'", cell) if isinstance(cell, str) else cell
