"""Read a projection problem from JSON or from cdd's ``.ine`` format."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from tieline.errors import InputError
from tieline.polyhedra.system import System, checked_system

MAX_BYTES = 256 * 2**20
_KEYS = ("A", "b", "keep", "Aeq", "beq")


def read_system(path: Path, keep: Sequence[int] | None = None) -> System:
    """Read a file. ``keep``, if given, replaces the columns that the file asks for."""
    try:
        if path.suffix.lower() not in (".json", ".ine"):
            raise InputError("the name must end in .json or .ine")
        parts = (_json if path.suffix.lower() == ".json" else _ine)(_text(path))
        if keep is not None:
            parts["keep"] = keep
        if "keep" not in parts:
            raise InputError("does not say which columns to keep; add them, or pass --keep")
        return checked_system(**parts)
    except InputError as error:
        raise in_file(path, error) from None


def in_file(path: Path, error: InputError) -> InputError:
    """The same error, naming the file that it is about."""
    return type(error)(*(replace(problem, file=path) for problem in error.problems))


def _text(path: Path) -> str:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"is larger than the limit of {MAX_BYTES >> 20} MB")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    return data.decode(json.detect_encoding(data), errors="replace")


def _json(text: str) -> dict[str, Any]:
    try:
        parts = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError.at(None, f"line {error.lineno}", f"is not JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise InputError("is nested too deeply, or holds a number that is too long") from None
    if not isinstance(parts, dict):
        raise InputError('must be an object with "A", "b" and "keep"')
    for key in parts.keys() - set(_KEYS):
        raise InputError.at(None, key, f"is not a known key; they are {', '.join(_KEYS)}")
    for key in sorted({"A", "b"} - parts.keys()):
        raise InputError.at(None, key, "is missing")
    return parts


def _ine(text: str) -> dict[str, Any]:
    """Each row ``b -a`` means ``a @ z <= b``. cdd counts rows and columns from one."""
    words = _words(text)
    options: dict[str, list[int]] = {}
    table = None
    for line, word in words:
        if word == "V-representation":
            raise InputError.at(None, line, "lists vertices; only an H-representation can be read")
        if word == "begin" and table is None:
            table = _table(words)
        elif word in ("linearity", "equality", "partial_enum", "project", "eliminate"):
            name = word if word in ("project", "eliminate") else "linearity"
            options[name] = [_whole(words) - 1 for _ in range(_whole(words))]
        elif word == "nonnegative":
            raise InputError.at(None, line, "'nonnegative' is not supported; write those rows out")
    if table is None:
        raise InputError("has no 'begin' line")

    m, n = table.shape[0], table.shape[1] - 1
    for name, indices in options.items():
        count, what = (m, "row") if name == "linearity" else (n, "column")
        for index in indices:
            if not 0 <= index < count:
                raise InputError.at(None, name, f"there is no {what} {index + 1} among {count}")
    equal = np.isin(np.arange(m), options.get("linearity", []))
    A, b = -table[:, 1:], table[:, 0]
    parts: dict[str, Any] = {"A": A[~equal], "b": b[~equal], "Aeq": A[equal], "beq": b[equal]}
    if "project" in options:
        parts["keep"] = options["project"]
    elif "eliminate" in options:
        parts["keep"] = np.setdiff1d(np.arange(n), options["eliminate"])
    return parts


def _words(text: str) -> Iterator[tuple[str, str]]:
    """Each word with its place. Comments are left out, and so is a title before the table."""
    starts = (
        "begin",
        "linearity",
        "equality",
        "partial_enum",
        "V-representation",
        "nonnegative",
        "project",
        "eliminate",
    )
    begun = False
    for number, line in enumerate(text.splitlines(), 1):
        words = line.split("*")[0].split() if line.lstrip()[:1] not in "#%" else []
        if words and (begun or words[0] in starts or words[0].isdigit()):
            begun = begun or "begin" in words
            yield from ((f"line {number}", word) for word in words)


def _next(words: Iterator[tuple[str, str]]) -> tuple[str, str]:
    for found in words:
        return found
    raise InputError("ends too early")


def _whole(words: Iterator[tuple[str, str]]) -> int:
    line, word = _next(words)
    if not word.isdecimal() or len(word) > 9:
        raise InputError.at(None, line, f"expected a whole number, not {word!r}")
    return int(word)


def _table(words: Iterator[tuple[str, str]]) -> Any:
    m, n = _whole(words), _whole(words)
    line, kind = _next(words)
    if kind not in ("integer", "rational", "real") or n < 2:
        raise InputError.at(None, line, "expected rows, columns and integer, rational or real")
    numbers = []
    line, word = _next(words)
    while word != "end":
        try:
            numbers.append(float(Fraction(word) if "/" in word else word))
        except (ValueError, ArithmeticError):
            numbers.append(np.nan)
        if not np.isfinite(numbers[-1]):
            raise InputError.at(None, line, f"{word!r} is not a finite number")
        line, word = _next(words)
    if len(numbers) != m * n:
        raise InputError.at(None, line, f"found {len(numbers)} numbers, not {m} rows of {n}")
    return np.reshape(numbers, (m, n))
