"""Security, losses and gains through the API, the CSVs and the commands."""

import csv
import json
import shutil

import pytest
from pytest import approx

from tests.services.processes import tieline
from tests.services.tiny import edit
from tieline.client import TsoClient
from tieline_federation import Federation
from tieline_federation.bundled import CASES


@pytest.fixture
def case(tmp_path):
    return shutil.copytree(CASES / "t2d2-secure", tmp_path / "case")


def test_the_api_the_client_and_the_tables_agree(case):
    edit(
        case / "tso.toml",
        "n_minus_1 = true",
        "n_minus_1 = true\noverload_cost = 70.0\n[model]\nlosses = true",
    )
    with Federation(case) as fed, TsoClient(str(fed.tso.base_url), fed.token("tso")) as client:
        done, grid = fed.run_round(), client.grid()
        security = client.security(done.id)
        tables = {
            name: list(
                csv.DictReader(fed.tso.get(f"/v1/rounds/{done.id}/{name}.csv").text.splitlines())
            )
            for name in ("security", "losses", "settlement")
        }
    assert (grid.n_minus_1, grid.losses, grid.settlement) == (True, True, "nodal")
    # An overload of both circuits costs 140 USD/MWh, so the turbines relieve them first.
    assert (done.security.worst, security.overload_mwh) == (security.worst, 0)
    assert {(one.branch.row, one.outage.row) for one in security.contingencies} == {(1, 2), (2, 1)}
    assert {(row["period"], row["loading"]) for row in tables["security"]} == {
        ("2", "1.0"),
        ("3", "1.0"),
    }
    assert sum(float(row["losses_mw"]) for row in tables["losses"]) == approx(done.losses_mwh)
    assert done.losses_mwh == approx(2 * 0.02 * (21.6**2 + 2 * 24**2) / 100, rel=0.01)
    assert {row["operator"]: float(row["gain_usd"]) for row in tables["settlement"]} == approx(
        done.gains
    )


def test_the_flag_beats_the_file_and_an_overloads_price_is_shown_apart(case):
    edit(case / "tso.toml", "n_minus_1 = true", "overload_cost = 10.0")
    assert "112% of its emergency rating" in " ".join(tieline("run", case).stdout.split())
    done = json.loads(tieline("run", case, "--n-minus-1", "--json").stdout)
    assert (done["security"]["overload_usd"], done["total_cost"]) == approx((132, 2916 + 132))
    compared = " ".join(tieline("compare", case, "--n-minus-1").stdout.split())
    assert "N-1 overload 132.00 132.00 132.00" in compared and "Gain, USD" in compared


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("outages = [1, 7]", "tso.toml: security.outages: row 7 of the network is no branch"),
        ("branches = [3]", "tso.toml: security.branches: row 3"),
        ("emergency_rating = 0", "tso.toml: security.emergency_rating: must be greater than 0"),
    ],
)
def test_a_bad_key_is_named(case, keys, message):
    edit(case / "tso.toml", "n_minus_1 = true", keys)
    done = tieline("check", case)
    assert (done.returncode, message in done.stderr) == (2, True), done.stderr
