"""Runs a round's heavy steps so that a service's memory stays flat."""

import asyncio
import ctypes
import gc
import sys
import threading
from collections.abc import Callable
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

_libc = ctypes.CDLL(None) if sys.platform == "linux" else None
_trim = getattr(_libc, "malloc_trim", None)  # Only glibc has it.
# For mallopt. Within a step, freed memory is used again, and not handed back and faulted in anew.
# One arena for all threads lets the trim at the end of the step reach all of it.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_ALLOCATOR = {_M_TRIM_THRESHOLD: 32 * 2**20, _M_MMAP_THRESHOLD: 8 * 2**20, _M_ARENA_MAX: 1}
_YOUNG_OBJECTS = 50_000  # between collections. An offer alone is thousands of lists.
_owns_process = threading.Event()


def keep_flat() -> None:
    """Clean up after each heavy step from now on. In another program's process that is too slow."""
    # What exists now lasts as long as the service, so collections need not walk it again.
    gc.freeze()
    gc.set_threshold(_YOUNG_OBJECTS)
    if _libc and _trim:
        for option, value in _ALLOCATOR.items():
            _libc.mallopt(option, value)
    _owns_process.set()


async def compute(work: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
    """Work on another thread, and clean up on that same thread.

    SciPy frees a sparse factorisation only on the thread that made it, so one that another thread
    collects is lost. And glibc keeps what each thread has freed unless it is asked for it.
    """

    def job() -> T:
        try:
            return work(*args, **kwargs)
        finally:
            if _owns_process.is_set():
                gc.collect()
                if _trim:
                    _trim(0)

    return await asyncio.to_thread(job)
