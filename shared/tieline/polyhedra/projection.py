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
MAX_TOLERANCE = 0.1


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
    tolerance: float = 0.0,
    start: Projection | None = None,
) -> Projection:
    """Project ``{z: A z <= b, Aeq z = beq}`` onto the columns ``keep``, in that order.

    Args:
        method: Tieline's own ``accelerated``, or the paper's ``regularized`` ESP (S3), original
            ``esp`` (S2) or vertex enumeration ``ve`` (S1).
        time_limit: Seconds, not counting the compilation on first use.
        max_facets: The most facets that the result may have.
        progress: Called with the number of facets known, ten times a second and at the end.
            An exception that it raises cancels the projection.
        equality_sets: Whether to work out each facet's equality set.
        qp_solver: What solves QP (48). With ``osqp``, ``accelerated`` goes facet by facet.
        tolerance: The share of the projection's width, in any direction, that ``accelerated`` may
            give up for fewer facets. The result is always inside the true projection.
        start: An earlier result. It is accepted and not used, since a cold start is quicker.

    Raises:
        InputError: The input is malformed, or is empty (``EmptyError``), or has an unbounded
            projection (``UnboundedError``).
        LimitError: A limit was reached.
        NumericalError: The result could not be proved complete.
    """
    from tieline.polyhedra.methods import Options
    from tieline.polyhedra.pipeline import run
    from tieline.polyhedra.watch import Watch

    system = checked_system(A, b, keep, Aeq, beq)
    _require_choice("qp_solver", qp_solver, get_args(QpSolver))
    for name, limit in (("time_limit", time_limit), ("max_facets", max_facets)):
        if limit is not None and not limit >= 0:
            raise InputError.at(None, name, f"must be zero or more, not {limit}")
    if not 0 <= tolerance <= MAX_TOLERANCE:
        cause = f"must be from 0 to {MAX_TOLERANCE}, not {tolerance}"
        raise InputError.at(None, "tolerance", cause)
    if tolerance and equality_sets:
        raise InputError.at(None, "tolerance", "an approximation's facets have no equality sets")
    if not isinstance(start, Projection | None):
        raise InputError.at(None, "start", "must be the result of an earlier projection")
    warm_up(method)
    options = Options(method, qp_solver == "osqp", equality_sets, tolerance)
    watch = Watch(time_limit, max_facets, progress)
    return run(system, options, watch)


def warm_up(method: Method = "accelerated", *, fully: bool = False) -> None:
    """Load a method's kernels, compiling them if this machine has not done so yet.

    Args:
        fully: Also those that few projections need: for equality sets, and for going facet by
            facet. Otherwise they are loaded when first needed.

    Raises:
        InputError: There is no such method.
    """
    _require_choice("method", method, get_args(Method))
    _load("accelerated")
    _load(method)
    if fully or method != "accelerated":  # These close the facets that another method leaves open.
        _load("accelerated", fully=True)


@cache
def _load(method: Method, *, fully: bool = False) -> None:
    from tieline.polyhedra.compiling import cache_lock
    from tieline.polyhedra.methods import Options
    from tieline.polyhedra.pipeline import run
    from tieline.polyhedra.watch import Watch

    cube = checked_system(np.vstack([np.eye(3), -np.eye(3)]), np.ones(6), [0, 1])
    with cache_lock(f"{method}-fully" if fully else method):
        run(cube, Options(method, on_osqp=fully, equality_sets=fully), Watch(None, None, None))


def _require_choice(name: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError.at(None, name, f"{value!r} is not one of {', '.join(choices)}")
