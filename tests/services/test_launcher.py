"""`tieline run` and `tieline up`."""

import json
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager, suppress

import psutil
import pytest

from tests.services import tiny
from tests.services.processes import environment, spawned, tieline, until
from tieline.client import Bid, DsoClient, TsoClient
from tieline.errors import InputError
from tieline_cli.commands.up import _dso_ports
from tieline_federation import launcher


@contextmanager
def started(*arguments, **settings):
    with spawned(arguments, environment(**settings), subprocess.PIPE) as process:
        try:
            yield process
        finally:
            process.kill()


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def test_run_starts_eleven_processes_and_finds_the_joint_optimum():
    with started("run", "t118d10", "--offer", "exact", "--json") as run:
        assert any(line.startswith("Projecting") for line in run.stderr)
        services = psutil.Process(run.pid).children(recursive=True)
        addresses = {
            connection.laddr
            for service in services
            for connection in service.net_connections()
            if connection.status == psutil.CONN_LISTEN
        }
        output, _ = run.communicate()
    assert len(services) == len(addresses) == 11
    assert {address.ip for address in addresses} == {"127.0.0.1"}
    done = json.loads(output)
    assert (run.returncode, done["status"]) == (0, "complete")
    assert done["total_cost"] == pytest.approx(1_661_605.36, rel=1e-6)
    assert done["independent_cost"] == pytest.approx(1_708_711.80, rel=1e-5)
    assert done["gap_bound"] < 0.1
    assert done["seconds"] > 0
    assert [len(schedule) for schedule in done["tie_mw"].values()] == [24] * 10
    assert all(map(is_gone, services))


def test_run_prints_tables_and_ignores_a_proxy(monkeypatch, tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        for name in ("http_proxy", "all_proxy"):
            monkeypatch.setenv(name, f"http://127.0.0.1:{closed.getsockname()[1]}")
        monkeypatch.setenv("no_proxy", "")
        result = tieline("run", "t14d1", "--offer", "exact", cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    for text in ("32,543.52 USD", "exact, 6-D", "Nodal prices", "2,698.44 USD"):
        assert text in result.stdout
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("file", "old", "new", "status", "says"),
    [
        ("north.toml", "p_max_mw", "pmax_mw", None, ["north.toml", "pmax_mw", "p_max_mw"]),
        ("north.toml", "= 6.0", "= 0.01", "degraded", ["north", "in period", "rating"]),
        ("grid.m", "3 1 60", "3 1 160", "failed", ["tso", "period 3"]),
    ],
)
def test_run_exits_2_when_the_cause_is_its_input(tmp_path, file, old, new, status, says):
    tiny.edit(tiny.write_case(tmp_path) / file, old, new)
    result = tieline("run", tmp_path, "--json")
    assert result.returncode == 2
    assert "Traceback" not in result.stderr
    assert [text for text in says if text not in result.stderr.partition("error: ")[2]] == []
    assert (json.loads(result.stdout)["status"] if result.stdout else None) == status


def test_run_exits_2_when_an_exact_offer_is_refused():
    result = tieline("run", "t24d3-storage", "--offer", "exact")
    assert result.returncode == 2
    assert "ask for an interface offer" in result.stderr


def test_run_exits_1_when_the_dsos_are_late(tmp_path):
    result = tieline("run", tiny.write_case(tmp_path), "--deadline", "0.001")
    assert result.returncode == 1
    assert "Round degraded" in result.stdout
    assert "north: no offer within" in result.stderr


def test_run_reports_an_operator_that_cannot_start(tmp_path):
    result = tieline("run", tiny.write_case(tmp_path), workers="many")
    assert result.returncode == 2
    assert "error: TIELINE_WORKERS: " in result.stderr


@contextmanager
def federation(case, state, *options):
    with started("up", case, "--state", state, *options, retry_s=0) as up:
        link = up.stdout.readline()
        assert link, up.stderr.read()
        yield up, link, json.loads((state / "endpoints.json").read_text())


@pytest.mark.sweep
def test_up_outlives_an_operator_dies_with_all_and_keeps_its_state(tmp_path):
    case, state = tiny.write_case(tmp_path / "case"), tmp_path / "state"
    with federation(case, state, "--port", 0) as (up, link, first):
        assert {name: set(entry) for name, entry in first.items()} == {
            name: {"url", "token", "pid"} for name in ("tso", *tiny.DSOS)
        }
        assert (state / "endpoints.json").stat().st_mode & 0o777 == 0o600
        assert link == f"Dashboard: {first['tso']['url']}/#token={first['tso']['token']}\n"
        tso = TsoClient(first["tso"]["url"], first["tso"]["token"])
        north = DsoClient(first["north"]["url"], first["north"]["token"])
        north.submit_bid(tiny.TURBINE, Bid(cost=[(3, 11)]))
        north.submit_bid(tiny.BATTERY, Bid(cycle_cost=2))
        complete = tso.run_round()
        assert complete.status == "complete"
        assert "another `tieline up`" in tieline("up", case, "--state", state).stderr

        services = {name: psutil.Process(entry["pid"]) for name, entry in first.items()}
        services["south"].kill()
        assert any(line.startswith("south stopped") for line in up.stderr)
        states = {name: dso.state for name, dso in tso.run_round().dsos.items()}
        assert states == {"north": "confirmed", "south": "held"}
        up.kill()
        until(lambda: all(map(is_gone, services.values())))

    tiny.edit(case / "north.toml", tiny.BATTERY, "another-battery")
    with federation(case, state, "--port", 0) as (up, _, again):
        assert [e["token"] for e in again.values()] == [e["token"] for e in first.values()]
        tso = TsoClient(again["tso"]["url"], again["tso"]["token"])
        assert tso.round(complete.id) == complete
        assert tso.run_round().total_cost == pytest.approx(complete.total_cost, abs=2)
        assert "a stored bid no longer fits" in (state / "north" / "service.log").read_text()

        services = psutil.Process(up.pid).children(recursive=True)
        services[0].send_signal(signal.SIGSTOP)
        up.terminate()
        assert up.wait(60) == 0
    assert all(map(is_gone, services))
    assert not (state / "endpoints.json").exists()


def test_up_gives_the_dsos_their_ports(tmp_path):
    case = tiny.write_case(tmp_path / "case")
    with (
        socket.create_server(("127.0.0.1", 0)) as one,
        socket.create_server(("127.0.0.1", 0)) as two,
    ):
        ports = [one.getsockname()[1], two.getsockname()[1]]
    given = ",".join(map(str, ports))
    with federation(case, tmp_path / "state", "--port", 0, "--dso-ports", given) as (*_, at):
        assert [at[dso]["url"] for dso in tiny.DSOS] == [f"http://127.0.0.1:{p}" for p in ports]
        done = TsoClient(at["tso"]["url"], at["tso"]["token"]).run_round()
        assert [dso.signed for dso in done.dsos.values()] == [True, True]


@pytest.mark.parametrize(
    ("given", "says"),
    [("x", "not a port"), ("1,2,3", "3 ports for 2"), ("65535", "65536"), ("7,7", "share port 7")],
)
def test_ports_that_cannot_be_used(given, says):
    with pytest.raises(InputError, match=says):
        _dso_ports(given, None, 2)


def test_an_operator_that_does_not_stop_is_killed(monkeypatch, tmp_path):
    monkeypatch.setattr(launcher, "STOP_S", 0.2)
    deaf = "import signal; signal.signal(signal.SIGTERM, signal.SIG_IGN); print(); input()"
    command = [sys.executable, "-uc", deaf]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        launcher.stop([launcher.Operator("deaf", tmp_path, process, [])])
        assert process.wait(60) == -signal.SIGKILL
