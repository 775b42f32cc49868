"""Operators' files: loading, the messages for bad ones, and fitting networks to their roles."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from tests.grid.samples import (
    CASE,
    DSO,
    FEEDER,
    GRID,
    PROFILES,
    TSO,
    changed,
    refusal,
    saved_case,
    table,
)
from tieline.grid import (
    dump_dso,
    load_dso,
    load_federation,
    load_tso,
    parse_dso,
    validate_dso,
    validate_tso,
)
from tieline_federation.bundled import CASES, resolve_case


@pytest.fixture
def load(tmp_path):
    return lambda files=None: load_federation(saved_case(tmp_path, files))


@pytest.mark.parametrize(
    ("name", "buses", "last_load"),
    [
        ("t14d1", [14, 33], (3.715, 2.3)),
        ("t118d10", [118] + [69] * 10, (3.8021, 2.6947)),
        ("t24d3-storage", [24, 33, 69, 141], (11.9446, 7.4026)),
    ],
)
def test_bundled_cases_load(name, buses, last_load):
    tso, dsos = pickle.loads(pickle.dumps(load_federation(resolve_case(name))))
    assert [len(case.network.buses) for case in (tso, *dsos)] == buses
    last = dsos[-1].network.buses
    assert (last.load_mw.sum(), last.load_mvar.sum()) == approx(last_load, abs=5e-5)


def test_a_case_is_a_folder_or_a_bundled_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "t14d1").mkdir()
    assert resolve_case("t14d1") == CASES / "t14d1"
    saved_case(tmp_path / "t14d1")
    assert resolve_case("t14d1").resolve() == tmp_path / "t14d1"
    assert "did you mean 't118d10'?" in refusal(resolve_case, "t118")
    assert "a folder with a tso.toml" in refusal(resolve_case, tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_toml_saved_on_windows(tmp_path, encoding):
    text = changed(DSO, ('"gt"', '"Mühle"'), ('"feeder.m"', r"'.\feeder.m'"))
    files = {"north.toml": text.replace("\n", "\r\n").encode(encoding)}
    case = load_dso(saved_case(tmp_path, files) / "north.toml")
    assert case.config.generator[0].id == "Mühle"
    assert bool(case.notes) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        (
            "north.toml",
            "import_mw",
            "inport_mw",
            "tie.inport_mw: unknown key; did you mean 'import",
        ),
        ("north.toml", "[tie]", "[ties]", "ties: unknown key; did you mean 'tie'?"),
        ("north.toml", "[load]", "[load]\nperiod_hours = 1", "belongs at the top of the file"),
        ("north.toml", "[load]", "[load]\nv_min_pu = 1", "belongs under [limits]"),
        ("north.toml", "p_max_mw = 2.0\n", "", "generator['gt'].p_max_mw: is missing"),
        ("north.toml", "= 2.0", "= nan", "generator['gt'].p_max_mw: must be a finite number"),
        ("north.toml", "= 2.0", "= -1", "p_max_mw: must be greater than or equal to 0, not -1"),
        ("north.toml", "= 2.0", '= "2"', "p_max_mw: must be a number, not '2'"),
        ("north.toml", "= 2.0", "= true", "p_max_mw: must be a number"),
        ("north.toml", "= 2.0", "= 2,0", "write decimals with a point"),
        ("north.toml", "= 2.0", "= 3.0", "cost ends at 2 MW, below p_max_mw (3)"),
        ("north.toml", "45.0", "15.0", "generator['gt'].cost: is not convex"),
        ("north.toml", "[2.0,", "[0.5,", "each block must end above the last"),
        ("north.toml", "bus = 30", "bus = 31", "generator['gt'].bus: the network has no bus 31"),
        ("north.toml", '"sun"', '"sunn"', "no column 'sunn'; did you mean 'sun'?"),
        ("north.toml", '"pv"', '"gt"', "renewable['gt'].id: duplicate id"),
        ("north.toml", '"pv"', r'"\u001b[2J"', r"renewable['\x1b[2J'].id: must be printable"),
        ("north.toml", "[[generator]]", "[generator]", "each headed [[generator]]"),
        ("north.toml", "[load]", "[limits]\nv_min_pu = 1.2\n[load]", "no voltage for bus 20"),
        ("north.toml", "feeder.m", "Feeder.m", "did you mean 'feeder.m'?"),
        ("north.toml", "feeder.m", r"grids\new.m", "network: 'grids\\new.m' has a control"),
        ("north.toml", "feeder.m", r"C:\grids\a.m", "write a path with forward slashes"),
        ("north.toml", "id =", "format = 2\nid =", "format: this file needs a newer Tieline"),
        ("north.toml", "id =", 'timezone = "Mars"\nid =', "timezone: 'Mars' is not a time zone"),
        ("north.toml", '"north"', '"south"', "id: is 'south', but tso.toml calls it 'north'"),
        ("north.toml", "id =", "x = " + "[" * 5000 + "\nid =", "nested deeper"),
        ("north.toml", "id =", "a." * 5000 + "a = 1\nid =", "nested deeper"),
        ("north.toml", "id =", "x = {" + "a." * 5000 + "a = 1}\nid =", "nested deeper"),
        ("tso.toml", '"north"', '"../north"', "dso['../north'].id: must be at most 63 letters"),
        ("tso.toml", '"north"', '"TSO"', "duplicate id"),
        ("tso.toml", "bus = 3", "bus = 3\nfallback_mw = 9", "fallback_mw (9) is beyond"),
        ("tso.toml", "bus = 3", "bus = 3\nfallback_mw = [1, 2]", "has 2 values for 4 periods"),
        ("tso.toml", "bus = 3", "bus = 3\nfallback_mw = [1, 'x']", "fallback_mw[2]: must be a num"),
        ("tso.toml", "bus = 3", "bus = 3\nurl = 'ftp://x'", "url: must be an address"),
        ("tso.toml", "[thermal]", "[thermal]\ninitial_mw = [50, 0]", "2 values for 3 generator"),
        ("tso.toml", "[thermal]", "[thermal]\ninitial_mw = [500, 0, 0]", "initial_mw[1]: 500 MW"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_file_is_refused_with_file_and_key(load, file, old, new, message):
    lines = refusal(load, {file: changed(CASE[file], (old, new))}).splitlines()
    assert [line for line in lines if f"{file}: " in line and message in line], lines


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("profiles.csv", "0.85", "85", "85 at 2021-06-23T11:00:00, so it seems to be in percent"),
        ("profiles.csv", "0.25", "-0.25", "must be 0 or more"),
        ("grid.m", "3 0.1 10", "3 -0.1 10", "generator row 1 has a cost that is not convex"),
        ("grid.m", "40 800", "40 1400", "generator row 3 has a cost that is not convex"),
        ("grid.m", "120 20", "Inf 20", "row 1 has no finite Pmin and Pmax"),
        ("grid.m", "mpc.gencost", "other", "row 1, 3 has no cost"),
        ("grid.m", "0.01 0.2", "0.01 0", "branch 1-3: has no reactance"),
        ("feeder.m", "10 3 0", "10 1 0", "needs a reference bus"),
        ("feeder.m", "30 1 0.5", "30 4 0.5", "generator['gt'].bus: bus 30 is isolated"),
        ("feeder.m", "5 0 0 0 0 1", "5 0 0 0 0 0", "bus 30 has load but is not connected"),
    ],
)
def test_files_that_do_not_fit_together(load, file, old, new, message):
    assert message in refusal(load, {file: changed(CASE[file], (old, new))})


def test_every_problem_of_every_file_is_listed_once(load):
    files = {
        "north.toml": changed(DSO, ("= 2.0", "= -2"), ("bus = 40", "bus = 41"), ("45.0", "'x'")),
        "tso.toml": changed(TSO, ("segments", "segment"), ("bus = 3", "bus = 4")),
        "profiles.csv": changed(PROFILES, ("0.85", "")),
    }
    assert len(refusal(load, files).splitlines()) == 6


def test_horizons_must_agree(load):
    files = {"north.toml": changed(DSO, ("profiles.csv", "own.csv"))}
    message = refusal(load, files | {"own.csv": table(spelling="2021-06-24 %H:%M")})
    assert "north.toml: profiles: the horizon differs from the TSO's: it starts at" in message


def test_each_loader_knows_the_other_kind_of_file(tmp_path):
    saved_case(tmp_path)
    assert "is a TSO's file" in refusal(load_dso, tmp_path / "tso.toml")
    assert "is a DSO's file" in refusal(load_tso, tmp_path / "north.toml")


def test_a_case_in_memory_is_checked_like_a_file(load):
    tso, (dso,) = load()
    validate_tso(tso)
    validate_dso(dso)
    moved = dso.config.generator[0].model_copy(update={"bus": 7})
    config = dso.config.model_copy(update={"generator": (moved,)})
    assert "no bus 7" in refusal(validate_dso, replace(dso, config=config))
    for values, message in (([1, 1], "2 values for 4 periods"), ([1, np.nan, 1, 1], "is nan")):
        profiles = tso.profiles.with_columns({"LOAD": values})
        assert message in refusal(validate_tso, replace(tso, profiles=profiles))


def test_initial_outputs_and_default_costs_follow_the_rows(load):
    text = changed(TSO, ("[thermal]", "[thermal]\ninitial_mw = [50, 1, 30]\ndefault_cost = 12"))
    tso = load({"tso.toml": text, "grid.m": GRID.partition("mpc.gencost")[0]}).tso
    assert tso.initial_mw.tolist() == [50, 30]
    assert tso.network.generators.cost_curve(1, 1).usd_per_mwh == approx([12])


def test_each_island_gets_one_reference_bus(load):
    extra = "mpc.bus(2, 2) = 3; mpc.branch([2 3], 11) = 0;"
    network = load({"grid.m": GRID + extra}).tso.network
    assert network.buses.is_reference.tolist() == [True, False, True]
    assert "2 island(s)" in network.notes[-1]


DC_LINE = "mpc.dcline = [{} {} 1 20 0 0 0 1 1 0 50 0 0 0 0 1 0.05];"


def test_a_dc_line_keeps_its_flow_in_a_grid_and_is_refused_in_a_feeder(load):
    network = load({"grid.m": GRID + DC_LINE.format(1, 3)}).tso.network
    assert network.buses.shunt_mw == approx([20, 0, -18])
    assert "DC lines" in network.notes[-1]
    assert "cannot have DC lines" in refusal(load, {"feeder.m": FEEDER + DC_LINE.format(10, 40)})


TWO_SUBSTATIONS = FEEDER + "mpc.bus(4, 2) = 3; mpc.branch(3, 11) = 0;"


def test_several_substations_share_one_tie(load):
    network = load({"feeder.m": TWO_SUBSTATIONS}).dsos[0].network
    assert network.buses.load_mw.tolist() == [1.5, 1, 0.5]
    assert network.bus_index(40) == network.reference == 0
    assert "substations at buses 10, 40 are joined" in network.notes[-1]


INSIDE = FEEDER + "mpc.gen = [mpc.gen; 40 0.5 0.1 1 -0.5 1 100 1 2 0];"
PRICED = INSIDE + "mpc.gencost = [mpc.gencost; 2 0 0 3 2 30 0];"
UNPRICED = INSIDE + "mpc.gencost = [];"


def test_a_priced_generator_in_a_feeder_becomes_a_device(load):
    dso = load({"feeder.m": PRICED}).dsos[0]
    unit = dso.config.generator[-1]
    assert (unit.id, unit.bus, unit.p_max_mw, unit.q_max_mvar) == ("network-gen-2", 40, 2, 0.5)
    assert unit.cost == ((0.5, 31), (1, 33), (1.5, 35), (2, 37))
    assert len(dso.network.generators) == 0
    assert "must be finite" in refusal(load, {"feeder.m": PRICED + "mpc.gen(2, 10) = -Inf;"})


def test_an_unpriced_generator_is_a_negative_load_or_a_renewable(load):
    dso = load({"feeder.m": UNPRICED}).dsos[0]
    assert (dso.network.buses.load_mw[3], dso.network.buses.load_mvar[3]) == approx((1, 0.2))
    assert "negative loads" in dso.all_notes[-1]
    text = DSO + '[static_generators]\nprofile = "sun"\ncurtail_cost = 5'
    dso = load({"feeder.m": UNPRICED, "north.toml": text}).dsos[0]
    plant = dso.config.renewable[-1]
    assert (plant.bus, plant.capacity_mw, plant.profile, plant.curtail_cost) == (40, 0.5, "sun", 5)
    assert dso.network.buses.load_mw[3] == 1.5


def test_a_stored_case_comes_back_bit_for_bit(load):
    text = TWO_SUBSTATIONS + "mpc.bus(2, 3) = 1/3;"
    case = load({"feeder.m": text, "profiles.csv": table(spelling="%FT%R+02:00")}).dsos[0]
    back = parse_dso(dump_dso(case))
    assert (back.config, back.file, back.all_notes) == (case.config, case.file, case.all_notes)
    assert back.network.bus_positions == case.network.bus_positions
    np.testing.assert_equal(vars(back.profiles), vars(case.profiles))
    for name in ("buses", "branches", "generators"):
        mine, theirs = vars(getattr(back.network, name)), vars(getattr(case.network, name))
        for column, values in theirs.items():
            np.testing.assert_array_equal(mine[column], values, strict=True)
    assert "newer" in refusal(parse_dso, b'{"version": 3}')
