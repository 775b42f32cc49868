"""A round of ``t118d10`` over HTTP, against the central LP.

Eleven services start as they do for ``tieline run``, once for each physics. Their default rounds
then alternate with the linear central LP, which is built and solved in this process while the
services idle. Every round starts afresh, and the first is counted too. Memory is the peak resident
size that Linux reports for each service, in which pages that they share count in full. The latest
release's services take their turn too, if git has its history. The linear round then runs once on
each later day of the profiles of ``t14d1-week``.
"""

import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import Any
from unittest.mock import patch

from benchmarks.memory import peak_mb
from benchmarks.release import RELEASE, spawn_of
from benchmarks.report import Targets, table
from tests.releases.sources import checked_out
from tieline.client import RoundRequest, TsoClient
from tieline.grid import FederationCase, load_federation
from tieline.grid.case.config import PhysicsName
from tieline.lp import solver
from tieline_cli.children import fork
from tieline_federation.bundled import resolve_case
from tieline_federation.central import solve_central
from tieline_federation.launcher import launch

REPEATS = 5
PHYSICS: dict[str, PhysicsName] = {"Linear": "linear", "AC": "ac"}
# No scaling, and Devex pricing. The interior point method, the primal simplex method and leaving
# out presolve are all slower than the defaults.
TUNED = {"simplex_scale_strategy": 0, "simplex_dual_edge_weight_strategy": 1}


def timed(solve: Callable[[], float | None]) -> tuple[float, float]:
    started = perf_counter()
    cost = solve()
    assert cost is not None
    return perf_counter() - started, cost


def round_cost(tso: TsoClient, request: RoundRequest | None = None) -> float | None:
    return tso.run_round(request or RoundRequest(deadline_s=600)).total_cost


def central_cost(federation: FederationCase) -> float:
    return solve_central(federation).total_cost


def tuned_central(federation: FederationCase) -> float:
    with patch.dict(solver.OPTIONS, TUNED):
        return central_cost(federation)


def other_days(root: Path, release: dict[str, str] | None) -> Iterator[list[Any]]:
    """The seconds of the central LP, and of each linear round over those."""
    folder = shutil.copytree(resolve_case("t118d10"), root / "case")
    shutil.copy(resolve_case("t14d1-week") / "profiles.csv", folder)
    federation, starters = (
        load_federation(folder),
        [fork, *([spawn_of(release)] if release else [])],
    )
    with ExitStack() as running:
        tsos = []
        for k, starter in enumerate(starters):
            tso, *_ = running.enter_context(launch(folder, root / str(k), starter=starter))
            tsos.append(running.enter_context(TsoClient(tso.url, tso.token)))
        for start in federation.tso.profiles.starts[24::24]:
            request, day = RoundRequest(start=start, periods=24), federation.window(start, 24)
            central_s, _ = timed(partial(central_cost, day))
            rounds_s = [timed(partial(round_cost, client, request))[0] for client in tsos]
            yield [f"{start:%d %B}", central_s, *(seconds / central_s for seconds in rounds_s)]


def main() -> None:
    folder = resolve_case("t118d10")
    federation = load_federation(folder)
    with (
        tempfile.TemporaryDirectory() as state,
        ExitStack() as released,
        launch(folder, Path(state, "today"), starter=fork) as operators,
        launch(folder, Path(state, "today-ac"), starter=fork, physics="ac") as under_ac,
        TsoClient(operators[0].url, operators[0].token) as tso,
        TsoClient(under_ac[0].url, under_ac[0].token) as ac_tso,
    ):
        ways: dict[str, Callable[[], float | None]] = {
            "Linear round over HTTP": partial(round_cost, tso),
            "Central LP": partial(central_cost, federation),
            "Central LP, networks eliminated": lambda: (
                solve_central(federation, eliminated=True).total_cost
            ),
            "Central LP, HiGHS tuned to it": lambda: tuned_central(federation),
            "AC round over HTTP": partial(round_cost, ac_tso),
        }
        if release := checked_out(RELEASE, Path(state, "source")):
            for name, physics in PHYSICS.items():
                old, *_ = released.enter_context(
                    launch(folder, Path(state, name), starter=spawn_of(release), physics=physics)
                )
                old_tso = released.enter_context(TsoClient(old.url, old.token))
                ways[f"{name} round of {RELEASE}"] = partial(round_cost, old_tso)
        runs = [[timed(solve) for solve in ways.values()] for _ in range(REPEATS)]
        tso_mb = max(peak_mb(own[0]) for own in (operators, under_ac))
        dso_mb = [peak_mb(dso) for dso in operators[1:] + under_ac[1:]]

    seconds = [[run[k][0] for run in runs] for k in range(len(ways))]
    costs = [cost for run in runs for _, cost in run]
    table(
        "A round of t118d10",
        ("", "Median, s", "Slowest, s", "Total cost, USD"),
        (
            (name, median(own), max(own), costs[k])
            for k, (name, own) in enumerate(zip(ways, seconds, strict=True))
        ),
    )
    table(
        "Peak memory, MB",
        ("TSO", "Smallest DSO", "Largest DSO"),
        [(tso_mb, min(dso_mb), max(dso_mb))],
    )
    with tempfile.TemporaryDirectory() as root:
        days = list(other_days(Path(root), checked_out(RELEASE, Path(root, "source"))))
    header = ("Day", "Central LP, s", "Linear round / that", f"Of {RELEASE}")
    table("Other days", header[: len(days[0])], days)
    targets = Targets()
    targets.at_most(
        "linear round / central LP, median of other days", median(day[2] for day in days), 0.8
    )
    targets.at_most("linear round / central LP", median(seconds[0]) / median(seconds[1]), 0.8)
    for name, own in (("eliminated", seconds[2]), ("tuned", seconds[3])):
        print(f"- linear round / {name} LP: {median(seconds[0]) / median(own):.3g}")
    targets.at_most("AC round / central LP", median(seconds[4]) / median(seconds[1]), 2)
    linear = [cost for run in runs for _, cost in run[:4]]
    targets.at_most("relative spread of the linear costs", max(linear) / min(linear) - 1, 1e-6)
    targets.at_most("peak memory of any service, MB", max(tso_mb, *dso_mb), 400)
    targets.finish()


if __name__ == "__main__":
    main()
