"""A caller's constraints, checked and held as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tieline.arrays import Bools, Floats, Ints
from tieline.errors import InputError
from tieline.polyhedra.errors import EmptyError


@dataclass(frozen=True)
class System:
    """``A z <= b`` and ``Aeq z = beq``, to be projected onto the columns ``keep``."""

    A: Floats
    b: Floats
    Aeq: Floats
    beq: Floats
    keep: Ints


def checked_system(
    A: ArrayLike,
    b: ArrayLike,
    keep: Sequence[int] | Ints,
    Aeq: ArrayLike | None = None,
    beq: ArrayLike | None = None,
) -> System:
    """Check shapes and numbers. An entry of ``b`` may be infinite, which means no limit."""
    if (Aeq is None) != (beq is None):
        raise InputError("Aeq and beq must be given together")
    matrix, rhs = _rows("A", A, "b", b)
    eq_matrix, eq_rhs = _rows("Aeq", [] if Aeq is None else Aeq, "beq", [] if beq is None else beq)
    width = max(matrix.shape[1], eq_matrix.shape[1])
    if len(matrix) and len(eq_matrix) and matrix.shape[1] != eq_matrix.shape[1]:
        raise InputError.at(
            None, "Aeq", f"has {eq_matrix.shape[1]} columns, but A has {matrix.shape[1]}"
        )
    _refuse("beq", eq_rhs, ~np.isfinite(eq_rhs))
    _refuse("b", rhs, np.isnan(rhs))
    if np.isneginf(rhs).any():
        raise EmptyError(f"the set is empty: b[{np.isneginf(rhs).argmax()}] is -inf")
    return System(
        matrix.reshape(len(rhs), width),
        rhs,
        eq_matrix.reshape(len(eq_rhs), width),
        eq_rhs,
        _columns(keep, width),
    )


def _numbers(name: str, value: ArrayLike) -> Floats:
    try:
        array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
        if array.dtype.kind in "iufO":
            return array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError.at(None, name, "must hold real numbers only, in rows of equal length")


def _rows(name: str, rows: ArrayLike, rhs_name: str, rhs: ArrayLike) -> tuple[Floats, Floats]:
    matrix, vector = _numbers(name, rows), _numbers(rhs_name, rhs)
    if matrix.shape == (0,):
        matrix = matrix.reshape(0, 0)
    if matrix.ndim != 2:
        raise InputError.at(None, name, f"must be a matrix, but has shape {matrix.shape}")
    if vector.shape not in ((len(matrix),), (len(matrix), 1)):
        cause = f"needs one number for each of the {len(matrix)} rows of {name}"
        raise InputError.at(None, rhs_name, f"{cause}, but has shape {vector.shape}")
    _refuse(name, matrix, ~np.isfinite(matrix))
    return matrix, vector.ravel()


def _refuse(name: str, values: Floats, bad: Bools) -> None:
    if bad.any():
        place = np.argwhere(bad)[0]
        kind = "NaN" if np.isnan(values[tuple(place)]) else "infinite"
        raise InputError.at(
            None, f"{name}{place.tolist()}", f"is {kind}; it must be a finite number"
        )


def _columns(keep: Sequence[int] | Ints, width: int) -> Ints:
    try:
        columns = np.asarray(keep)
    except ValueError:
        columns = np.empty(0)
    if columns.ndim != 1 or not len(columns) or columns.dtype.kind not in "iu":
        raise InputError.at(None, "keep", "must list at least one column, by whole numbers from 0")
    for column in columns[(columns < 0) | (columns >= width)]:
        raise InputError.at(None, "keep", f"there is no column {column} among the {width} given")
    if len(set(columns.tolist())) < len(columns):
        raise InputError.at(None, "keep", "names a column twice")
    return columns.astype(np.int64)
