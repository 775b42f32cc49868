"""`tieline run --out`, and what the services list for a diagram."""

import csv
import json

import numpy as np
import pytest

from tests.services import tiny
from tests.services.processes import tieline
from tieline_cli.main import COMMANDS


def table(file):
    return list(csv.DictReader(file.read_text().splitlines()))


def test_every_operators_tables_are_written_for_their_owner_alone(tmp_path):
    case, out = tiny.write_case(tmp_path / "case"), tmp_path / "new" / "out"
    ran = tieline("run", case, "--json", "--out", out)
    assert ran.returncode == 0, ran.stderr
    done = json.loads(ran.stdout)
    assert {file.stat().st_mode & 0o777 for file in out.glob("*/*")} == {0o600}
    assert len([*out.glob("tso/*.csv")]) == 7
    assert "secret" not in "".join(file.read_text() for file in out.glob("tso/*"))
    ties = [row for row in table(out / "tso/schedules.csv") if row["dso"] == "north"]
    assert [float(row["tie_mw"]) for row in ties] == done["tie_mw"]["north"]
    setpoints = table(out / "north/setpoints.csv")
    supplied_mw = np.reshape([float(row["p_mw"]) for row in setpoints], (3, 4)).sum(axis=0)
    load_mw = (0.91237 + 1.17351 + 0.63719) * np.array([0.5, 0.6, 0.95, 1.0])
    assert supplied_mw + done["tie_mw"]["north"] == pytest.approx(load_mw, abs=1e-5)
    assert {int(row["bus"]) for row in table(out / "south/voltages.csv")} == {*tiny.FEEDER_BUSES}


@pytest.mark.parametrize(
    ("flags", "says"),
    [
        (["--out", __file__], "is a file; name a folder"),
        (["--report-dso", "dso-01"], "--report-dso needs --report"),
        (["--report", "r.html", "--report-dso", "dso-1"], "did you mean 'dso-01'"),
    ],
)
def test_a_bad_flag_is_refused_before_any_work(flags, says, tmp_path):
    ran = tieline("run", "t14d1", *flags, cwd=tmp_path)
    assert (ran.returncode, ran.stdout) == (2, "")
    assert says in ran.stderr


def test_no_flag_seems_to_take_a_value():
    for command in [[], *([name] for name in COMMANDS)]:
        assert "bool" not in tieline(*command, "--help").stdout, command


def test_init_gives_the_buses_that_a_feeder_can_join(tmp_path):
    feeder = tiny.write_case(tmp_path / "case") / "feeder.m"
    ran = tieline("init", tmp_path / "new", "--dso", f"{feeder}@99")
    assert "has no bus 99 in service to connect a feeder to; its buses are 1 to 14" in ran.stderr


def test_the_tso_lists_its_buses_and_branches_as_the_file_has_them(site):
    assert [(bus.bus, bus.load_mw) for bus in site.tso.api.buses()] == [(1, 0), (2, 40), (3, 60)]
    listed = [(b.row, b.from_bus, b.to_bus, b.rating_mw) for b in site.tso.api.branches()]
    assert listed == [(1, 1, 2, 100), (2, 2, 3, 100), (3, 1, 3, 40)]


def test_a_dsos_buses_keep_their_places_when_some_are_cut_off(site):
    api, before = site.north.api, site.north.api.buses()
    first, second, third = np.hypot([0.031417, 0.052913, 0.047111], [0.02, 0.04, 0.03])
    distances = [0, first, first + second, first + third]
    assert [bus.distance_pu for bus in before] == pytest.approx(distances, abs=1e-8)
    api.switch(3, closed=False)
    after = api.buses()
    api.switch(3, closed=True)
    assert after == [*before[:3], before[3].model_copy(update={"distance_pu": None})]

    delivery = api.request("GET", f"/v1/rounds/{site.baseline.id}/delivery").json()
    at_station = np.hypot(delivery["ac"]["tie_mw"], delivery["ac"]["tie_mvar"])
    assert delivery["branches"]["rows"] == [1, 2, 3]
    assert [mva[0] for mva in delivery["branches"]["mva"]] == pytest.approx(at_station, rel=0.03)
    assert delivery["branches"]["loading"][0] == pytest.approx(
        np.divide(delivery["branches"]["mva"][0], 6), abs=1e-4
    )
