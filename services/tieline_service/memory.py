"""Returns a finished job's memory to the system."""

import asyncio
import ctypes
import gc
import sys

# glibc keeps what each thread has freed, so that a service would grow with every new thread.
_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def release_soon() -> None:
    """Do so on another thread, and without holding up the job's reply."""
    asyncio.get_running_loop().run_in_executor(None, _release)


def _release() -> None:
    gc.collect()
    if _trim:
        _trim(0)
