"""Collecting faults, so that a user sees all of them at once, and wording them."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from itertools import groupby
from pathlib import Path

from tieline.errors import InputError, Problem

MAX_LISTED = 100


class Problems:
    """The faults found so far. ``file`` is the one that ``add`` blames."""

    def __init__(self, file: Path | str | None = None) -> None:
        self.file = file
        self.found: dict[Problem, None] = {}

    def add(self, place: str | None, cause: str) -> None:
        """Record a fault. One too many ends the search."""
        self.found[Problem(cause, self.file, place)] = None
        if len(self.found) > MAX_LISTED:
            self.raise_any()

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Record the faults of an ``InputError`` that ends the block, and carry on."""
        try:
            yield
        except InputError as error:
            self.found.update(dict.fromkeys(error.problems))

    def error(self) -> InputError:
        """The error that lists the faults."""
        found = list(self.found)
        more = ["there are more problems than these"] if len(found) > MAX_LISTED else []
        return InputError(*found[:MAX_LISTED], *more)

    def raise_any(self) -> None:
        """Raise the faults, if there are any."""
        if self.found:
            raise self.error() from None


def quoted(value: object) -> str:
    """A user's text for a message: short, and with control characters spelled out."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(items: Sequence[object]) -> str:
    """The first few items, and how many more there are."""
    more = f" and {len(items) - 8} more" if len(items) > 8 else ""
    return ", ".join(map(str, items[:8])) + more


def in_ranges(numbers: Iterable[int]) -> str:
    """Whole numbers as runs, such as `1 to 14, 20`."""
    ranked = enumerate(sorted(numbers))
    runs = ([n for _, n in run] for _, run in groupby(ranked, lambda pair: pair[1] - pair[0]))
    return listed([f"{run[0]} to {run[-1]}" if len(run) > 1 else run[0] for run in runs])


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or else all of them."""
    spellings = {name.casefold(): name for name in known}
    if nearest := get_close_matches(word.casefold()[:100], spellings, n=1):
        return f"; did you mean {quoted(spellings[nearest[0]])}?"
    return f"; there is {listed([quoted(n) for n in spellings.values()])}" if spellings else ""
