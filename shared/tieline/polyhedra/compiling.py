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
from tieline.polyhedra.kernels.core.simplex import solve
from tieline.polyhedra.kernels.esp.original import original_esp
from tieline.polyhedra.kernels.outer_approximation.cutting_planes import cut_to_shape
from tieline.polyhedra.kernels.vertex_enumeration.enumeration import enumerate_vertices

# Numba keeps a cache for each folder of sources.
_ONE_OF_EACH_FOLDER: tuple[Any, ...] = (solve, original_esp, cut_to_shape, enumerate_vertices)
_FROZEN_S = (
    180  # After this the holder of the lock is taken for frozen, and the work is done twice.
)


def compile_once(kernel: Any, *arguments: object) -> float:
    """Compile or load a kernel for such arguments, unless that is done. Returns the seconds."""
    if not hasattr(kernel, "compile") or kernel.overloads:  # The first with NUMBA_DISABLE_JIT.
        return 0.0
    started = time.perf_counter()
    with cache_lock(kernel.__name__):
        kernel.compile(tuple(map(numba.typeof, arguments)))
    return time.perf_counter() - started


@contextmanager
def cache_lock(name: str) -> Iterator[None]:
    """Hold the lock on one part of numba's disk cache. Work on other parts goes on beside it."""
    if not hasattr(solve, "stats") or solve.stats.cache_path is None:
        yield  # Nothing is compiled, or nothing is kept.
        return
    folder = Path(solve.stats.cache_path)
    folder.mkdir(parents=True, exist_ok=True)
    with _locked(folder / "kernels.lock"):
        _clear_if_stale(folder)
    with _locked(folder / f"{name}.lock"):
        yield


def _clear_if_stale(folder: Path) -> None:
    """Numba checks only a kernel's own file, so it would miss an upgrade of those that it calls."""
    sources = sorted(Path(kernels.__file__).parent.rglob("*.py"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    stamp = folder / "kernels.sha256"
    if not stamp.exists() or stamp.read_text() != digest:
        for kernel in _ONE_OF_EACH_FOLDER:
            for path in Path(kernel.stats.cache_path).glob("*.nb[ic]"):
                path.unlink()
        stamp.write_text(digest)


@contextmanager
def _locked(file: Path) -> Iterator[None]:
    with ExitStack() as held:
        with suppress(Timeout):
            held.enter_context(FileLock(file, timeout=_FROZEN_S, is_singleton=True))
        yield
