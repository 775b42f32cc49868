"""Compile the kernels once for a machine, however many processes want them at the same time."""

import hashlib
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from filelock import FileLock, Timeout

from tieline.polyhedra import kernels
from tieline.polyhedra.kernels.simplex import solve

_FROZEN_S = (
    180  # After this the holder of the lock is taken for frozen, and the work is done twice.
)


def compile_once(kernel: Any, *arguments: object) -> float:
    """Compile or load a kernel for such arguments, unless that is done. Returns the seconds."""
    if not hasattr(kernel, "compile") or kernel.signatures:  # The first with NUMBA_DISABLE_JIT.
        return 0.0
    started = time.perf_counter()
    with cache_lock():
        kernel.compile(tuple(map(numba.typeof, arguments)))
    return time.perf_counter() - started


@contextmanager
def cache_lock() -> Iterator[None]:
    """Hold the lock on numba's disk cache, having cleared what other sources compiled.

    Numba checks only the file that defines a kernel, and so would miss an upgrade of the files
    that the kernel calls into. A thread that holds the lock may take it again.
    """
    if not hasattr(solve, "stats") or solve.stats.cache_path is None:
        yield  # Nothing is compiled, or nothing is kept.
        return
    folder = Path(solve.stats.cache_path)
    folder.mkdir(parents=True, exist_ok=True)
    sources = sorted(Path(kernels.__file__).parent.glob("*.py"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    lock = FileLock(folder / "kernels.lock", timeout=_FROZEN_S, is_singleton=True)
    with ExitStack() as held:
        with suppress(Timeout):
            held.enter_context(lock)
        stamp = folder / "kernels.sha256"
        if not stamp.exists() or stamp.read_text() != digest:
            for path in folder.glob("*.nb[ic]"):
                path.unlink()
            stamp.write_text(digest)
        yield
