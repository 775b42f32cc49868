"""Unpacks the tables in a pandapower file."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from math import isnan
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from tieline.errors import InputError
from tieline.grid.problems import Problems, quoted
from tieline.grid.readers.pandapower.elements import Element
from tieline.grid.readers.text import read_text

MAX_MB = 100

Row = TypeVar("Row", bound=Element)


class Tables:
    """A file's tables. Those that nobody asked for are listed by ``unread``."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.problems = Problems(path)
        self.out_of_service: dict[str, int] = {}
        self.asked: dict[str, None] = {}
        net = self._json(None, read_text(path, MAX_MB).content)
        if isinstance(net, dict) and net.get("_class") == "pandapowerNet":
            net = self._json(None, net.get("_object"))
        if not isinstance(net, dict) or "bus" not in net:
            raise InputError.at(path, None, "is not a network saved by pandapower's to_json")
        self._net: dict[str, Any] = net

    def setting(self, name: str, default: float) -> float:
        """A positive number that holds for the whole network."""
        value = self._net.get(name, default)
        if isinstance(value, dict):  # A numpy number.
            value = self._json(name, value.get("_object"))
        if not isinstance(value, int | float) or not 1e-15 < value < 1e15:
            raise InputError.at(self.path, name, "must be a positive number")
        return float(value)

    def rows(self, table: str, model: type[Row]) -> list[Row]:
        """The rows of a table, in service or not. Those with faults are recorded instead."""
        self.asked[table] = None
        rows = []
        for record in self.records(table):
            try:
                rows.append(model.model_validate(record))
            except ValidationError as failure:
                for error in failure.errors():
                    place = f"{table} {quoted(record.get('index'))}, column {error['loc'][0]}"
                    cause = "is empty" if error["type"] == "missing" else error["msg"]
                    self.problems.add(place, cause.replace("Input should", "must"))
        if off := sum(not row.in_service for row in rows):
            self.out_of_service[table] = off
        return rows

    def profile_frame(self, name: str) -> dict[str, Sequence[Any]]:
        """The columns of a table in ``profiles``, where SimBench keeps them."""
        frames = self._net.get("profiles")
        if not isinstance(frames, dict) or name not in frames:
            return {}
        with self._as_table(place := f"profiles[{name!r}]"):
            frame = self._json(place, frames[name]["_object"])
            columns = zip(*frame["data"], strict=True)
            return dict(zip(map(str, frame["columns"]), columns, strict=bool(frame["data"])))

    def unread(self) -> dict[str, int]:
        """How many elements are in service in each of the other tables."""
        counts = {
            table: sum(bool(record.get("in_service")) for record in self.records(table))
            for table, frame in self._net.items()
            if table not in self.asked and not table.startswith(("res_", "_"))
            if isinstance(frame, dict) and "in_service" in str(frame.get("_object"))[:10_000]
        }
        return {table: count for table, count in counts.items() if count}

    def results(self, table: str, first: str, second: str) -> dict[int, tuple[float, float]]:
        """Two columns of a table's results by index, where both hold numbers."""
        pairs = (
            (row["index"], row.get(first), row.get(second)) for row in self.records(f"res_{table}")
        )
        return {
            index: (one, other)
            for index, one, other in pairs
            if isinstance(index, int) and isinstance(one, float) and isinstance(other, float)
        }

    def records(self, table: str) -> list[dict[str, Any]]:
        """Each row's cells by column, without the empty ones."""
        if table not in self._net:
            return []
        with self._as_table(quoted(table)):
            frame = self._json(table, self._net[table]["_object"])
            columns = ["index", *frame["columns"]]
            return [
                {k: v for k, v in zip(columns, [index, *cells], strict=True) if not _is_empty(v)}
                for index, cells in zip(frame["index"], frame["data"], strict=True)
            ]

    @contextmanager
    def _as_table(self, place: str) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (LookupError, TypeError, ValueError):
            cause = "is not a table as pandapower 2.0 or later saves it"
            raise InputError.at(self.path, place, cause) from None

    def _json(self, place: str | None, value: Any) -> Any:
        """pandapower nests JSON as text inside JSON."""
        try:
            return json.loads(value) if isinstance(value, str) else value
        except RecursionError:
            raise InputError.at(self.path, place, "is nested too deeply") from None
        except ValueError as error:
            raise InputError.at(self.path, place, f"is not valid JSON: {error}") from None


def _is_empty(cell: object) -> bool:
    return cell is None or (isinstance(cell, float) and isnan(cell))
