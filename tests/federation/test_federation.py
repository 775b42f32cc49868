"""`Federation` and its fixture, as a user's own tests use them."""

import json
import re
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import httpx
import pytest
from pydantic import ValidationError

from tests.services import tiny
from tests.services.processes import tieline
from tieline import InputError
from tieline_federation import Federation

COST_USD = {"t14d1": 32_543.52, "t118d10": 1_661_605.36, "t24d3-storage": 1_113_614.22}


@pytest.fixture
def tieline_case(tmp_path):
    return tiny.write_case(tmp_path / "case")


@pytest.mark.parametrize("tieline_case", COST_USD)
@pytest.mark.sweep
def test_a_bundled_case_costs_the_same_here_and_through_the_command(federation, tieline_case):
    printed = json.loads(tieline("run", tieline_case, "--json").stdout)
    costs = [federation.run_round().total_cost, printed["total_cost"]]
    assert costs == pytest.approx([COST_USD[tieline_case]] * 2, abs=0.005)


def test_the_manuals_test_runs_as_written(tmp_path):
    manual = (Path(__file__).parents[2] / "docs" / "testing.md").read_text()
    blocks = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    assert len(blocks[0].splitlines()) <= 10
    (tmp_path / "test_mine.py").write_text("\n".join(blocks))
    command = [sys.executable, "-m", "pytest", "-q", "test_mine.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert f"{len(blocks)} passed" in done.stdout, done.stdout


def test_each_client_is_its_own_operator(federation):
    clients = [federation.tso, *federation.dsos.values()]
    assert list(federation.dsos) == list(tiny.DSOS)
    assert all(isinstance(http, httpx.Client) for http in clients)
    assert [http.get("/v1/me").json()["role"] for http in clients] == ["operator"] * 3
    foreign = {"Authorization": f"Bearer {federation.token('south')}"}
    assert federation.dsos["north"].get("/v1/me", headers=foreign).status_code == 401
    with pytest.raises(InputError, match="no operator 'tso' with a peer token"):
        federation.token("tso", "peer")
    with pytest.raises(ValidationError, match="did you mean 'offer'"):
        federation.run_round(ofer="exact")


def test_a_round_leaves_the_callers_warning_filters_alone(federation, monkeypatch):
    swapped_by, swap = set(), warnings.catch_warnings.__enter__

    def watched(self):
        if sys._getframe(1).f_globals["__name__"].startswith("fastapi"):
            swapped_by.add(threading.current_thread().name)
        return swap(self)

    monkeypatch.setattr(warnings.catch_warnings, "__enter__", watched)
    assert federation.run_round().status == "complete"
    assert swapped_by == set()


def test_no_service_shows_anothers_metrics(federation):
    federation.run_round()
    assert "tieline_offer" not in federation.tso.get("/metrics").text
    for http in federation.dsos.values():
        assert "tieline_orders_applied_total 1.0" in http.get("/metrics").text


def test_a_dso_that_chose_interface_gets_prices_when_the_call_says_exact(tieline_case):
    tiny.edit(tieline_case / "north.toml", "[tie]", '[offer]\nkind = "interface"\n[tie]')
    with Federation(tieline_case) as fed:
        done = fed.run_round(offer="exact")
        call = fed.tso.get(f"/v1/rounds/{done.id}/calls/north").json()
    assert done.dsos["north"].offer_kind == "interface"
    assert call["prices"] == pytest.approx([20, 20, 70, 45])


def test_it_leaves_nothing_behind_and_finds_its_state_again(tieline_case, tmp_path, monkeypatch):
    monkeypatch.setenv("TIELINE_OPERATOR_TOKEN", "another-services-token")
    monkeypatch.setenv("TIELINE_STATE_DIR", str(tmp_path / "elsewhere"))
    before = set(threading.enumerate())
    with Federation(tieline_case, state=tmp_path / "state") as fed:
        first, url = fed.run_round(), fed.tso.base_url
    for thread in set(threading.enumerate()) - before:
        thread.join(30)
        assert not thread.is_alive(), thread.name
    with pytest.raises(httpx.ConnectError):
        httpx.get(url, trust_env=False)
    with Federation(tieline_case, state=tmp_path / "state") as fed:
        assert fed.tso.get(f"/v1/rounds/{first.id}").json()["total_cost"] == first.total_cost
    assert not (tmp_path / "elsewhere").exists()


def test_an_unknown_case_is_named():
    with pytest.raises(InputError, match="did you mean 't14d1'"):
        Federation("t14d")
