"""Limits and progress for a running kernel."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from typing import TypeVar

import numpy as np

from tieline.polyhedra.compiling import compile_once
from tieline.polyhedra.errors import LimitError, NumericalError
from tieline.polyhedra.kernels.core.base import FOUND, METER_SIZE, STOP, STOP_ASKED, STOP_NUMERICAL

T = TypeVar("T")
_INTERVAL = 0.1  # seconds between looks at the meter


class Watch:
    """Runs kernels on a thread of their own, so that limits, callbacks and Ctrl-C stay live."""

    def __init__(
        self,
        time_limit: float | None,
        max_facets: int | None,
        progress: Callable[[int], None] | None,
    ) -> None:
        self.meter = np.zeros(METER_SIZE, np.int64)
        self._time_limit = np.inf if time_limit is None else time_limit
        self._max_facets = np.inf if max_facets is None else max_facets
        self._progress = progress
        self._start = time.perf_counter()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._start

    def run(self, kernel: Callable[..., T], *arguments: object, brief: bool = False) -> T:
        """Call ``kernel(*arguments, meter)``. The clock stands still while it is compiled.

        A ``brief`` call is not worth a thread, and is left to finish.
        """
        self.check_time()
        self._start += compile_once(kernel, *arguments, self.meter)
        self.meter[STOP] = 0
        work = partial(kernel, *arguments, self.meter)
        result = work() if brief else self._watched(work)
        if self.meter[STOP] == STOP_NUMERICAL:
            raise NumericalError(
                "the facet graph does not close: the system is too badly conditioned"
            )
        return result

    def _watched(self, work: Callable[[], T]) -> T:
        with ThreadPoolExecutor(1, "projection") as beside:
            working = beside.submit(work)
            try:
                while not wait([working], min(_INTERVAL, self._time_limit - self.seconds)).done:
                    # Some of the hyperplanes found may yet prove redundant.
                    self.report(int(self.meter[FOUND]), allowance=2)
            except BaseException:
                self.meter[STOP] = STOP_ASKED
                raise
        return working.result()

    def check_time(self) -> None:
        if self.seconds > self._time_limit:
            raise LimitError(f"the projection did not finish within {self._time_limit:g} s")

    def report(self, facets: int, allowance: int = 1) -> None:
        """Check the limits, and tell the caller how many facets are known."""
        self.check_time()
        if facets > allowance * self._max_facets:
            raise LimitError(f"the projection has more than {self._max_facets:,} facets")
        if self._progress:
            self._progress(facets)
