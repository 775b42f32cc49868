"""`accelerated` against Bensolve (PyPI's ``benpy``) and ``polytope``, where they are installed.

Each peer runs in a child process, and only its solving call is timed. Bensolve projects by
minimising the vector ``(x, -sum x)``, and is stopped once it has taken 20 s and 110 times as long
as Tieline. ``polytope`` gets 5 s for each of its methods, and its ESP needs ``cvxopt``.
"""

import multiprocessing
import os
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from multiprocessing.connection import Connection
from time import perf_counter

import numpy as np

from benchmarks.problems import problems, timed_projection
from benchmarks.report import Targets, table
from tieline.polyhedra.system import System

Peer = Callable[[System], Callable[[], object]]


def bensolve(system: System) -> Callable[[], object]:
    import benpy

    kept = np.eye(system.A.shape[1])[system.keep]
    problem = benpy.vlpProblem(B=system.A, b=system.b, P=np.vstack([kept, -kept.sum(0)]), opt_dir=1)
    problem.options = problem.default_options | {"message_level": 0, "lp_message_level": 0}
    return partial(benpy.solve, problem)


def polytope(method: str, system: System) -> Callable[[], object]:
    import polytope

    region = polytope.Polytope(system.A, system.b)
    return partial(polytope.projection, region, (system.keep + 1).tolist(), solver=method)


def _child(peer: Peer, system: System, pipe: Connection) -> None:
    silent = os.open(os.devnull, os.O_WRONLY)
    os.dup2(silent, 1)
    os.dup2(silent, 2)
    solve = peer(system)
    pipe.send("ready")
    started = perf_counter()
    try:
        solve()
        pipe.send(perf_counter() - started)
    except Exception as error:
        pipe.send(type(error).__name__)


def run(peer: Peer, system: System, limit: float) -> float | str:
    """The peer's seconds, infinite if it was stopped, or the name of its error."""
    ours, theirs = multiprocessing.Pipe()
    child = multiprocessing.get_context("spawn").Process(target=_child, args=(peer, system, theirs))
    child.start()
    theirs.close()
    try:
        ours.recv()
        return ours.recv() if ours.poll(limit) else np.inf
    except EOFError:
        return "crashed"
    finally:
        child.kill()
        child.join()


def against_bensolve(targets: Targets) -> None:
    ratios: dict[int, list[float]] = {1: [], 100: []}

    def rows() -> Iterator[list[object]]:
        for name, system in problems().items():
            if len(system.keep) < 3:
                continue
            ours = timed_projection(system)[0]
            limit = max(20.0, 110 * ours)
            theirs = run(bensolve, system, limit)
            if isinstance(theirs, str):
                yield [name, 1e3 * ours, theirs, ""]
                continue
            ratio = min(theirs, limit) / ours
            ratios[100 if len(system.keep) >= 6 else 1].append(ratio)
            over = [f"over {limit:,.0f}", f"over {int(ratio):,}"]
            yield [name, 1e3 * ours, *(over if np.isinf(theirs) else [theirs, ratio])]

    table("Against Bensolve", ("Problem", "`accelerated`, ms", "Bensolve, s", "Ratio"), rows())
    targets.at_least("least ratio in 3-D and 4-D", min(ratios[1], default=0.0), 1)
    targets.at_least("least ratio in 6-D and 7-D", min(ratios[100], default=0.0), 100)


def against_polytope() -> None:
    methods, limit = ("esp", "iterhull"), 5.0

    def rows() -> Iterator[list[object]]:
        for name in ("feeder33-3d", "feeder33-4d", "feeder69-6d", "random-10", "degenerate-10a"):
            system = problems(name)[name]
            theirs = [run(partial(polytope, method), system, limit) for method in methods]
            cells = [f"over {limit:g}" if seconds == np.inf else seconds for seconds in theirs]
            yield [name, 1e3 * timed_projection(system)[0], *cells]

    header = ("Problem", "`accelerated`, ms", *(f"Its `{method}`, s" for method in methods))
    table("Against polytope", header, rows())


def main() -> None:
    targets = Targets()
    for package, compare in (
        ("benpy", partial(against_bensolve, targets)),
        ("polytope", against_polytope),
    ):
        if find_spec(package):
            compare()
        else:
            print(f"- skipped: {package} is not installed")
    targets.finish()


if __name__ == "__main__":
    main()
