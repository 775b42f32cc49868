"""What every kernel shares: compiler options, tolerances and the meter."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from tieline.arrays import Floats

F = TypeVar("F", bound=Callable[..., Any])

# Tolerances are relative to the distance from the centre of the polytope to its boundary.
DEPTH = 1e-8  # a facet that cuts off less than this may be left out
TOL = 1e-9  # a point further out than this is outside
TIGHT = 1e-10  # a slack below this is zero
ZERO = 1e-11  # a multiplier or a tableau entry below this is zero
HARRIS = 1e-12  # what a ratio test may overstep to get a larger pivot

# The meter is an integer array through which a running kernel reports work and is told to stop.
# It counts LPs, QPs, degenerate faces and the facets found. A kernel ends once STOP is not zero.
LPS, QPS, DEGENERATE, FOUND, STOP, METER_SIZE = range(6)
STOP_ASKED, STOP_MEMORY, STOP_NUMERICAL = 1, 2, 3

# Numba does not document the options that leave out wrappers or reference counts, or
# ``stats.cache_path``. Its version is therefore bounded in ``pyproject.toml``.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
}


def entry(function: F) -> F:
    """Compile a kernel that Python calls. It releases the GIL, and is cached where it can be."""
    if numba.config.DISABLE_JIT:  # As when compiled, hashes wrap and a division may give infinity.
        return np.errstate(all="ignore")(function)
    try:
        return cast(F, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # Numba found no folder that it may write.
        return cast(F, numba.njit(nogil=True, **_OPTIONS)(function))


def inner(function: F) -> F:
    """Compile a function that only other kernels call."""
    return cast(F, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def leaf(function: F) -> F:
    """The same for one that makes no array and returns none, so that it counts no references."""
    return cast(F, numba.njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function))


@leaf
def dot(u: Floats, v: Floats) -> float:
    total = 0.0
    for i in range(len(u)):
        total += u[i] * v[i]
    return total


@leaf
def norm(u: Floats) -> float:
    return np.float64(np.sqrt(dot(u, u)))


@inner
def mix(p: float, u: Floats, q: float, v: Floats) -> Floats:
    """``p * u + q * v``. Array expressions would take several times longer to compile."""
    out = np.empty(len(u))
    for i in range(len(u)):
        out[i] = p * u[i] + q * v[i]
    return out


@inner
def scaled(p: float, u: Floats) -> Floats:
    out = np.empty(len(u))
    for i in range(len(u)):
        out[i] = p * u[i]
    return out


@leaf
def assign(target: Floats, source: Floats) -> None:
    """Copy ``source`` to the start of ``target``."""
    for i in range(len(source)):
        target[i] = source[i]


@inner
def combine(weights: Floats, vectors: Floats) -> Floats:
    """``weights @ vectors``."""
    out = np.zeros(vectors.shape[1])
    whole = len(weights) - len(weights) % 4
    for j in range(0, whole, 4):  # Four at a time, to spare loads and stores.
        p, q, r, s = weights[j], weights[j + 1], weights[j + 2], weights[j + 3]
        for i in range(len(out)):
            out[i] += p * vectors[j, i] + q * vectors[j + 1, i]
            out[i] += r * vectors[j + 2, i] + s * vectors[j + 3, i]
    for j in range(whole, len(weights)):
        p = weights[j]
        for i in range(len(out)):
            out[i] += p * vectors[j, i]
    return out


@inner
def stack(vectors: list[Floats], width: int) -> Floats:
    out = np.empty((len(vectors), width))
    for i in range(len(vectors)):
        assign(out[i], vectors[i])
    return out


@inner
def scramble(code: int, value: int) -> int:
    """Fold ``value`` into a 64-bit hash."""
    bits = np.uint64(np.int64(code ^ value))
    mixed = bits * np.uint64(0x9E3779B97F4A7C15)  # 2**64 / the golden ratio
    return int(np.int64(mixed ^ (mixed >> np.uint64(29))))


@inner
def generic(size: int) -> Floats:
    """A fixed direction in general position. It stands for the paper's random one.

    The numbers mean nothing, except that the entries have no simple ratio to each other.
    """
    out = np.empty(size)
    for i in range(size):
        out[i] = np.sin(12.9898 * (i + 1) ** 1.5 + 0.7)
    return out


@inner
def tangents(normal: Floats) -> Floats:
    """Orthonormal rows that span the hyperplane through the origin with this normal."""
    d = len(normal)
    mirror = scaled(1.0 / norm(normal), normal)
    mirror[d - 1] += 1.0 if mirror[d - 1] >= 0 else -1.0
    factor = 2.0 / dot(mirror, mirror)
    out = np.empty((d - 1, d))
    for i in range(d - 1):
        for j in range(d):
            out[i, j] = (i == j) - factor * mirror[i] * mirror[j]
    return out
