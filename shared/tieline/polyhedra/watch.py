"""Limits and progress for a running kernel."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from tieline.polyhedra.compiling import compile_once
from tieline.polyhedra.errors import LimitError, NumericalError
from tieline.polyhedra.kernels.base import FOUND, METER_SIZE, STOP, STOP_ASKED, STOP_NUMERICAL

T = TypeVar("T")
_INTERVAL = 0.1  # seconds between looks at the meter


class Watch:
    """Runs kernels beside a second thread, so that limits, callbacks and Ctrl-C stay live."""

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

    def run(self, kernel: Callable[..., T], *arguments: object) -> T:
        """Call ``kernel(*arguments, meter)``. The clock stands still while it is compiled."""
        self.check_time()
        self._start += compile_once(kernel, *arguments, self.meter)
        self.meter[STOP] = 0
        ended = threading.Event()

        def work() -> T:
            try:
                return kernel(*arguments, self.meter)
            finally:
                ended.set()

        def watch() -> None:
            try:
                while not ended.wait(min(_INTERVAL, self._time_limit - self.seconds)):
                    # Some of the hyperplanes found may yet prove redundant.
                    self.report(int(self.meter[FOUND]), allowance=2)
            except BaseException:
                self.meter[STOP] = STOP_ASKED
                raise

        with ThreadPoolExecutor(1, "projection") as beside:
            if self._progress or threading.current_thread() is threading.main_thread():
                working = beside.submit(work)
                watch()
                result = working.result()
            else:  # Nothing needs this thread, and its core has the data in its cache.
                watching = beside.submit(watch)
                result = work()
                watching.result()
        if self.meter[STOP] == STOP_NUMERICAL:
            raise NumericalError(
                "the facet graph does not close: the system is too badly conditioned"
            )
        return result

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
