"""One operator on its own: settings, TLS and stopping."""

import json
import os
import socket
import ssl

import httpx
import psutil
import pytest
import trustme

from tests.services import messages, tiny
from tests.services.processes import Service, tieline
from tieline import InputError
from tieline.client import DsoRegistration
from tieline_dso.settings import DsoSettings
from tieline_dso.workers.slots import Slots
from tieline_tso.settings import TsoSettings


def test_tls_with_a_private_ca_and_a_limit_on_stored_rounds(site, tmp_path):
    authority, ca_file, pem = trustme.CA(), tmp_path / "ca.pem", tmp_path / "server.pem"
    authority.cert_pem.write_to_path(ca_file)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
    folder = tiny.write_case(tmp_path / "case", ("north",))
    tls = {
        "tls_cert": pem,
        "ca_file": ca_file,
        "verify": ssl.create_default_context(cafile=ca_file),
    }
    with (
        Service("dso", folder / "north.toml", tmp_path / "north", keep_rounds=2, **tls) as dso,
        Service("tso", folder / "tso.toml", tmp_path / "tso", keep_rounds=2, **tls) as tso,
    ):
        assert dso.ready().url.startswith("https://")
        unset = tso.ready().api.run_round().dsos["north"].fault
        assert "TIELINE_DSO_URLS" in unset.detail

        tie = {"bus": 3, "import_mw": 5, "export_mw": 5}
        tso.api.put_dso("north", DsoRegistration(**tie, url=dso.url, token=dso.token("peer")))
        rounds = [tso.api.run_round() for _ in range(3)]
        assert {done.status for done in rounds} == {"complete"}
        for service in (tso, dso):
            assert [kept.id for kept in service.api.rounds()] == [rounds[2].id, rounds[1].id]

        with pytest.raises(httpx.TransportError):
            httpx.get(dso.url.replace("https", "http") + "/healthz", trust_env=False)
        site.connect("north", url=dso.url, token=dso.token("peer"))
        assert "CERTIFICATE_VERIFY_FAILED" in site.tso.api.run_round().dsos["north"].fault.detail


def test_a_service_stops_cleanly_in_the_middle_of_a_job(processes):
    north = processes.north
    peer, call = north.session(north.token("peer")), messages.call()
    with processes.cores_taken():
        assert peer.post("/v1/calls", json=call).status_code == 202
        assert psutil.Process(north.process.pid).children() == []
        with socket.create_connection(("127.0.0.1", httpx.URL(north.url).port)) as poll:
            request = f"GET /v1/offers/{call['round_id']}?wait_s=60 HTTP/1.1\r\nHost: north\r\n"
            poll.sendall(f"{request}Authorization: Bearer {north.token('peer')}\r\n\r\n".encode())
            north.ready().ready().process.terminate()
            assert north.process.wait(60) == 0
            assert poll.recv(12) == b"HTTP/1.1 503"
    assert north.events[-1]["event"] == "stopped"
    north.restart()
    resumed = north.http.get(f"/v1/offers/{call['round_id']}", params={"wait_s": 60})
    assert resumed.status_code == 200


def test_a_port_that_is_taken_is_reported(site, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = tieline("serve", "tso", site.folder / "tso.toml", "--port", port, cwd=tmp_path)
    assert result.returncode == 2
    assert (
        result.stderr == f"error: cannot listen on 127.0.0.1 port {port}: Address already in use\n"
    )


@pytest.fixture
def set_environment(monkeypatch):
    for name in [name for name in os.environ if name.startswith("TIELINE_")]:
        monkeypatch.delenv(name)
    return lambda settings: [monkeypatch.setenv(f"TIELINE_{k}", v) for k, v in settings.items()]


@pytest.mark.parametrize(
    ("settings", "says"),
    [
        ({"PORT": "eighty"}, "TIELINE_PORT: "),
        ({"OPERATOR_TOKEN": "hunter2"}, "TIELINE_OPERATOR_TOKEN: .* at least 16"),
        ({"OPERATOR_TOKEN": "hunter2" * 3, "VIEWER_TOKEN": "hunter2" * 3}, "a token of its own"),
        ({"TLS_CERT": "missing.pem"}, "TIELINE_TLS_CERT: "),
        ({"DSO_TOKENS": "{hunter2"}, "dso_tokens"),
        ({"DSO_TOKENS": json.dumps({"north": "hunter2"})}, "TIELINE_DSO_TOKENS.north: "),
    ],
)
def test_a_bad_setting_is_named_and_its_value_is_not(set_environment, tmp_path, settings, says):
    set_environment(settings)
    with pytest.raises(InputError, match=says) as caught:
        TsoSettings.load(tmp_path)
    assert "hunter2" not in str(caught.value)


def test_a_file_that_cannot_be_used_is_named(set_environment, tmp_path):
    (tmp_path / "a/secrets/tieline_viewer_token").mkdir(parents=True)
    with pytest.raises(InputError, match="tieline_viewer_token: cannot be read: Is a directory"):
        TsoSettings.load(tmp_path / "a")

    TsoSettings.load(tmp_path / "b")
    (tmp_path / "b/secrets/tieline_operator_token").write_text("hunter2" * 3, "utf-16")
    with pytest.raises(InputError, match="tieline_operator_token: cannot be read as UTF-8 text"):
        TsoSettings.load(tmp_path / "b")

    (tmp_path / "slots/0-0.beat").mkdir(parents=True)
    with pytest.raises(InputError, match="slots: cannot be written"):
        Slots(tmp_path / "slots", 1)


def test_tokens_come_from_the_environment_or_are_generated_once(set_environment, tmp_path):
    set_environment({"PEER_TOKEN": "given-" * 4, "CORS_ORIGINS": "https://a, https://b"})
    first, again, other = (DsoSettings.load(tmp_path / name) for name in ("a", "a", "b"))
    assert (first.peer_token, first.cors_origins) == ("given-" * 4, ["https://a", "https://b"])
    assert first.operator_token == again.operator_token != other.operator_token
