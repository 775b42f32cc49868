"""The services under load, and over many rounds.

Latency: 50 clients, each with its own connection, ask for health and data with a mean pause of
0.2 s. Half ask the TSO and half the DSO of ``t14d1``. They run first while nothing else does, and
then while the DSO projects on every core, with shedding bus by bus over 8 periods so that this
lasts. Only requests sent between the call and the offer count. The clients share the machine.

Memory: each service's resident size after each of 100 rounds of ``t14d1``. Growth is the median of
the last 20 rounds over that of rounds 11 to 30.
"""

import http.client
import random
import shutil
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np
import psutil

from benchmarks.report import Targets, table
from tieline.client import Client, DsoClient, ForecastUpdate, RoundRequest, TsoClient
from tieline_cli.children import spawn
from tieline_federation.bundled import resolve_case
from tieline_federation.launcher import Operator, launch

CLIENTS = 50
PAUSE_S = 0.2
IDLE_S = 8
PERIODS = 8
ROUNDS = 100
EXACT = RoundRequest(offer="exact", deadline_s=600)


class Sample(NamedTuple):
    operator: str
    kind: str
    sent: float
    seconds: float
    ok: bool


@contextmanager
def federation(more_settings: str = "") -> Iterator[tuple[list[Operator], TsoClient]]:
    with tempfile.TemporaryDirectory() as root:
        case = shutil.copytree(resolve_case("t14d1"), Path(root, "case"))
        with Path(case, "dso-01.toml").open("a") as file:
            file.write(more_settings)
        with (
            launch(Path(case), Path(root, "state"), spawn) as operators,
            TsoClient(operators[0].url, operators[0].token) as tso,
        ):
            yield operators, tso


def client(operator: Operator, reads: list[str], seed: int, stop: threading.Event) -> list[Sample]:
    chance, samples = random.Random(seed), []
    headers = {"Authorization": f"Bearer {operator.token}"}
    with closing(
        http.client.HTTPConnection(operator.url.removeprefix("http://"), timeout=30)
    ) as to:
        while not stop.wait(chance.uniform(0, 2 * PAUSE_S)):
            kind, path = chance.choice([("health", "/healthz"), ("read", chance.choice(reads))])
            sent = time.time()
            try:
                to.request("GET", path, headers=headers)
                reply = to.getresponse()
                ok = bool(reply.read()) and reply.status == 200
            except (OSError, http.client.HTTPException):
                ok = False
                to.close()
            samples.append(Sample(operator.id, kind, sent, time.time() - sent, ok))
    return samples


def latency(targets: Targets) -> None:
    with federation('\n[offer]\nshedding = "per-bus"\n') as (operators, tso):
        for operator in operators:
            with Client(operator.url, operator.token) as own:
                profiles = {name: day[:PERIODS] for name, day in own.forecasts().profiles.items()}
                own.update_forecasts(ForecastUpdate(profiles=profiles))
        earlier = f"/v1/rounds/{tso.run_round(RoundRequest(offer='interface')).id}"
        reads = (
            ["/v1/rounds", earlier, f"{earlier}/dispatch", f"{earlier}/settlement"],
            ["/v1/rounds", "/v1/ders", "/v1/ders/gt-1/setpoints", f"{earlier}/delivery"],
        )
        stop = threading.Event()
        with ThreadPoolExecutor(CLIENTS) as pool:
            clients = [
                pool.submit(client, operators[k % 2], reads[k % 2], k, stop) for k in range(CLIENTS)
            ]
            try:
                time.sleep(IDLE_S)
                idle_end, done = time.time(), tso.run_round(EXACT)
            finally:
                stop.set()
        with DsoClient(operators[1].url, operators[1].token) as dso:
            job = dso.round(done.id)
    assert done.status == "complete" and job.offer_seconds
    samples = [sample for one in clients for sample in one.result()]
    called = job.called_at.timestamp()
    windows = ((0, idle_end), (called, called + job.offer_seconds))

    def figures(operator: str, kind: str) -> Iterator[float]:
        own = [sample for sample in samples if sample[:2] == (operator, kind)]
        for start, end in windows:
            milliseconds = [1000 * sample.seconds for sample in own if start <= sample.sent < end]
            yield from (len(milliseconds), *np.percentile(milliseconds, [50, 99]))

    table(
        f"Latency with {CLIENTS} clients, ms",
        ("Service", "Request", "Idle: count", "p50", "p99", "Projecting: count", "p50", "p99"),
        ((o.id, kind, *figures(o.id, kind)) for o in operators for kind in ("health", "read")),
    )
    targets.at_most("failed requests", sum(not sample.ok for sample in samples), 0)


def memory(targets: Targets) -> None:
    with federation() as (operators, tso):
        sizes_mb: dict[str, list[float]] = {operator.id: [] for operator in operators}
        for _ in range(ROUNDS):
            assert tso.run_round(EXACT).status == "complete"
            for one in operators:
                sizes_mb[one.id].append(psutil.Process(one.process.pid).memory_info().rss / 1e6)
    rows = [(name, mb[0], median(mb[10:30]), median(mb[-20:])) for name, mb in sizes_mb.items()]
    table(f"Memory over {ROUNDS} rounds, MB", ("Service", "Round 1", "11 to 30", "81 to 100"), rows)
    for name, _, early, late in rows:
        targets.at_most(f"growth of {name}", late / early, 1.05)


def main() -> None:
    targets = Targets()
    latency(targets)
    memory(targets)
    targets.finish()


if __name__ == "__main__":
    main()
