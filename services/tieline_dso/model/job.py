"""What the work on one offer has: a deadline, a pool, a progress report and earlier work."""

import time
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING

from tieline_dso.model.errors import DeadlineError

if TYPE_CHECKING:
    from tieline_dso.model.offers.earlier import Earlier

Progress = Callable[[int, int], None]


def seconds_left(deadline: float | None) -> float | None:
    """The time until a POSIX timestamp. Raises `DeadlineError` once it has passed."""
    if deadline is None:
        return None
    if (left := deadline - time.time()) <= 0:
        raise late()
    return left


def late() -> DeadlineError:
    return DeadlineError("the offer was not ready by the call's deadline")


@dataclass(frozen=True)
class Job:
    deadline: float | None
    executor: Executor | None
    progress: Progress | None
    earlier: "Earlier | None" = None

    def report(self, done: int, total: int) -> None:
        """Tell the caller, who may raise to cancel, and stop if work is left but no time."""
        if self.progress:
            self.progress(done, total)
        if done < total:
            seconds_left(self.deadline)
