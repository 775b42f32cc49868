"""The projection problems, and how their benchmarks time a call."""

from collections.abc import Callable
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import Any, TypeVar

import numpy as np

from tieline.arrays import Floats
from tieline.polyhedra import Method, Projection, project, warm_up
from tieline.polyhedra.files import read_system
from tieline.polyhedra.system import System, checked_system

T = TypeVar("T")
FOLDER = Path(__file__).parent / "polytopes"


def problems(pattern: str = "*") -> dict[str, System]:
    return {path.stem: read_system(path) for path in sorted(FOLDER.glob(f"{pattern}.json"))}


def generic_problem(rows: int) -> System:
    """Random half-spaces in 8 dimensions, onto 5. No facet is degenerate."""
    A = np.random.default_rng(0).normal(size=(rows, 8))
    return checked_system(A / np.linalg.norm(A, axis=1, keepdims=True), np.ones(rows), range(5))


def boxed_problem(rows: int, zeros: float = 0.5) -> System:
    """A 10-D box cut by random rows, onto 5. More ``zeros`` in them mean more degeneracy."""
    rng = np.random.default_rng(0)
    cuts = rng.normal(size=(rows, 10)) * (rng.random((rows, 10)) >= zeros)
    A = np.vstack([np.eye(10), -np.eye(10), cuts])
    return checked_system(A, np.r_[np.ones(20), 0.4 * np.linalg.norm(cuts, axis=1)], range(5))


def timed(work: Callable[[], T]) -> tuple[float, T]:
    """The median seconds of up to nine calls, as many as fit in a second, and the result."""
    seconds: list[float] = []
    while True:
        started = perf_counter()
        result = work()
        seconds.append(perf_counter() - started)
        if len(seconds) == 9 or sum(seconds) > 1:
            return median(seconds), result


def timed_projection(
    system: System, method: Method = "accelerated", **options: Any
) -> tuple[float, Projection]:
    """A warm call of ``project``, with presolve and postsolve."""
    warm_up(method)
    return timed(lambda: project(**vars(system), method=method, **options))


def hull_problem(count: int, d: int) -> tuple[System, Floats]:
    """The convex hull of normal points, as a system over their weights, and the points."""
    points = np.random.default_rng([count, d]).normal(size=(count, d))
    A = np.hstack([np.zeros((count, d)), -np.eye(count)])
    Aeq = np.block([[np.eye(d), -points.T], [np.zeros(d), np.ones(count)]])
    return checked_system(A, np.zeros(count), range(d), Aeq, np.eye(d + 1)[d]), points
