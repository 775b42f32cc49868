"""``tieline simulate``."""

import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from tests.model.federations import bundled
from tests.model.oracle import joint_optimum
from tests.services import tiny
from tests.services.processes import tieline
from tieline.grid import load_federation


def simulated(*arguments):
    done = tieline("simulate", *arguments, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout), done.stderr


def test_rounds_that_see_to_the_end_apply_the_joint_optimum(case):
    result, progress = simulated(case, "--periods", 12, "--every", 5)
    assert [done["horizon"]["periods"] for done in result["rounds"]] == [12, 7, 2]
    applied = [mw for done in result["rounds"] for mw in done["tie_mw"]["north"][:5]]
    assert result["tie_mw"] == {"north": applied}
    assert result["total_cost"] == approx(joint_optimum(load_federation(case)))
    assert "Round 3 of 3, from 2020-04-03T20:00:00: complete" in progress


@pytest.mark.sweep
def test_forecast_error_is_seeded_and_cannot_beat_foresight(case):
    tiny.edit(case / "tso.toml", "[thermal]", "[load]\nshed_limit = 1.0\n[thermal]")
    flags = (case, "--periods", 6, "--every", 2, "--forecast-error", 0.2, "--seed")
    first, again, other = (simulated(*flags, seed)[0] for seed in (1, 1, 2))
    assert first["total_cost"] == again["total_cost"] != other["total_cost"]
    assert (
        min(first["total_cost"], other["total_cost"]) > joint_optimum(load_federation(case)) - 1e-6
    )
    assert first["first_planned_mw"] != first["tie_mw"]


def test_a_round_that_fails_ends_the_replay_with_what_was_applied(case):
    with (case / "profiles.csv").open("a") as file:
        file.write("2020-04-03T22:00:00,4.0,0\n")
    done = tieline("simulate", case, "--periods", 4, "--every", 4, "--json")
    assert (done.returncode, "round 4 ended failed" in done.stderr) == (2, True)
    assert len(json.loads(done.stdout)["tie_mw"]["north"]) == 12


@pytest.mark.parametrize(
    ("flags", "says"),
    [
        (("--periods", 2, "--every", 3), "--every (3)"),
        (("--forecast-error", 10), "from 0 to 1"),
        (("--start", "noon"), "must be a time"),
    ],
)
def test_bad_flags(case, flags, says):
    done = tieline("simulate", case, *flags)
    assert (done.returncode, says in done.stderr) == (2, True)


def test_the_bundled_week_starts_with_the_bundled_day():
    week, day = bundled("t14d1-week"), bundled("t14d1")
    assert week.tso.profiles.periods == 168
    for name, values in day.tso.profiles.columns.items():
        assert np.array_equal(week.tso.profiles[name][:24], values)
    printed = tieline("simulate", "--every", 24, "--rounds", 1).stdout
    assert "Total cost  32,543.52 USD" in printed


def test_the_manuals_example():
    manual = (Path(__file__).parents[2] / "docs" / "rolling.md").read_text()
    names = {}
    exec(manual.split("```python")[1].split("```")[0], names)
    assert names["began"]["gt-3"]["value"] == 0.4
