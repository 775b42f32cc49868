"""The times in an operator's file, in any spelling that profiles accept."""

from collections.abc import Iterator
from datetime import datetime, time, timedelta
from typing import Any

from tieline.grid.problems import Problems, quoted
from tieline.grid.readers.times import UNDATED, depends_on_order, parse_time
from tieline.grid.readers.toml import Document, key_place

_KEYS = ("start", "end", "first_period")
Location = tuple[str | int, ...]


def read_times(document: Document, problems: Problems) -> None:
    """Replace each text that is a time. One that is none is left for the file's model to refuse."""
    order = document.get("date_order")
    for location, table in _tables(document, ()):
        for key in _KEYS:
            if not isinstance(table.get(key), str | int | float):
                continue
            text = str(table[key])
            day_first, month_first = parse_time(text, "day-first"), parse_time(text, "month-first")
            is_ambiguous = (
                depends_on_order(text) and day_first and month_first not in (None, day_first)
            )
            if is_ambiguous and not order:
                problems.add(
                    key_place(document, (*location, key)),
                    f"{quoted(text)} may start with the day or the month; write "
                    f'{day_first:%Y-%m-%dT%H:%M:%S}, or set date_order = "day-first" or '
                    '"month-first"',
                )
            meant = {"day-first": day_first, "month-first": month_first}.get(
                str(order), day_first or month_first
            )
            if meant:
                table[key] = meant if "2000" in text else _of_day_if_undated(meant)


def _tables(value: Any, location: Location) -> Iterator[tuple[Location, dict[str, Any]]]:
    if isinstance(value, list):
        for k, item in enumerate(value):
            yield from _tables(item, (*location, k))
    elif isinstance(value, dict) and location != ("profile_base",):
        yield location, value
        for key, item in value.items():
            yield from _tables(item, (*location, key))


def _of_day_if_undated(moment: datetime) -> datetime | time:
    is_undated = UNDATED <= moment.replace(tzinfo=None) <= UNDATED + timedelta(days=1)
    return moment.timetz() if is_undated else moment
