"""Small inputs for the readers' tests."""

from datetime import datetime, timedelta
from pathlib import Path

import pytest

from tieline.errors import InputError

# Bus numbers with gaps. Branch 30-20 points towards the substation, and 10-40 is open.
FEEDER = """\
function mpc = feeder
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
    10 3 0   0   0 0 1 1 0 20 1 1.1 0.9;
    20 1 1.0 0.4 0 0 1 1 0 20 1 1.1 0.9;
    30 1 0.5 0.2 0 0 1 1 0 20 1 1.1 0.9;
    40 1 1.5 0.3 0 0 1 1 0 20 1 1.1 0.9;
];
mpc.gen = [
    10 0 0 10 -10 1 100 1 10 0;
];
mpc.branch = [
    10 20 0.02 0.04 0 0 0 0 0 0 1 -360 360;
    30 20 0.03 0.02 0 5 0 0 0 0 1 -360 360;
    20 40 0.05 0.03 0 0 0 0 0 0 1 -360 360;
    10 40 0.10 0.10 0 0 0 0 0 0 0 -360 360;
];
mpc.gencost = [
    2 0 0 3 0 20 0;
];
"""

GRID = """\
function mpc = grid
mpc.baseMVA = 100; mpc.version = '2';
mpc.bus = [
    1 3 0  0  0 0 1 1 0 220 1 1.1 0.9;
    2 2 30 10 0 0 1 1 0 220 1 1.1 0.9;
    3 1 70 20 0 0 1 1 0 220 1 1.1 0.9;
];
mpc.gen = [
    1 0 0 50 -50 1 100 1 120 20;
    3 0 0 50 -50 1 100 0 50  0;
    2 0 0 50 -50 1 100 1 80  0;
];
mpc.branch = [
    1 2 0.01 0.1 0.02 90 0 0 0 0 1 -30 30;
    2 3 0.01 0.1 0.02 90 0 0 0 0 1 0   0;
    1 3 0.01 0.2 0.02 0  0 0 0 0 1 -360 20;
];
mpc.gencost = [
    2 0 0 3 0.1 10  5  0   0  0;
    2 0 0 2 99  0   0  0   0  0;
    1 0 0 3 10  200 40 800 60 1600;
];
"""

DSO = """\
id = "north"
network = "feeder.m"
profiles = "profiles.csv"

[tie]
import_mw = 8
export_mw = 8
reactive_mvar = 4

[load]
profile = "load"

[[generator]]
id = "gt"
bus = 30
p_max_mw = 2.0
ramp_mw_per_hour = 0.5
cost = [[1.0, 20.0], [2.0, 45.0]]

[[renewable]]
id = "pv"
bus = 40
capacity_mw = 3.0
profile = "sun"
"""

TSO = """\
id = "tso"
network = "grid.m"
profiles = "profiles.csv"
exchange_price = 30

[thermal]
cost_segments = 2

[[dso]]
id = "north"
bus = 3
import_mw = 8
export_mw = 8
"""

START = datetime(2021, 6, 23, 10)
LOAD, SUN = [0.7, 0.85, 1.0, 0.9], [0.0, 0.25, 0.5, 0.125]


def table(times=None, spelling="%Y-%m-%dT%H:%M"):
    """The four clean rows, or a row for each of these times."""
    times = times or [(START + timedelta(hours=k)).strftime(spelling) for k in range(4)]
    rows = (f"{time},{LOAD[k % 4]},{SUN[k % 4]}\n" for k, time in enumerate(times))
    return "time,load,sun\n" + "".join(rows)


PROFILES = table()
CASE = {
    "feeder.m": FEEDER,
    "grid.m": GRID,
    "north.toml": DSO,
    "tso.toml": TSO,
    "profiles.csv": PROFILES,
}


def changed(text: str, *pairs: tuple[str, str]) -> str:
    for old, new in pairs:
        assert old in text, old
        text = text.replace(old, new, 1)
    return text


def saved(path: Path, content: str | bytes) -> Path:
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def saved_case(folder: Path, files: dict | None = None) -> Path:
    for name, content in (CASE | (files or {})).items():
        saved(folder / name, content)
    return folder


def refusal(read, *arguments) -> str:
    with pytest.raises(InputError) as caught:
        read(*arguments)
    return str(caught.value)
