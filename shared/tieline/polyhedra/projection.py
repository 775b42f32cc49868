"""The public entry point. It imports the compiler only when there is work for it."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from tieline.arrays import Ints
from tieline.errors import InputError
from tieline.polyhedra.result import Method, Projection
from tieline.polyhedra.system import checked_system

QpSolver = Literal["compiled", "osqp"]


def project(
    A: ArrayLike,
    b: ArrayLike,
    keep: Sequence[int] | Ints,
    *,
    Aeq: ArrayLike | None = None,
    beq: ArrayLike | None = None,
    method: Method = "accelerated",
    time_limit: float | None = None,
    max_facets: int | None = None,
    progress: Callable[[int], None] | None = None,
    equality_sets: bool = False,
    qp_solver: QpSolver = "compiled",
) -> Projection:
    """Project ``{z: A z <= b, Aeq z = beq}`` onto the columns ``keep``, in that order.

    Args:
        method: Accelerated ESP, the original ESP, or progressive vertex enumeration.
        time_limit: Seconds, not counting the compilation on first use.
        max_facets: The most facets that the result may have.
        progress: Called with the number of facets known, ten times a second and at the end.
            An exception that it raises cancels the projection.
        equality_sets: Whether to work out each facet's equality set.
        qp_solver: What solves QP (48) in the accelerated method.

    Raises:
        InputError: The input is malformed, or is empty (``EmptyError``), or has an unbounded
            projection (``UnboundedError``).
        LimitError: A limit was reached.
        NumericalError: The result could not be proved complete.
    """
    from tieline.polyhedra.pipeline import run
    from tieline.polyhedra.watch import Watch

    system = checked_system(A, b, keep, Aeq, beq)
    _require_choice("qp_solver", qp_solver, get_args(QpSolver))
    for name, limit in (("time_limit", time_limit), ("max_facets", max_facets)):
        if limit is not None and not limit >= 0:
            raise InputError.at(None, name, f"must be zero or more, not {limit}")
    warm_up(method)
    if equality_sets:
        _load("accelerated", equality_sets=True)
    watch = Watch(time_limit, max_facets, progress)
    return run(system, method, watch, on_osqp=qp_solver == "osqp", equality_sets=equality_sets)


def warm_up(method: Method = "accelerated") -> None:
    """Load a method's kernels, compiling them if this machine has not done so yet.

    Raises:
        InputError: There is no such method.
    """
    _require_choice("method", method, get_args(Method))
    _load(method)


@cache
def _load(method: Method, *, equality_sets: bool = False) -> None:
    from tieline.polyhedra.compiling import cache_lock
    from tieline.polyhedra.pipeline import run
    from tieline.polyhedra.watch import Watch

    cube = checked_system(np.vstack([np.eye(3), -np.eye(3)]), np.ones(6), [0, 1])
    if method != "accelerated":
        _load("accelerated")  # It closes the facets that another method leaves open.
    with cache_lock():
        run(cube, method, Watch(None, None, None), on_osqp=False, equality_sets=equality_sets)


def _require_choice(name: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError.at(None, name, f"{value!r} is not one of {', '.join(choices)}")
