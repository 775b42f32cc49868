"""The profiles that a pandapower file carries, laid out as SimBench does."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tieline.arrays import Floats
from tieline.errors import InputError
from tieline.grid.problems import Problems, quoted
from tieline.grid.readers.pandapower.tables import Tables
from tieline.grid.readers.time_columns import TimeLabels
from tieline.grid.readers.timeline import Clock, read_timeline
from tieline.grid.time.profiles import Profiles, profile_key

FLAT = "flat"  # a column of ones, for whatever names no profile
ACTIVE, REACTIVE = "_pload", "_qload"  # after a load's class
# `storage` is left out: batteries are dispatched, and its names repeat those of the plants.
_FRAMES = ("load", "renewables", "powerplants")


class NoProfilesError(InputError):
    """The file is a network and no more."""


def read_own_profiles(path: Path, clock: Clock) -> Profiles:
    """Those of the loads and the plants, and `flat`."""
    problems = Problems(path)
    packed, columns = _columns(Tables(path), problems)
    times = json.loads(packed)
    places = [f"profiles, row {k}" for k in range(len(times))]
    timeline = read_timeline(TimeLabels(list(map(str, times))), places, clock, problems)
    problems.raise_any()
    ordered = {FLAT: np.ones(len(times))} | {
        n: values[timeline.rows] for n, values in columns.items()
    }
    return Profiles(
        timeline.starts, timeline.period_hours, ordered, timeline.notes, timeline.clock_changed_at
    )


def _columns(tables: Tables, problems: Problems) -> tuple[str, dict[str, Floats]]:
    """The times as one text. As many they would keep the memory of the parsed numbers in use."""
    times, columns = None, dict[str, Floats]()
    for name in _FRAMES:
        frame, place = tables.profile_frame(name), f"profiles[{name!r}]"
        times_json = json.dumps(frame.pop("time")) if "time" in frame else None
        if frame and (times_json is None or times_json != (times := times or times_json)):
            problems.add(place, "needs a column 'time', with the same times as the other tables")
            raise problems.error()
        for column, cells in frame.items():
            if profile_key(column) in map(profile_key, columns):
                problems.add(place, f"another profile is called {quoted(column)} too; rename one")
            columns[column] = _numbers(cells, f"{place}, column {quoted(column)}", problems)
    if times is None:
        cause = "holds no profiles; name a CSV file or a workbook"
        raise NoProfilesError.at(tables.path, None, cause)
    return times, columns


def _numbers(cells: Sequence[Any], place: str, problems: Problems) -> Floats:
    try:
        values = np.array(cells, float)
    except (ValueError, TypeError, OverflowError):
        values = np.zeros(0)
    if values.shape != (len(cells),):
        problems.add(place, "must hold a number in each row")
    elif not np.isfinite(values).all():
        problems.add(place, f"row {np.isfinite(values).argmin()} is empty; fill it in")
    return values
