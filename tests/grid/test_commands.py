"""``tieline check`` and ``tieline init``."""

import json
import subprocess
import sys

import pytest
from pytest import approx

from tests.grid.samples import DSO, FEEDER, GRID, changed, saved, saved_case
from tieline.grid import load_federation
from tieline_federation.central import solve_central


def test_check_summarises_a_network(tieline):
    code, out, _ = tieline("check", "feeder.m", "--json")
    summary = json.loads(out)
    assert (code, summary["buses"], summary["load_mw"], summary["load_mvar"]) == (0, 4, 3, 0.9)
    assert summary["as_feeder"]["usable"]
    assert summary["as_transmission"] == {"usable": True, "notes": []}


def test_check_doubts_a_feeder_whose_loads_are_still_in_kilowatts(tieline, tmp_path):
    saved(tmp_path / "kw.m", FEEDER + "mpc.bus(:, 3:4) = 1000 * mpc.bus(:, 3:4);")
    assert "are the loads in MW" in tieline("check", "kw.m")[1]
    assert "loses 33.232 kW" in tieline("check", "feeder.m")[1]


@pytest.mark.parametrize(
    ("path", "kind", "text"),
    [
        (".", "case", "DSO north: 4 buses, 3 branches in service, radial"),
        ("t14d1", "case", "24 periods of 60 minutes from 2020-04-03T00:00:00"),
        ("tso.toml", "tso", "peak load 100 MW, 2 generators, 0 renewables of 0 MW, 1 tie"),
        ("north.toml", "dso", "note: 1 branch(es) are out of service"),
        ("grid.m", "network", "load: 100 MW, 30 MVAr"),
        ("profiles.csv", "profiles", "'sun': 0 to 0.5, mean 0.2188"),
    ],
)
def test_check_takes_every_kind_of_path(tieline, path, kind, text):
    assert json.loads(tieline("check", path, "--json")[1])["kind"] == kind
    assert text in tieline("check", path)[1]


def test_check_lists_all_problems_without_a_traceback(tmp_path):
    text = changed(DSO, ("bus = 30", "bus = 31"), ("capacity_mw", "capacity"))
    command = [sys.executable, "-m", "tieline_cli", "check", "--json"]
    folder = saved_case(tmp_path, {"north.toml": text})
    done = subprocess.run([*command, folder], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "")
    assert ["north.toml" in line for line in done.stderr.splitlines()] == [True] * 3


def test_init_copies_a_bundled_case(tieline):
    assert tieline("init", "mine", "--from", "t14d1")[0] == 0
    assert solve_central(load_federation("mine")).total_cost == approx(32_543.52, abs=0.005)


def test_init_drafts_a_case_that_has_a_dispatch(tieline, tmp_path):
    (tmp_path / "other").mkdir()
    saved(tmp_path / "other/feeder.m", FEEDER + "mpc.branch(:, 3:4) = 10 * mpc.branch(:, 3:4);")
    saved(tmp_path / 'my "grid".m', GRID + "mpc.gencost = [];")
    networks = ["--tso", 'my "grid".m', "--dso", "feeder.m@1", "--dso", "other/feeder.m"]
    assert tieline("init", "mine", *networks)[0] == 0
    federation = load_federation("mine")
    assert [link.bus for link in federation.tso.config.dso] == [1, 3]
    assert [dso.network.branches.r_pu[0] for dso in federation.dsos] == approx([0.02, 0.2])
    assert federation.dsos[1].config.limits.v_min_pu < 0.85
    assert solve_central(federation).total_cost > 0


def test_the_commented_keys_of_a_draft_are_valid(tieline, tmp_path):
    assert tieline("init", "mine")[0] == 0
    for file in (tmp_path / "mine").glob("*.toml"):
        head, mark, rest = file.read_text().partition("format =")
        file.write_text(head + mark + rest.replace("\n# ", "\n"))
    assert len(load_federation("mine").dsos[0].config.storage) == 1


def test_init_keeps_full_load_on_a_grid_that_cannot_turn_down(tieline, tmp_path):
    saved(tmp_path / "stiff.m", GRID + "mpc.gen(1, 10) = 95;")
    assert tieline("init", "mine", "--tso", "stiff.m")[0] == 0
    federation = load_federation("mine")
    assert federation.tso.config.load.profile == "flat"
    assert solve_central(federation).total_cost > 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["."], "already has"),
        (["new", "--from", "t14"], "did you mean 't14d1'?"),
        (["new", "--from", "t14d1", "--tso", "grid.m"], "does not go with"),
        (["new", "--dso", "feeder.m@99"], "has no bus 99"),
        (["new", "--dso", "north.toml"], "must be a MATPOWER .m file"),
        (["grid.m"], "cannot be written"),
    ],
)
def test_a_refused_init_changes_nothing(tieline, tmp_path, arguments, message):
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    code, _, error = tieline("init", *arguments)
    assert code == 2 and message in error
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before
