"""A service's own SQLite file: versioned, migrated on opening, and synced on every commit."""

import asyncio
import itertools
import logging
import sqlite3
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, ClassVar

from filelock import FileLock, Timeout

from tieline.errors import InputError, TielineError
from tieline_service.event_log import EventLog
from tieline_service.files import private_folder

log = logging.getLogger(__name__)

_NO_ROOM = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN)
_AGAIN_S = 0.5
# A service that was just told to stop may hold its store for a moment longer.
HANDOVER_S = 5
# The part of version 3 that both services have. It follows their own column `horizon`.
TIME_TABLES = """
ALTER TABLE rounds ADD COLUMN end_day REAL AS (
    julianday(json_extract(horizon, '$.start'))
    + json_extract(horizon, '$.periods') * json_extract(horizon, '$.period_hours') / 24
);
CREATE INDEX rounds_by_end ON rounds (end_day);
CREATE TABLE series (
    serial INTEGER PRIMARY KEY,
    name TEXT NOT NULL,
    start_day REAL NOT NULL,
    end_day REAL NOT NULL,
    body TEXT NOT NULL
);
CREATE INDEX series_by_end ON series (end_day);
CREATE TABLE present (id INTEGER PRIMARY KEY, body TEXT NOT NULL);
CREATE TABLE measurements (serial INTEGER PRIMARY KEY, unit TEXT NOT NULL, body TEXT NOT NULL);
CREATE INDEX measurements_by_unit ON measurements (unit);
"""


class DiskError(TielineError):
    """A transaction could not be written, and has changed nothing."""


async def insistently(save: Callable[[], object]) -> None:
    """Save on another thread, waiting for the disk to have room if it has none."""
    for tries in itertools.count():
        try:
            await asyncio.to_thread(save)
            return
        except DiskError as error:
            if not tries:
                log.error("waiting for room on the disk", extra={"cause": error})
        await asyncio.sleep(_AGAIN_S)


class Store:
    """Subclasses list their ``migrations``: the script at index ``n`` leads to version ``n + 1``.

    A released script never changes. Reads have a connection of their own, so they do not wait
    for a commit to reach the disk.
    """

    migrations: ClassVar[tuple[str, ...]]
    is_cleared: ClassVar[str]  # the condition on a row of `rounds` that has a result

    def __init__(self, file: Path, owner: str) -> None:
        private_folder(file.parent)
        self._file, self.events = file, EventLog()
        self._writing, self._reading = threading.Lock(), threading.Lock()
        try:
            with ExitStack() as opened:
                opened.enter_context(
                    FileLock(file.with_suffix(".lock"), HANDOVER_S, thread_local=False)
                )
                _keep_private(file)
                self._writer, self._reader = self._connect(opened), self._connect(opened)
                self._migrate()
                self._check_owner(owner)
                self._opened = opened.pop_all()
        except Timeout:
            raise InputError.at(file, None, "another service is using this store") from None
        except (sqlite3.DatabaseError, DiskError, OSError) as error:
            raise InputError.at(file, None, f"cannot open the store: {error}") from None

    def rows(self, query: str, *values: object) -> list[Any]:
        with self._reading:
            return self._reader.execute(query, values).fetchall()

    def value(self, query: str, *values: object) -> Any:
        """The first column of the first row, or None."""
        rows = self.rows(query, *values)
        return rows[0][0] if rows else None

    def write(self, query: str, *values: object) -> int:
        """Run one statement durably, and count the rows it changed."""
        with self.transaction() as db:
            return db.execute(query, values).rowcount

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """All or nothing, and on the disk when the block ends."""
        try:
            with self._writing, self._writer:
                self._writer.execute("BEGIN IMMEDIATE")
                yield self._writer
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF not in _NO_ROOM:
                raise
            raise DiskError(
                f"the store cannot be written; its disk may be full ({error})"
            ) from None

    def newest_id(self, *, cleared: bool) -> str | None:
        """Of the newest round, or of the newest that has a result."""
        query = f"SELECT id FROM rounds WHERE {self.is_cleared if cleared else 1}"
        round_id: str | None = self.value(f"{query} ORDER BY serial DESC LIMIT 1")
        return round_id

    def forget_rounds(self, keep: int | None, spared: Collection[str | None]) -> None:
        """Delete all but the newest rounds and the spared ones. None keeps them all."""
        if keep is None:
            return
        old = self.rows("SELECT id FROM rounds ORDER BY serial DESC LIMIT -1 OFFSET ?", keep)
        if old := [row for row in old if row[0] not in spared]:
            with suppress(DiskError), self.transaction() as db:  # The next round tries again.
                db.executemany("DELETE FROM records WHERE round_id = ?", old)
                db.executemany("DELETE FROM rounds WHERE id = ?", old)

    def close(self) -> None:
        with self._writing, self._reading:
            self._opened.close()

    def _connect(self, opened: ExitStack) -> sqlite3.Connection:
        db = sqlite3.connect(self._file, isolation_level=None, check_same_thread=False)
        opened.callback(db.close)
        db.execute("PRAGMA synchronous = FULL")
        db.execute("PRAGMA foreign_keys = ON")
        return db

    def _migrate(self) -> None:
        version, latest = self.value("PRAGMA user_version"), len(self.migrations)
        if version > latest:
            cause = f"the store has version {version}, and this Tieline reads up to {latest}"
            raise InputError.at(self._file, None, f"{cause}; upgrade Tieline")
        self._writer.execute("PRAGMA journal_mode = WAL")
        for reached, script in enumerate(self.migrations[version:], version + 1):
            with self._writer:
                self._writer.executescript(f"BEGIN; {script}; PRAGMA user_version = {reached};")

    def _check_owner(self, owner: str) -> None:
        with self.transaction() as db:
            db.execute("CREATE TABLE IF NOT EXISTS owner (id TEXT NOT NULL)")
            found = db.execute("SELECT id FROM owner").fetchone()
            if found is None:
                db.execute("INSERT INTO owner VALUES (?)", (owner,))
            elif found[0] != owner:
                cause = f"the store belongs to {found[0]!r}, not {owner!r}; use another folder"
                raise InputError.at(self._file, None, cause)


def _keep_private(file: Path) -> None:
    """Create a store with mode 600, or narrow it to that again, as after Kubernetes' `fsGroup`."""
    file.touch(mode=0o600)
    for suffix in ("", "-wal", "-shm"):
        with suppress(FileNotFoundError, PermissionError):
            file.with_name(file.name + suffix).chmod(0o600)
