"""Today's code against the releases, which are taken from git's history.

- First run, against the first release: ``tieline run t14d1`` from start to end, each with an empty
  cache of compiled code.
- Projection, against the latest: each serves warm calls of ``project`` in a process of its own. The
  two take turns on every problem, three times over, and the median counts.
"""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from statistics import geometric_mean, median
from subprocess import PIPE, Popen, run
from time import perf_counter

from benchmarks.problems import problems, timed_projection
from benchmarks.report import Targets, table
from tests.releases.sources import checked_out
from tieline_cli.children import spawn
from tieline_federation.launcher import Starter

FIRST_RELEASE, RELEASE = "1eb7f4a", "e1ceadb"
TURNS = 3
Environments = list[dict[str, str]]  # the release's, and today's


def spawn_of(release: dict[str, str]) -> Starter:
    """Starts the services of a release, whose kernels are compiled first."""
    warm_up = [sys.executable, "-c", "from tieline.polyhedra import warm_up; warm_up()"]
    run(warm_up, env=os.environ | release, check=True)
    return lambda arguments, environment, log: spawn(arguments, environment | release, log)


def first_runs(environments: Environments, folder: str, targets: Targets) -> None:
    seconds = []
    for environment in environments:
        started, command = perf_counter(), [sys.executable, "-m", "tieline_cli", "run", "t14d1"]
        run(command, env=environment, cwd=folder, capture_output=True, check=True)
        seconds.append(perf_counter() - started)
    table("The first `tieline run t14d1`, s", (FIRST_RELEASE, "Today"), [seconds])
    targets.at_most(f"first run / that of {FIRST_RELEASE}", seconds[1] / seconds[0], 0.5)


def projections(environments: Environments, targets: Targets) -> None:
    ratios: dict[str, float] = {}
    command = [sys.executable, "-u", "-c", "from benchmarks.release import serve; serve()"]
    with ExitStack() as running:
        servers = [
            running.enter_context(
                Popen(command, env=environment, stdin=PIPE, stdout=PIPE, text=True)
            )
            for environment in environments
        ]

        def rows() -> Iterator[list[object]]:
            for name in problems():
                turns = [[ask(server, name) for server in servers] for _ in range(TURNS)]
                then, now = map(median, zip(*turns, strict=True))
                ratios[name] = then / now
                yield [name, 1e3 * then, 1e3 * now, then / now]

        table("`accelerated`", ("Problem", f"{RELEASE}, ms", "Today, ms", "Ratio"), rows())
    hulls = [ratio for name, ratio in ratios.items() if "-ac-hull" in name]
    targets.at_least("geometric mean of the AC polytopes", geometric_mean(hulls), 4)
    targets.at_least("least ratio", min(ratios.values()), 1)


def ask(server: "Popen[str]", name: str) -> float:
    assert server.stdin
    assert server.stdout
    print(name, file=server.stdin, flush=True)
    return float(server.stdout.readline())


def serve() -> None:
    systems = problems()
    for name in sys.stdin:
        print(timed_projection(systems[name.strip()])[0])


def main() -> None:
    targets = Targets()
    with tempfile.TemporaryDirectory() as folder:
        first, latest = (checked_out(name, Path(folder, name)) for name in (FIRST_RELEASE, RELEASE))
        if first is None or latest is None:
            print("- skipped: this copy has no git history")
            return
        environments = [
            os.environ | own | {"NUMBA_CACHE_DIR": f"{folder}/cache-{k}"}
            for k, own in enumerate((first, latest, {}))
        ]
        first_runs(environments[::2], folder, targets)
        projections(environments[1:], targets)
    targets.finish()


if __name__ == "__main__":
    main()
