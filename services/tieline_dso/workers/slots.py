"""Cores shared between the DSOs of one machine, as lock files in a folder.

The system frees a lock when its process dies. A frozen process keeps its lock but stops its
heartbeat, and the others then open a spare slot in its place.
"""

import itertools
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from filelock import FileLock, Timeout

from tieline_service.files import naming_failure, private_folder

POLL_S, LONGEST_POLL_S = 0.02, 0.5
BEAT_S = 0.25
FROZEN_S = 1.5


class Slot:
    def __init__(self, folder: Path, core: int, spare: int) -> None:
        self.lock = FileLock(folder / f"{core}-{spare}.lock", thread_local=False)
        self.beat = folder / f"{core}-{spare}.beat"
        self.beat.open("a").close()


class Slots:
    def __init__(self, folder: Path, count: int) -> None:
        private_folder(folder)
        self._count = count
        self._slot = cache(lambda core, spare: Slot(folder, core, spare))
        with naming_failure(folder, "written"):
            self._slot(0, 0)
        self._guard = threading.Lock()
        self._held: set[Slot] = set()
        self._beating = False

    @contextmanager
    def hold(self, waiting: Callable[[], object] = lambda: None) -> Iterator[None]:
        """Wait for a slot and keep it for the block. ``waiting`` may raise to give up."""
        pause_s = POLL_S
        while (slot := self.try_take()) is None:
            waiting()
            time.sleep(pause_s)
            # A long wait means a long queue, whose polling must not take the cores that it wants.
            pause_s = min(1.02 * pause_s, LONGEST_POLL_S)
        try:
            yield
        finally:
            self.release(slot)

    def try_take(self) -> Slot | None:
        with self._guard:
            for core in range(self._count):
                for spare in itertools.count():
                    slot = self._slot(core, spare)
                    if slot in self._held:
                        break
                    with suppress(Timeout):
                        slot.lock.acquire(blocking=False)
                        self._keep_alive(slot)
                        return slot
                    if time.time() - slot.beat.stat().st_mtime < FROZEN_S:
                        break
        return None

    def release(self, slot: Slot) -> None:
        with self._guard:
            self._held.remove(slot)
            slot.lock.release()

    def _keep_alive(self, slot: Slot) -> None:
        slot.beat.touch()
        self._held.add(slot)
        if not self._beating:
            self._beating = True
            threading.Thread(target=self._beat, name="heartbeat", daemon=True).start()

    def _beat(self) -> None:
        while True:
            time.sleep(BEAT_S)
            with self._guard:
                for slot in self._held:
                    with suppress(OSError):  # A full disk must not end the heartbeat.
                        slot.beat.touch()
                if not self._held:
                    self._beating = False
                    return
