"""A DSO's store: the changes made at run time, and each round with the inputs behind its offer."""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal

from pydantic_core import to_json

from tieline.client import DsoRound
from tieline.grid import Span
from tieline.protocol import Horizon
from tieline_service.keys import KEY_TABLE
from tieline_service.store import TIME_TABLES, Store

# "order" is the order as it came, and "withdrawn" the same for one that will never be applied.
Kind = Literal[
    "inputs",
    "later",  # the inputs after the round, while a window stays open
    "revision",  # a digest of the feeder as it stood when the order came
    "starting",
    "idle",  # the plan of the DERs that took no part
    "offer",
    "backing",
    "adjustments",
    "alone",
    "order",
    "withdrawn",
    "delivery",
]
_CHECKS_KEPT = 200

VERSION_1 = """
CREATE TABLE rounds (
    serial INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    offer_id TEXT NOT NULL UNIQUE,
    state TEXT NOT NULL,
    body TEXT NOT NULL
);
CREATE TABLE records (
    round_id TEXT NOT NULL REFERENCES rounds (id),
    kind TEXT NOT NULL,
    body BLOB NOT NULL,
    UNIQUE (round_id, kind)
);
CREATE TABLE bids (der TEXT PRIMARY KEY, body TEXT NOT NULL);
CREATE TABLE der_tokens (der TEXT PRIMARY KEY, digest TEXT NOT NULL UNIQUE);
CREATE TABLE forecasts (id INTEGER PRIMARY KEY, body TEXT NOT NULL)
"""
# The same tables. An older release could not read their newer messages and inputs.
VERSION_2 = "SELECT 1"
VERSION_3 = f"""
ALTER TABLE rounds ADD COLUMN horizon TEXT AS (json_extract(body, '$.call.horizon'));
{TIME_TABLES}
CREATE TABLE ders (id TEXT PRIMARY KEY, body TEXT);
CREATE TABLE switches (branch INTEGER PRIMARY KEY, closed INTEGER NOT NULL)
"""
VERSION_4 = KEY_TABLE
# Fallback setpoints as they were checked and given out, each while some round was the latest.
VERSION_5 = """
CREATE TABLE checks (
    serial INTEGER PRIMARY KEY,
    round_serial INTEGER NOT NULL,
    horizon TEXT NOT NULL,
    body TEXT NOT NULL
)
"""


class DsoStore(Store):
    migrations = (VERSION_1, VERSION_2, VERSION_3, VERSION_4, VERSION_5)
    is_cleared = "state = 'confirmed'"

    def __init__(self, folder: Path, owner: str) -> None:
        super().__init__(folder / "dso.sqlite", owner)

    def save_round(self, now: DsoRound, records: dict[Kind, bytes]) -> None:
        """Store a round together with its new records. A second record of a kind is an error."""
        with self.transaction() as db:
            db.execute(
                "INSERT INTO rounds VALUES (NULL, ?, ?, ?, ?) "
                "ON CONFLICT (id) DO UPDATE SET state = excluded.state, body = excluded.body",
                (now.id, now.offer_id, now.state, now.model_dump_json()),
            )
            db.executemany(
                "INSERT INTO records VALUES (?, ?, ?)",
                [(now.id, kind, body) for kind, body in records.items()],
            )
        # Every DER reads this, so it has no price and no order.
        progress = {"id": now.id, "state": now.state, "horizon": now.call.horizon}
        self.events.publish("round", to_json(progress).decode(), der=True)

    def round(self, round_id: str) -> DsoRound | None:
        return next(iter(self._rounds("id", round_id)), None)

    def round_of_offer(self, offer_id: str) -> DsoRound | None:
        return next(iter(self._rounds("offer_id", offer_id)), None)

    def unfinished(self) -> list[DsoRound]:
        return self._rounds("state", "projecting")

    def newest_first(self) -> Iterator[DsoRound]:
        query, serial = (
            "SELECT serial, body FROM rounds WHERE serial < ? ORDER BY serial DESC LIMIT 1",
            2**62,
        )
        while rows := self.rows(query, serial):
            [(serial, body)] = rows
            yield DsoRound.model_validate_json(body)

    def is_superseded(self, round_id: str) -> bool:
        """Whether a round that was called later has a confirmed order."""
        later = "serial > (SELECT serial FROM rounds WHERE id = ?)"
        query = f"SELECT 1 FROM rounds WHERE {later} AND state = 'confirmed'"
        return bool(self.value(query, round_id))

    def record(self, round_id: str, kind: Kind) -> bytes | None:
        query = "SELECT body FROM records WHERE round_id = ? AND kind = ?"
        body: bytes | None = self.value(query, round_id, kind)
        return body

    def serial(self, round_id: str | None) -> int | None:
        """A round's place among all that were called."""
        serial: int | None = self.value("SELECT serial FROM rounds WHERE id = ?", round_id)
        return serial

    def save_check(self, round_id: str, horizon: Horizon, body: str) -> None:
        with self.transaction() as db:
            values = (self.serial(round_id), horizon.model_dump_json(), body)
            serial = db.execute("INSERT INTO checks VALUES (NULL, ?, ?, ?)", values).lastrowid
            db.execute("DELETE FROM checks WHERE serial <= ? - ?", (serial, _CHECKS_KEPT))

    def checks(self, since: str | None, up_to: str | None) -> list[tuple[int, Span]]:
        """Those made while one of these rounds was the latest, newest first. None is no bound."""
        query = "SELECT serial, horizon FROM checks WHERE round_serial BETWEEN ? AND ?"
        rows = self.rows(query, self.serial(since) or 0, self.serial(up_to) or 2**62)
        return [(key, Horizon.model_validate_json(text).span) for key, text in sorted(rows)[::-1]]

    def check(self, serial: int) -> str:
        body: str = self.value("SELECT body FROM checks WHERE serial = ?", serial)
        return body

    def _rounds(self, column: Literal["id", "offer_id", "state"], text: str) -> list[DsoRound]:
        rows = self.rows(f"SELECT body FROM rounds WHERE {column} = ? ORDER BY serial", text)
        return [DsoRound.model_validate_json(body) for (body,) in rows]
