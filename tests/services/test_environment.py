"""Proxies, certificates, caches, clusters and HTTP's fine print."""

import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx
import numpy as np
import pytest
import trustme

from tests.services import messages, tiny
from tests.services.processes import PATIENCE_S, TIELINE, Service, environment, tieline, until
from tieline.client import Client
from tieline.client.http import connection, trust
from tieline.errors import InputError
from tieline.polyhedra import project
from tieline.polyhedra.compiling import cache_lock
from tieline_dso.settings import DsoSettings
from tieline_dso.workers.cluster import ClusterPool, connect
from tieline_federation import Federation
from tieline_tso.store import TsoStore

PROXY = "http://127.0.0.1:1"


@pytest.fixture
def variables(monkeypatch):
    for name in list(os.environ):
        if name.lower().endswith("_proxy") or name.startswith("SSL_CERT"):
            monkeypatch.delenv(name)
    trust.cache_clear()
    yield monkeypatch.setenv
    trust.cache_clear()


@pytest.mark.parametrize(
    ("no_proxy", "url", "direct"),
    [
        ("fd00::/8", "https://[fd00::1]:8443", True),
        ("fd00::/8", "https://dso.example", False),
        ("[fd00::1]", "https://[fd00::1]", True),
        ("localhost, 10.0.0.0/8", "https://10.1.2.3", True),
        ("10.0.0.0/8", "https://11.1.2.3", False),
        (".example", "https://dso.example", True),
        ("so.example", "https://dso.example", False),
        ("dso.example:8443", "https://dso.example:8443", True),
        ("dso.example:8443", "https://dso.example", False),
        ("a,*", "https://dso.example", True),
        ("", "http://dso.example", True),
        ("", "https://localhost", True),
    ],
)
def test_the_choice_of_a_proxy(variables, no_proxy, url, direct):
    variables("HTTPS_PROXY", PROXY)
    variables("NO_PROXY", no_proxy)
    options = connection(url, None, None)
    assert (options["proxy"] is None) == direct
    httpx.Client(**options).close()


def socks_to(listener, port, asked):
    """A SOCKS 5 proxy for one connection, which goes to a port of this machine whatever it asks."""

    def pipe(source, target):
        with suppress(OSError):
            while data := source.recv(4096):
                target.sendall(data)
            target.shutdown(socket.SHUT_WR)

    with listener.accept()[0] as client, socket.create_connection(("127.0.0.1", port)) as server:
        client.recv(64)
        client.sendall(b"\5\0")
        asked.append(client.recv(300))
        client.sendall(b"\5\0\0\1" + bytes(6))
        threading.Thread(target=pipe, args=(server, client), daemon=True).start()
        pipe(client, server)


def test_a_socks_proxy_carries_tls(variables, tmp_path):
    authority, asked = trustme.CA(), []
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    pem = authority.issue_cert("tso.example").private_key_and_cert_chain_pem
    pem.write_to_path(tmp_path / "own.pem")
    file = tiny.write_case(tmp_path / "case") / "tso.toml"
    with (
        Service("tso", file, tmp_path / "state", tls_cert=tmp_path / "own.pem") as tso,
        socket.create_server(("127.0.0.1", 0)) as listener,
    ):
        arguments = (listener, httpx.URL(tso.url).port, asked)
        threading.Thread(target=socks_to, args=arguments, daemon=True).start()
        variables("ALL_PROXY", f"socks5://127.0.0.1:{listener.getsockname()[1]}")
        with Client("https://tso.example", ca_file=tmp_path / "ca.pem") as client:
            assert client.health().status == "ok"
    assert b"tso.example" in asked[0]


@pytest.mark.parametrize(
    ("name", "value"),
    [("SSL_CERT_FILE", "/no/such/file"), ("ALL_PROXY", "socks4://me:secret@127.0.0.1:1")],
)
def test_a_variable_that_cannot_be_used_is_named_where_it_matters(variables, tmp_path, name, value):
    variables(name, value)
    case = tiny.write_case(tmp_path / "case", ("north",))
    with Federation(case) as fed:
        assert fed.run_round().status == "complete"
        link = {"bus": 3, "import_mw": 5, "export_mw": 5, "token": "t" * 16}
        refusal = fed.tso.put("/v1/dsos/north", json=link | {"url": "https://north.invalid"})
        assert (refusal.status_code, refusal.json()["detail"].partition(":")[0]) == (422, name)
    urls = json.dumps({"north": "https://north.invalid"})
    done = tieline("serve", "tso", case / "tso.toml", dso_urls=urls, state_dir=tmp_path, port=0)
    assert (done.returncode, f"error: {name}: " in done.stderr) == (2, True)
    assert "secret" not in done.stderr


def test_a_round_without_the_compiler(tmp_path):
    case = tiny.write_case(tmp_path, ("north",))
    command, plain = [*TIELINE, "run", case, "--json"], environment() | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, env=plain, capture_output=True, text=True, check=True)
    with Federation(case) as fed:
        assert json.loads(done.stdout)["total_cost"] == pytest.approx(fed.run_round().total_cost)
    assert "Warning" not in done.stderr


def test_every_method_without_the_compiler():
    script = """
import numpy as np
from tieline.polyhedra import project
A = np.vstack([np.eye(6), -np.eye(6), np.random.default_rng(2).normal(size=(14, 6))])
for method in ("accelerated", "ve", "esp", "regularized"):
    print(len(project(A, np.ones(26), [0, 1, 2], method=method).b))
"""
    plain = environment() | {"NUMBA_DISABLE_JIT": "1"}
    facets = subprocess.check_output([sys.executable, "-W", "error", "-c", script], env=plain)
    A = np.vstack([np.eye(6), -np.eye(6), np.random.default_rng(2).normal(size=(14, 6))])
    assert list(map(int, facets.split())) == [len(project(A, np.ones(26), [0, 1, 2]).b)] * 4


@pytest.mark.sweep
def test_a_projection_without_a_folder_for_the_cache():
    """Root may write anywhere, so numba is left with only a place that cannot be a folder."""
    script = """
import numpy as np
from numba.core import caching
caching.CacheImpl._locator_classes = [caching.UserProvidedCacheLocator]
from tieline.polyhedra import project
from tieline.polyhedra.kernels.core.simplex import solve
assert solve.stats.cache_path is None
print(len(project(np.vstack([np.eye(3), -np.eye(3)]), np.ones(6), [0, 1]).b))
"""
    nowhere = environment() | {"NUMBA_CACHE_DIR": f"{os.devnull}/kernels"}
    assert subprocess.check_output([sys.executable, "-c", script], env=nowhere).strip() == b"4"


def test_the_default_method_loads_while_another_is_being_compiled():
    script = """
from tieline.polyhedra import compiling, warm_up
compiling._FROZEN_S = -1  # It would wait for ever.
warm_up()
"""
    with cache_lock("another_kernel"):
        subprocess.run([sys.executable, "-c", script], check=True, timeout=PATIENCE_S)


@pytest.mark.parametrize("address", ["tcp://", "nosuch://a:1", "a:port", "a:99999", "a b:1", "::"])
def test_a_malformed_dask_address_is_named_at_the_start(address):
    pytest.importorskip("distributed")
    with pytest.raises(InputError, match=r"TIELINE_DASK_ADDRESS: .*scheduler's address"):
        DsoSettings.read(dask_address=address)


def test_a_cluster_without_workers(site, tmp_path, monkeypatch, caplog):
    distributed = pytest.importorskip("distributed")
    here = messages.offered(site.north.session(site.north.token("peer")))
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with distributed.LocalCluster(n_workers=0, **options) as cluster:
        monkeypatch.setenv("TIELINE_DASK_ADDRESS", cluster.scheduler_address)
        with Federation(site.folder) as fed:
            token = {"Authorization": f"Bearer {fed.token('north', 'peer')}"}
            fed.dsos["north"].headers.update(token)
            assert messages.offered(fed.dsos["north"])["blocks"] == here["blocks"]
    assert "has no workers" in caplog.text


@pytest.mark.parametrize("stopped", ["scheduler", "worker"])
def test_a_cluster_that_stops_in_the_middle(tmp_path, stopped):
    pytest.importorskip("distributed")
    own, begun = os.getpid(), tmp_path / "begun"

    def work(k):
        if os.getpid() != own:
            begun.touch()
            time.sleep(600)
        return k * k

    with ExitStack() as stack:

        def start(kind, *flags):
            common = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
            command = [sys.executable, "-m", "dask", kind, "--scheduler-file", tmp_path / "at"]
            process = subprocess.Popen([*command, *common, *flags], stderr=subprocess.DEVNULL)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        processes = {"scheduler": start("scheduler", "--port", "0")}
        processes["worker"] = start("worker", "--no-nanny", "--local-directory", tmp_path)
        until(lambda: (tmp_path / "at").exists() and (tmp_path / "at").read_text().endswith("}"))
        client = until(lambda: connect(json.loads((tmp_path / "at").read_text())["address"]))
        with ThreadPoolExecutor(1) as here, ClusterPool(client, here) as pool:
            futures = [pool.submit(work, k) for k in range(5)]
            until(begun.exists)
            processes[stopped].kill()
            assert [future.result(100) for future in futures] == [0, 1, 4, 9, 16]


def test_known_labels_start_at_zero(tmp_path):
    with Federation(tiny.write_case(tmp_path, ("north",))) as fed:
        link = {"bus": 3, "import_mw": 5, "export_mw": 5, "url": PROXY, "token": "t" * 16}
        fed.tso.put("/v1/dsos/east", json=link).raise_for_status()
        shown = fed.tso.get("/metrics").text + fed.dsos["north"].get("/metrics").text
    for series in (
        'dso_faults_total{dso="north",kind="late"}',
        'dso_faults_total{dso="east",kind="unreachable"}',
        'rounds_total{status="failed"}',
        'calls_total{state="failed"}',
    ):
        assert f"tieline_{series} 0.0\n" in shown


@pytest.mark.parametrize("path", ["/healthz", "/", "/openapi.json", "/v1/forecasts", "/v1/none"])
def test_head_is_get_without_the_body(site, path):
    for http in (site.tso.http, site.north.http, site.tso.session(None)):
        head, get = http.head(path), http.get(path)
        assert (head.status_code, head.content) == (get.status_code, b"")
        assert head.headers["content-length"] == get.headers["content-length"]


@pytest.mark.parametrize(
    ("path", "allowed"),
    [
        ("/healthz", "GET, HEAD"),
        ("/v1/forecasts", "DELETE, GET, HEAD, PATCH"),
        ("/v1/ders/x/bid", "DELETE, GET, HEAD, PUT"),
        ("/v1/orders", "POST"),
    ],
)
def test_a_405_lists_every_method(site, path, allowed):
    reply = site.north.http.request("TRACE", path)
    assert (reply.status_code, reply.headers["allow"]) == (405, allowed)


def test_sigterm_is_handled_while_a_dso_compiles(tmp_path):
    """A container's first process ignores any signal that it has no handler for."""
    file = tiny.write_case(tmp_path / "case") / "north.toml"
    with Service("dso", file, tmp_path, variables={"NUMBA_CACHE_DIR": str(tmp_path / "k")}) as dso:
        until(lambda: list(Path(tmp_path / "k").glob("*/kernels.sha256")))
        dso.process.send_signal(signal.SIGTERM)
        assert dso.process.wait() == 0
    assert "serving" not in dso.log


def test_a_store_that_was_opened_to_its_group_is_closed_again(tmp_path):
    TsoStore(tmp_path, "tso").close()
    (tmp_path / "tso.sqlite").chmod(0o660)
    store = TsoStore(tmp_path, "tso")
    assert {file.stat().st_mode & 0o777 for file in tmp_path.glob("tso.sqlite*")} == {0o600}
    store.close()
