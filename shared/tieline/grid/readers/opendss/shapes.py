"""A feeder's load shapes as profiles."""

from datetime import datetime
from math import ceil
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from tieline.arrays import Floats
from tieline.grid.readers.opendss.engine import Record, engine_model
from tieline.grid.readers.pandapower.profiles import FLAT, REACTIVE
from tieline.grid.readers.timeline import Clock
from tieline.grid.time.profiles import Profiles

START = datetime(2000, 1, 1)  # Shapes have no dates.
_SHORTEST_H, _LONGEST_H = 0.25, 366 * 24.0


def read_load_shapes(path: Path, clock: Clock) -> Profiles:
    """A column for each shape, `<shape>_qload` for any reactive one, and `flat`.

    They last as long as the longest shape, and shorter ones repeat. A shape in kW is divided by its
    peak, which is also the power that OpenDSS gives its loads.
    """
    shapes = {name: one for name, one in engine_model(path)["shapes"].items() if one["p"]}
    ends_h = {name: _ends_h(shape) for name, shape in shapes.items()}
    finest_h = min(np.diff(ends, prepend=0).mean() for ends in ends_h.values())
    step_h = clock.period_hours or float(np.clip(finest_h, _SHORTEST_H, 1.0))
    duration_h = min(max(ends[-1] for ends in ends_h.values()), _LONGEST_H)
    edges_h = step_h * np.arange(1 + ceil(duration_h / step_h - 1e-6))
    columns = {FLAT: np.ones(edges_h.size - 1)}
    for name, shape in shapes.items():
        peak = int(np.abs(shape["p"]).argmax())
        for suffix, values in (("", shape["p"]), (REACTIVE, shape["q"])):
            if len(values) == len(shape["p"]) and (not suffix or any(values)):
                base = (values[peak] or 1.0) if shape["is_actual"] else 1.0
                columns[name + suffix] = _means(ends_h[name], np.divide(values, base), edges_h)
    start = clock.first_period or START
    if clock.timezone and not start.tzinfo:
        local = start.replace(tzinfo=ZoneInfo(clock.timezone))
        start = datetime.fromisoformat(local.isoformat())
    return Profiles.regular(start, step_h, columns)


def peak_of(shape: Record) -> float:
    return float(max(shape["p"], key=abs, default=0.0))


def _ends_h(shape: Record) -> Floats:
    """As in OpenDSS, each value is for the interval that ends at its time."""
    if shape["interval_h"]:
        return np.asarray(shape["interval_h"] * (1.0 + np.arange(len(shape["p"]))))
    return np.array(shape["hours"], float).clip(1e-9)


def _means(ends_h: Floats, values: Floats, edges_h: Floats) -> Floats:
    times_h = np.append(0, ends_h)
    integral = np.append(0, (values * np.diff(times_h)).cumsum())
    repeats, within_h = np.divmod(edges_h, ends_h[-1])
    until = repeats * integral[-1] + np.interp(within_h, times_h, integral)
    return np.asarray((np.diff(until) / np.diff(edges_h)).round(10))
