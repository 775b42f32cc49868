"""Compile the kernels once for a machine, however many processes want them at the same time."""

import hashlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from tieline.polyhedra import kernels
from tieline.polyhedra.kernels.simplex import solve

_PATIENCE_S = 180  # After this the holder is taken for frozen, and the work is done twice.


@contextmanager
def cache_lock() -> Iterator[None]:
    """Hold the lock on numba's disk cache, having cleared what other sources compiled.

    Numba checks only the file that defines a kernel, and so would miss an upgrade of the files
    that the kernel calls into.
    """
    folder = Path(solve.stats.cache_path)  # type: ignore[attr-defined]
    folder.mkdir(parents=True, exist_ok=True)
    sources = sorted(Path(kernels.__file__).parent.glob("*.py"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    with ExitStack() as held:
        with suppress(Timeout):
            held.enter_context(FileLock(folder / "kernels.lock", timeout=_PATIENCE_S))
        stamp = folder / "kernels.sha256"
        if not stamp.exists() or stamp.read_text() != digest:
            for path in folder.glob("*.nb[ic]"):
                path.unlink()
            stamp.write_text(digest)
        yield
