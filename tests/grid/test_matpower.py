"""MATPOWER files: what they say, how they may say it, and what is refused."""

import numpy as np
import pytest
from pytest import approx

from tests.grid.samples import FEEDER, GRID, changed, refusal, saved
from tieline.grid import read_network

END = "line 22"  # the first line after FEEDER


@pytest.fixture
def read(tmp_path):
    return lambda content: read_network(saved(tmp_path / "case.m", content))


def test_tables_become_positions_and_plain_limits(read):
    network = read(FEEDER)
    branches = network.branches
    assert network.buses.number.tolist() == [10, 20, 30, 40]
    assert (network.bus_index(30), network.reference) == (2, 0)
    assert (branches.from_bus.tolist(), branches.to_bus.tolist()) == ([0, 2, 1], [1, 1, 3])
    assert branches.rating_mva.tolist() == [np.inf, 5, np.inf]
    assert branches.tap.tolist() == [1, 1, 1]
    assert "1 branch(es) are out of service" in network.notes[0]


def test_angle_limits_apply_unless_zero_or_360(read):
    branches = read(GRID).branches
    assert branches.angle_min_deg.tolist() == [-30, -np.inf, -np.inf]
    assert branches.angle_max_deg.tolist() == [30, np.inf, 20]


def test_costs_stay_with_their_generators(read):
    units = read(GRID).generators
    assert units.row.tolist() == [0, 2]
    chords, given = units.cost_curve(0, 2), units.cost_curve(1, 2)
    assert chords.mw.tolist() == [20, 70, 120]
    assert chords.usd_per_hour == approx([245, 1195, 2645])
    assert given.mw.tolist() == [0, 40, 80]  # extended beyond its points at 10 and 60 MW
    assert given.usd_per_hour == approx([0, 800, 2400])


def test_reactive_cost_rows_are_noted_and_missing_costs_are_none(read):
    network = read(changed(FEEDER, ("2 0 0 3 0 20 0;", "2 0 0 3 0 20 0;\n2 0 0 3 0 7 0;")))
    assert network.generators.cost_curve(0, 1).usd_per_mwh == approx([20])
    assert any("reactive" in note for note in network.notes)
    assert read(FEEDER.partition("mpc.gencost")[0]).generators.cost.tolist() == [None]


def test_an_isolated_bus_is_left_out_with_a_note(read):
    network = read(changed(FEEDER, ("30 1 0.5", "30 4 0.5")))
    assert network.buses.load_mw.sum() == 2.5
    assert network.branches.to_bus.tolist() == [1, 2]
    assert "30, with 0.5 MW of load" in network.notes[-1]


def test_ohms_kilowatts_and_a_power_factor_are_converted(read):
    network = read(
        FEEDER
        + """
[~, ~, ~, ~, ~, ~, P, Q, ~, ~, ~, ~, ...
    ~, KV] = idx_bus;
[F, T, R, X] = idx_brch;
ohms = (mpc.bus(1, KV) * 1e3)^2 / (mpc.baseMVA * 1e6);   % 40
mpc.branch(:, [R X]) = mpc.branch(:, [R, X]) / ohms;
mpc.bus(:, P) = mpc.bus(:, P) / 1e3; pf = 0.8;
mpc.bus(:, Q) = mpc.bus(:, P) * sin(acos(pf));
mpc.bus(:, P) = pf * mpc.bus(:, P);
"""
    )
    assert network.branches.r_pu == approx([0.0005, 0.00075, 0.00125])
    assert (network.buses.load_mw.sum(), network.buses.load_mvar.sum()) == approx((0.0024, 0.0018))


@pytest.mark.parametrize(
    ("statements", "loads"),
    [
        ("define_constants; mpc.bus(2:end, PD) = [4; 5; 6];", [0, 4, 5, 6]),
        ("mpc.bus(end:-2:1, 3) = [4 5];", [0, 5, 0.5, 4]),
        ("mpc.bus(mpc.bus(:, 1) > 25 & ~(mpc.bus(:, 3) == 1.5), 3) = -2;", [0, 1, -2, 1.5]),
        ("k = find(mpc.bus(:, 1) == 20); mpc.bus(k, 3) = 7;", [0, 7, 0.5, 1.5]),
        ("v = [1 2 3 4]'; mpc.bus(:, 3) = mpc.bus(:, 3) .* v + v(2);", [2, 4, 3.5, 8]),
        ("mpc.bus(:, 3) = ones(size(mpc.bus, 1), 1);", [1, 1, 1, 1]),
        ("old = mpc.bus; mpc.bus(:, 3) = 0; mpc.bus = old;", [0, 1, 0.5, 1.5]),
        ("mpc.kilo = 2; mpc.bus(:, 3) = mpc.bus(:, 3) * mpc.kilo;", [0, 2, 1, 3]),
        ("mpc.bus(3, :) = []; mpc.branch(2, :) = [];", [0, 1, 1.5]),
        ("if 0\n for k = 1:3\n odd(k);\n end\nend", [0, 1, 0.5, 1.5]),
        ("if 0, x = 1; elseif 2 > 1, x = 2; else, x = 3; end\nmpc.bus(:, 3) = x;", [2] * 4),
        ("if 0, x = 1; else x = 3; end\nmpc.bus(:, 3) = x;", [3] * 4),
        ("if 1, x = 1; else, x = 3; end\nmpc.bus(:, 3) = x;", [1] * 4),
        ("%{\nmpc.bus(:, 3) = 9;\n%}\ndisp('50% done; ]')\nend", [0, 1, 0.5, 1.5]),
        ("return\nmpc.bus(:, 3) = 9;", [0, 1, 0.5, 1.5]),
    ],
)
def test_statements_after_the_tables_take_effect(read, statements, loads):
    assert read(FEEDER + statements).buses.load_mw == approx(loads)


@pytest.mark.parametrize(
    ("cells", "load"),
    [
        ("50/4 12/sqrt(9)", (12.5, 4)),
        ("1 -2", (1, -2)),
        ("1 - 2 3", (-1, 3)),
        ("1-2 +3", (-1, 3)),
        ("-2^2 2^-1", (-4, 0.5)),
        ("2^3^2 8/2/2", (64, 2)),
        ("(1 +2)*2 (3)", (6, 3)),
        ("1.5e-1, .5D1,", (0.15, 5)),
        ("1. ... the rest is 5 6;\n 2", (1, 2)),
    ],
)
def test_cells_follow_matlab_arithmetic(read, cells, load):
    buses = read(changed(FEEDER, ("1.0 0.4", cells))).buses
    assert (buses.load_mw[1], buses.load_mvar[1]) == approx(load)


@pytest.mark.parametrize(
    "content",
    [
        FEEDER.replace("0.9;", "0.9"),
        FEEDER.replace("0.9;\n", "0.9; "),
        FEEDER.replace("0.9;", "0.9 7 8 9 10; % 1 2 ]; it's"),
        FEEDER.replace("mpc", "ppc"),
        FEEDER.partition("\n")[2],
        FEEDER.replace(" -360 360", ""),
        "clear all; clc\nmpc = struct();" + FEEDER.partition("\n")[2],
        FEEDER.replace("10 -10", "Inf -Inf"),
        FEEDER + "mpc.bus_name = {\n 'A; }';\n 'it''s 5%';\n \"C\"; 'D'\n};",
        FEEDER.replace("\n", "\r\n").encode("utf-16"),
        (FEEDER + "% Ålesund").replace("\n", "\r").encode("cp1252"),
        changed(FEEDER, ("mpc = feeder", "[baseMVA, bus, gen, branch] = old")).replace("mpc.", ""),
    ],
    ids=range(12),
)
def test_other_layouts_give_the_same_network(read, content):
    network = read(content)
    assert network.buses.load_mw.tolist() == [0, 1, 0.5, 1.5]
    assert network.branches.x_pu.tolist() == [0.04, 0.02, 0.03]
    assert len(network.notes) == 1


def test_a_field_that_is_not_used_is_noted(read):
    assert "reserves.req" in read(FEEDER + "mpc.reserves.req = [1 2];").notes[-1]


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "mpc.bus(:, 3) = convert(mpc.bus(:, 3));",
        "mpc.bus(:, PD) = 0;",
        "mpc.bus(:, 3) *= 2;",
        "mpc.bus(9, 3) = 1;",
        "mpc.bus(:, 3) = [1 2];",
        "mpc.bus = mpc.bus * mpc.bus;",
        "mpc.gen = {1, 2};",
        "mpc.('bus') = 1;",
        "mpc.bus.x = 1;",
        "for k = 1:4, mpc.bus(k, 3) = 0; end",
        "eval('mpc.baseMVA = 1');",
        "fix_units",
        "clear mpc",
        "mpc = struct();",
        "mpc.bus(2, 3) = 2i;",
        "if 1",
        "mpc.bus_name = {'a'",
    ],
)
def test_a_statement_that_is_not_understood_is_refused_with_its_line(read, statement):
    assert f"case.m: {END}: " in refusal(read, FEEDER + statement)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("30 1 0.5 0.2", "30 1 0.5", "line 7: this row has 12 columns"),
        ("30 1 0.5", "30 1 0,5", "line 7: this row has 14 columns"),
        ("30 1 0.5", "30 1 NaN", "line 7, mpc.bus row 3: Pd cannot be nan"),
        ("30 1 0.5", "30 1 1.2.3", "line 7: '.3"),
        ("30 1 0.5", "20 1 0.5", "bus 20 appears twice"),
        ("20 40 0.05", "20 41 0.05", "line 16, mpc.branch row 3: there is no bus 41"),
        ("20 40 0.05", "20 20 0.05", "joins bus 20 to itself"),
        ("1 10 0;", "1 10 11;", "Pmin (11) is above Pmax"),
        ("1 10 0;", "1;", "has 8 columns, but needs at least 10"),
        ("2 0 0 3", "2 0 0 4", "n is 4"),
        ("2 0 0 3 0 20 0", "1 0 0 2 5 1 5 2", "points of rising output"),
        ("mpc.baseMVA = 10;", "", "mpc.baseMVA: is missing"),
        ("20 0;\n];", "20 0;", "line 19: a table is never closed"),
        ("20 0;\n];", "20 0;\n];\nmpc.gencost = [[1 2]", "line 22: a table is never closed"),
    ],
)
def test_bad_tables_are_refused_with_place_and_cause(read, old, new, message):
    assert message in refusal(read, changed(FEEDER, (old, new)))


def test_all_faults_are_listed_at_once(read):
    text = changed(FEEDER, ("30 1 0.5", "30 7 NaN"), ("20 40 0.05", "20 41 0.05"))
    assert len(refusal(read, text).splitlines()) == 3


@pytest.mark.parametrize(
    "statements",
    [
        "x = " + "(" * 10_000,
        "x = " + "-" * 10_000,
        "x = " + "[" * 10_000,
        "x = 1:1e12;",
        "mpc.names = {" + "{}" * 200_000 + "};",
        "x = zeros(1e6, 1e6);",
        "x = (1:1e5)' + (1:1e5);",
        "x = ones(9, 9);" + "x = [x x];" * 60,
        "x = 1; k = ones(1, 1e5); y = x(k, k);",
    ],
    ids=range(9),
)
def test_limits_stop_runaway_files(read, statements):
    assert "the limit of" in refusal(read, FEEDER + statements)


def test_names_after_large_tables_are_within_the_limits(read):
    names = "".join(f"mpc.name{k} = {{'a'}};" for k in range(60))
    assert len(read(FEEDER + "%" * 1_000_000 + "\n" + names).buses) == 4


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "big.m").open("wb") as file:
        file.truncate(100_000_001)
    assert "limit of 100 MB" in refusal(read_network, tmp_path / "big.m")
