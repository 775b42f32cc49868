"""Rounds of ``t14d1`` with 200 streams of events open on each service, and with none.

Half of the streams are read, by a thread of this process, and the others stall. Rounds with and
without them take turns. Then all the DSO's streams stall while it publishes 12,000 long events,
and its memory is read after each third of those.
"""

import selectors
import socket
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from statistics import median
from time import perf_counter

import httpx

from benchmarks.memory import resident_mb
from benchmarks.report import Targets, table
from tieline.client import DsoClient, TsoClient
from tieline_cli.children import fork
from tieline_federation.bundled import resolve_case
from tieline_federation.launcher import Operator, launch

STREAMS, TURNS, EVENTS = 200, 9, 4000
LONG_NAME = "\N{SNOWMAN}" * 100  # the longest of a DER, which is 600 bytes in an event


def opened(operator: Operator) -> socket.socket:
    address, connection = httpx.URL(operator.url), socket.socket()
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    connection.connect((address.host, address.port))
    headers = f"Host: {address.host}\r\nAuthorization: Bearer {operator.token}"
    connection.sendall(f"GET /v1/events HTTP/1.1\r\n{headers}\r\n\r\n".encode())
    assert connection.recv(12, socket.MSG_WAITALL).endswith(b"200")
    return connection


@contextmanager
def streams(operators: list[Operator], read: int) -> Iterator[None]:
    """On each operator, of which `read` are read."""
    done = threading.Event()
    with ExitStack() as connections, selectors.DefaultSelector() as ready:
        for operator in operators:
            for k in range(STREAMS):
                connection = connections.enter_context(opened(operator))
                if k < read:
                    ready.register(connection, selectors.EVENT_READ, connection)

        def drain() -> None:
            while not done.is_set():
                for key, _ in ready.select(0.05):
                    key.data.recv(65_536)

        (reader := threading.Thread(target=drain)).start()
        try:
            yield
        finally:
            done.set()
            reader.join()


def round_s(tso: TsoClient) -> float:
    started = perf_counter()
    assert tso.run_round().status == "complete"
    return perf_counter() - started


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as state,
        launch(resolve_case("t14d1"), Path(state), fork, physics="ac") as operators,
        TsoClient(operators[0].url, operators[0].token) as tso,
        DsoClient(operators[1].url, operators[1].token) as dso,
    ):
        alone_s, watched_s, memory_mb = [], [], []
        for _ in range(TURNS):
            alone_s.append(round_s(tso))
            with streams(operators, STREAMS // 2):
                watched_s.append(round_s(tso))
        with streams(operators[1:], 0):
            for _ in range(3):
                for _ in range(EVENTS):
                    dso.request("DELETE", f"/v1/ders/{LONG_NAME}/token")
                memory_mb.append(resident_mb(operators[1]))
            stalled_s = round_s(tso)
    table(
        "An AC round of t14d1, s",
        ("No stream", f"{STREAMS} on each service", "With the DSO's all stalled"),
        [(median(alone_s), median(watched_s), stalled_s)],
    )
    table("The DSO's memory, MB", [f"{k * EVENTS:,} events" for k in (1, 2, 3)], [memory_mb])
    targets = Targets()
    targets.at_most("with streams / without", median(watched_s) / median(alone_s), 1.2)
    targets.at_most("growth of memory in the last third", memory_mb[2] / memory_mb[1], 1.02)
    targets.finish()


if __name__ == "__main__":
    main()
