"""The errors that Tieline raises on purpose. Their text is written for the user."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self


class TielineError(Exception):
    """Base of every error that Tieline raises on purpose."""


@dataclass(frozen=True)
class Problem:
    """One fault in an input: the file, the place in it (a line, key or cell) and the cause."""

    cause: str
    file: Path | str | None = None
    place: str | None = None

    def __str__(self) -> str:
        return ": ".join(str(part) for part in (self.file, self.place, self.cause) if part)


class InputError(TielineError, ValueError):
    """Input that cannot be used. ``problems`` lists every fault found."""

    def __init__(self, *problems: Problem | str) -> None:
        self.problems = tuple(Problem(p) if isinstance(p, str) else p for p in problems)
        super().__init__(*self.problems)

    @classmethod
    def at(cls, file: Path | str | None, place: str | None, cause: str) -> Self:
        """An error with a single problem."""
        return cls(Problem(cause, file, place))

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class InfeasibleError(TielineError):
    """No dispatch meets the limits.

    The text names the period and the kind of limit, and never a bus, line or device, so it may
    be passed to another operator.
    """
