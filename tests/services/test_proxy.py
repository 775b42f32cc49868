"""A round through HAProxy, whose timeout is shorter than the DSO's offer and its order take."""

import os
import shutil
import socket
import subprocess
import time
from contextlib import contextmanager

import pytest

from tests.services.processes import until

TIMEOUT_S, BUSY_S = 0.5, 1.6  # The second is also longer than the TSO retries for.
CONFIG = """defaults
  mode http
  timeout connect 5s
  timeout client 30s
  timeout server {timeout_ms}ms
listen dso
  bind fd@{descriptor}
  server dso {address}
"""


@contextmanager
def proxy_for(url, folder):
    if (program := shutil.which("haproxy", path=f"{os.environ['PATH']}:/usr/sbin")) is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("there is no haproxy on PATH")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        keys = {"descriptor": listener.fileno(), "address": url.removeprefix("http://").rstrip("/")}
        (folder / "proxy.cfg").write_text(CONFIG.format(timeout_ms=int(1000 * TIMEOUT_S), **keys))
        command = [program, "-db", "-n", "100", "-f", folder / "proxy.cfg"]
        with subprocess.Popen(command, pass_fds=[listener.fileno()]) as process:
            try:
                yield f"http://127.0.0.1:{listener.getsockname()[1]}"
            finally:
                process.kill()


def test_a_round_completes_behind_a_short_timeout(site, tmp_path):
    relay, delayed = site.relays["north"], set()

    def slow_the_first_time(request, forward):
        """The DSO gets no core for a while after the call, and again after the order."""
        if request.method == "GET" or request.url.path in delayed:
            return forward()
        delayed.add(request.url.path)
        with site.cores_taken():
            forward(wait_s=0)
            time.sleep(BUSY_S)
        return forward()

    relay.hook = slow_the_first_time
    with proxy_for(relay.url, tmp_path) as url:
        site.connect("north", url)
        done = site.tso.api.run_round()
    assert (done.status, done.total_cost) == ("complete", pytest.approx(site.baseline.total_cost))
    for path in ("/v1/calls", "/v1/orders"):
        until(lambda path=path: any(one.url.params["wait_s"] == "5" for one in relay.sent(path)))
        assert min(float(one.url.params["wait_s"]) for one in relay.sent(path)) < TIMEOUT_S
    assert [
        reply.status_code for sent, reply in relay.exchanges if "orders" in sent.url.path
    ].count(202) > 1
