"""A federation small enough for a round to take a fraction of a second."""

from datetime import datetime, timedelta
from math import sin
from pathlib import Path

DSOS = ("north", "south")
PERIODS = 4
START = datetime(2020, 4, 3, 10)
TURBINE, SOLAR, BATTERY = "secret-turbine", "=secret/<b>solar</b>", "secret-battery"
FEEDER_BUSES = (7701, 7702, 7703, 7704)

GRID = """function mpc = grid
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3 0 0 0 0 1 1 0 110 1 1.1 0.9;
2 1 40 0 0 0 1 1 0 110 1 1.1 0.9;
3 1 60 0 0 0 1 1 0 110 1 1.1 0.9;
];
mpc.gen = [
1 0 0 0 0 1 100 1 150 0;
3 0 0 0 0 1 100 1 80 0;
];
mpc.branch = [
1 2 0 0.1 0 100 0 0 0 0 1 -360 360;
2 3 0 0.1 0 100 0 0 0 0 1 -360 360;
1 3 0 0.1 0 40 0 0 0 0 1 -360 360;
];
mpc.gencost = [
2 0 0 2 20 0;
2 0 0 2 45 0;
];
"""
FEEDER = """function mpc = feeder
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
7701 3 0 0 0 0 1 1 0 12.66 1 1.1 0.9;
7702 1 0.91237 0.3 0 0 1 1 0 12.66 1 1.1 0.9;
7703 1 1.17351 0.4 0 0 1 1 0 12.66 1 1.1 0.9;
7704 1 0.63719 0.2 0 0 1 1 0 12.66 1 1.1 0.9;
];
mpc.gen = [
7701 0 0 10 -10 1 10 1 10 0;
];
mpc.branch = [
7701 7702 0.031417 0.02 0 0 0 0 0 0 1 -360 360;
7702 7703 0.052913 0.04 0 0 0 0 0 0 1 -360 360;
7702 7704 0.047111 0.03 0 0 0 0 0 0 1 -360 360;
];
"""
PROFILES = """time,load,sun
2020-04-03T10:00,0.5,0.2
2020-04-03T11:00,0.6,0.9
2020-04-03T12:00,0.95,0.6
2020-04-03T13:00,1.0,0.1
"""
TSO = """id = "tso"
network = "grid.m"
profiles = "profiles.csv"
exchange_price = 30.0

[thermal]
ramp_share_per_hour = 0.2

[[renewable]]
id = "=1+1"
bus = 2
capacity_mw = 5.0
profile = "sun"
"""
LINK = """
[[dso]]
id = "{dso}"
bus = {bus}
import_mw = 5.0
export_mw = 5.0
fallback_mw = 1.5
"""
DSO = f"""id = "{{dso}}"
network = "secret-feeder.m"
profiles = "profiles.csv"

[tie]
import_mw = 5.0
export_mw = 5.0
reactive_mvar = 3.0

[limits]
v_min_pu = 0.95
v_max_pu = 1.05
default_rating_mva = 6.0

[[generator]]
id = "{TURBINE}"
bus = 7703
p_max_mw = 3.0
q_max_mvar = 1.0
ramp_mw_per_hour = 1.0
cost = [[1.5, 25.0], [3.0, 38.0]]

[[renewable]]
id = "{SOLAR}"
bus = 7704
capacity_mw = 2.0
profile = "sun"
curtail_cost = 10.0

[[storage]]
id = "{BATTERY}"
bus = 7702
power_mw = 0.5
energy_mwh = 1.0
initial_mwh = 0.2
efficiency = 0.95
cycle_cost = 1.0
"""


def write_case(folder: Path, dsos: tuple[str, ...] = DSOS) -> Path:
    links = "".join(LINK.format(dso=dso, bus=3 - k % 2) for k, dso in enumerate(dsos))
    files = {"grid.m": GRID, "secret-feeder.m": FEEDER, "profiles.csv": PROFILES}
    files |= {"tso.toml": TSO + links} | {f"{dso}.toml": DSO.format(dso=dso) for dso in dsos}
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text)
    return folder


def write_long_case(folder: Path, dsos=DSOS, hours=12) -> Path:
    """With more hours from the same start, and with no `fallback_mw`."""
    tso = write_case(folder, dsos) / "tso.toml"
    edit(tso, "fallback_mw = 1.5\n", "")
    write_profiles(folder / "profiles.csv", [START + timedelta(hours=k) for k in range(hours)])
    return folder


def write_profiles(file: Path, times) -> None:
    """A swing in the load and the sun, which makes the ramps and the battery work."""
    rows = (
        f"{time.isoformat()},{0.7 + 0.25 * sin(k * 0.9 - 1):.4f},{abs(sin(k * 0.5)):.4f}\n"
        for k, time in enumerate(times)
    )
    file.write_text("time,load,sun\n" + "".join(rows))


def at(hour: float) -> datetime:
    return START + timedelta(hours=hour)


def edit(file: Path, old: str, new: str) -> None:
    text = file.read_text()
    assert old in text
    file.write_text(text.replace(old, new))
