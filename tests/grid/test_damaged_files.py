"""Seeded damage to good files ends in a sound result or in ``InputError``, and nothing else."""

import io
import json
import random
import re
import zipfile

import numpy as np
import openpyxl
import pytest

from tests.grid import test_psse
from tests.grid.raw_files import line, raw, transformer, winding
from tests.grid.samples import CASE, FEEDER, GRID, saved, saved_case, table
from tieline.errors import InputError
from tieline.grid import Network, load_federation, read_network, read_profiles

pytestmark = [pytest.mark.sweep, pytest.mark.filterwarnings("error::RuntimeWarning")]

TRIALS = 250
NUMBERS = ["0", "-1", "1", "2", "3", "4", "0.5", "1e308", "-1e308", "1e-320", "1e14", "9" * 30]
SYNTAX = """
    nan NaN inf Inf -Inf null true false "" [] {} [[]] [1] end if else : ; , . ... ' " % = ^ * / -
    + ( ) [ ] { } \\ \\u0000 \\ud800 é 24:00 Z +99:00 CEST 13/13/13 PM mpc.bus x(1) zeros(0,3)
    1979-05-27T07:32:00Z [[dso]] [load] time date
"""
WORDS = [*NUMBERS, *SYNTAX.split(), "", " ", "\n", "\t", "\0", "9" * 5000]


def frame(columns, *rows):
    split = {"columns": columns.split(), "index": list(range(len(rows))), "data": rows}
    return {"_object": split}


PANDAPOWER = {
    "sn_mva": 1,
    "bus": frame("vn_kv in_service", [110, True], [20, True], [20, True], [20, True]),
    "ext_grid": frame("bus", [0]),
    "gen": frame("bus p_mw min_p_mw max_p_mw", [2, 1, 0, 2]),
    "sgen": frame("bus p_mw", [3, 1]),
    "load": frame("bus p_mw q_mvar scaling", [3, 2, 1, 1]),
    "shunt": frame("bus q_mvar vn_kv", [2, 1, 20]),
    "switch": frame("bus element et closed z_ohm", [1, 2, "b", True, 0]),
    "line": frame("from_bus to_bus length_km r_ohm_per_km x_ohm_per_km", [2, 3, 1, 0.3, 0.1]),
    "trafo": frame(
        "hv_bus lv_bus sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent pfe_kw tap_side tap_pos "
        "tap_neutral tap_step_percent tap_changer_type",
        [0, 1, 25, 110, 20, 12, 0.4, 14, "hv", 2, 0, 50.5, "Ratio"],
    ),
    "pwl_cost": frame("element et points", [0, "gen", [[0, 1, 5], [1, 2, 9]]]),
}
RAW = raw(
    35,
    **test_psse.with_more(test_psse.THIRD_BUS, branch=[line(2, 3)]),
    transformer=[
        test_psse.WEAK_TRANSFORMER,
        transformer((1, 2, 3), "9,0.3,50,9,0.5,50,9,0.4,50", *[winding(220)] * 3, codes="2,3,2"),
    ],
    correction=["1,0.9,1.5,0,1.1,2.5,0"],
    dc=[test_psse.LCC.format(1, -100)],
    vsc=[test_psse.VSC.format(-80, 100)],
    multi=[test_psse.MULTI.format(ohm=2)],
    facts=["'UPFC',1,2,1,60"],
    motor=["3,'1',1,1,2,1,1,1,1,1,2.0,20.0,2,1.5"],
    substation=[test_psse.STATION.format(coupler=0, feed=1)],
)
SCRIPT = """
define_constants; k = find(mpc.bus(:, PD) > 0.6); mpc.bus_name = {'a'; 'b'};
if k(1) == 2, mpc.bus(k, [PD QD]) = mpc.bus(k, 3:4) / sqrt(2)^2; else, x = [1 2]'; end
mpc.gen = [mpc.gen; 40 0.5 0.1 1 -0.5 1 100 1 2 0]; mpc.gencost = [mpc.gencost; 2 0 0 3 2 30 0];
"""


def damaged(text: str, rng: random.Random) -> bytes:
    parts = re.findall(r"\d+\.?\d*|\w+|\s+|.", text)
    for _ in range(rng.choice([1, 1, 2, 5])):
        at, roll = rng.randrange(len(parts)), rng.random()
        if roll < 0.45:
            numbers = [k for k, part in enumerate(parts) if part[:1].isdigit()]
            parts[rng.choice(numbers or [at])] = rng.choice(NUMBERS)
        elif roll < 0.9:
            parts[at : at + rng.randrange(2)] = [rng.choice(rng.choice([WORDS, parts]))]
        else:
            del parts[at + 1 : at + rng.choice([5, 50, 5000])]
    data = bytearray("".join(parts).encode())
    if data and rng.random() < 0.05:
        data[rng.randrange(len(data))] = rng.randrange(256)
    return bytes(data)


def assert_sound(network: Network):
    buses, branches = network.buses, network.branches
    for columns in (buses, branches, network.generators, network.static_generators):
        for name, values in vars(columns).items():
            assert len(values) == len(columns)
            if name != "cost":
                is_limit = "min" in name or "max" in name or name == "rating_mva"
                assert (~np.isnan(values) if is_limit else np.isfinite(values)).all(), name
    ends = np.r_[branches.from_bus, branches.to_bus, network.generators.bus]
    assert np.all((ends >= 0) & (ends < len(buses))) and np.all(branches.tap > 0)


def outcomes(trial) -> set[bool]:
    seen = set()
    for seed in range(TRIALS):
        try:
            trial(random.Random(seed))
            seen.add(True)
        except InputError as error:
            assert all(str(problem).isprintable() for problem in error.problems), seed
            seen.add(False)
    return seen


@pytest.mark.parametrize(
    ("name", "text"),
    [("a.m", FEEDER + SCRIPT), ("b.m", GRID), ("c.json", json.dumps(PANDAPOWER)), ("d.raw", RAW)],
    ids=["statements", "tables", "pandapower", "raw"],
)
def test_networks(tmp_path, name, text):
    def trial(rng):
        assert_sound(read_network(saved(tmp_path / name, damaged(text, rng))))

    assert outcomes(trial) == {True, False}


@pytest.mark.parametrize(
    "spelling", ["%m/%d/%Y %I:%M %p", "%Y-%m-%d %H:%M+02:00", "%d %b %Y %H:%M", "%Y%m%d:%H10"]
)
def test_profiles(tmp_path, spelling):
    def trial(rng):
        profiles = read_profiles(saved(tmp_path / "p.csv", damaged(table(spelling=spelling), rng)))
        assert len(set(np.diff(profiles.starts))) <= 1
        for values in profiles.columns.values():
            assert np.isfinite(values).sum() == profiles.periods

    assert outcomes(trial) == {True, False}


@pytest.mark.parametrize(
    "text",
    [
        "Date,Period,load\n" + "".join(f"2024-03-31,{k},0.5\n" for k in range(1, 47)),
        "Time Zone\n-7\nYear,Month,Day,Hour,Minute,a\n2020,6,1,0,30,1\n2020,6,1,1,30,1\n",
        "MTU (CET/CEST),a\n31/03/2024 01:00-02:00,1\n31/03/2024 03:00-04:00,1\n",
    ],
    ids=["periods", "columns", "zone"],
)
def test_exports(tmp_path, text):
    def trial(rng):
        starts = read_profiles(saved(tmp_path / "p.csv", damaged(text, rng))).starts
        assert len(set(np.diff(starts))) <= 1

    assert outcomes(trial) == {True, False}


def test_workbooks(tmp_path):
    book, packed = openpyxl.Workbook(), io.BytesIO()
    for row in table().splitlines():
        book.active.append(row.split(","))
    book.save(packed)
    with zipfile.ZipFile(packed) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}

    def trial(rng):
        chosen = rng.choice([name for name in parts if "theme" not in name])
        with zipfile.ZipFile(tmp_path / "p.xlsx", "w") as archive:
            for name, text in parts.items():
                archive.writestr(name, damaged(text, rng) if name == chosen else text)
        assert read_profiles(tmp_path / "p.xlsx").periods

    assert outcomes(trial) == {True, False}


def test_whole_cases(tmp_path):
    files = CASE | {"feeder.m": FEEDER + SCRIPT}

    def trial(rng):
        name = rng.choice(list(files))
        tso, dsos = load_federation(saved_case(tmp_path, files | {name: damaged(files[name], rng)}))
        assert_sound(tso.network)
        for dso in dsos:
            assert_sound(dso.network)
            assert dso.network.buses.is_reference.sum() == 1

    assert outcomes(trial) == {True, False}
