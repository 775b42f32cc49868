"""The TSO's store: rounds, what was sent and received in them, and changes made at run time."""

from collections.abc import Iterable
from pathlib import Path
from typing import Literal

from tieline.client import Round, RoundSummary
from tieline.client.resources import Resource
from tieline.protocol.signatures import SignedKind
from tieline_service.keys import KEY_TABLE
from tieline_service.problems import found
from tieline_service.store import TIME_TABLES, Store

Kind = Literal[
    SignedKind,
    "offer-signature",
    "confirmation-signature",
    "withdrawal-signature",
    "starting",
    "call",
    "clearing",
    "outcome",
    "independent",
    "inquiry",  # An empty mark that an order went unconfirmed,
    "inquiry-closed",  # and one that the DSO has since been heard.
]
SIGNATURE_OF: dict[SignedKind, Kind] = {
    "offer": "offer-signature",
    "confirmation": "confirmation-signature",
    "withdrawal": "withdrawal-signature",
}
# A kind, the DSO that it concerns (empty for the whole round), and its JSON.
Record = tuple[Kind, str, str | bytes]

VERSION_1 = """
CREATE TABLE rounds (
    serial INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    idempotency_key TEXT UNIQUE,
    status TEXT NOT NULL,
    body TEXT NOT NULL
);
CREATE TABLE records (
    round_id TEXT NOT NULL REFERENCES rounds (id),
    kind TEXT NOT NULL,
    dso TEXT NOT NULL,
    body BLOB NOT NULL,
    UNIQUE (round_id, kind, dso)
);
CREATE TABLE dsos (id TEXT PRIMARY KEY, link TEXT, token TEXT);
CREATE TABLE forecasts (id INTEGER PRIMARY KEY, body TEXT NOT NULL)
"""
# The same tables. An older release could not read their newer messages.
VERSION_2 = "SELECT 1"
# Times. Earlier versions did not record whether a fallback of 0 was given, and it was the default.
VERSION_3 = f"""
ALTER TABLE rounds ADD COLUMN horizon TEXT AS (json_extract(body, '$.horizon'));
{TIME_TABLES}
CREATE TABLE outages (id TEXT PRIMARY KEY, body TEXT);
CREATE TABLE costs (generator INTEGER PRIMARY KEY, body TEXT NOT NULL);
ALTER TABLE dsos ADD COLUMN fallback_span TEXT;
UPDATE dsos SET link = json_remove(link, '$.fallback_mw')
    WHERE json_extract(link, '$.fallback_mw') = 0
"""
VERSION_4 = KEY_TABLE


class _Step(Resource):
    state: str


class _Progress(RoundSummary):
    """The part of a round that its events hold."""

    dsos: dict[str, _Step]


class TsoStore(Store):
    migrations = (VERSION_1, VERSION_2, VERSION_3, VERSION_4)
    is_cleared = "status IN ('complete', 'degraded')"

    def __init__(self, folder: Path, owner: str) -> None:
        super().__init__(folder / "tso.sqlite", owner)

    def add_round(self, new: Round, idempotency_key: str | None) -> None:
        query = "INSERT INTO rounds VALUES (NULL, ?, ?, ?, ?)"
        self.write(query, new.id, idempotency_key, new.status, body := new.model_dump_json())
        self._announce(body)

    def save_round(self, round_id: str, status: str, body: str, records: Iterable[Record]) -> None:
        """Store a round's progress together with the records that it speaks of."""
        with self.transaction() as db:
            query = "UPDATE rounds SET status = ?, body = ? WHERE id = ?"
            db.execute(query, (status, body, round_id))
            for kind, dso, text in records:
                is_result = kind in ("clearing", "outcome")  # A message never changes.
                verb = "REPLACE" if is_result else "INSERT"
                query = f"{verb} INTO records VALUES (?, ?, ?, CAST(? AS BLOB))"
                db.execute(query, (round_id, kind, dso, text))
        self._announce(body)

    def round(self, round_id: str) -> Round | None:
        return next(iter(self._rounds("id", round_id)), None)

    def round_with_key(self, idempotency_key: str) -> Round | None:
        return next(iter(self._rounds("idempotency_key", idempotency_key)), None)

    def unfinished(self) -> list[Round]:
        return self._rounds("status", "running")

    def open_inquiries(self) -> list[tuple[str, str]]:
        """The round and the DSO of each, in rounds that have ended."""
        marked = "SELECT round_id, dso FROM records WHERE kind = ?"
        ended = "AND round_id NOT IN (SELECT id FROM rounds WHERE status = 'running')"
        return self.rows(f"{marked} {ended} EXCEPT {marked}", "inquiry", "inquiry-closed")

    def record(self, round_id: str, kind: Kind, dso: str = "") -> bytes | None:
        query = "SELECT body FROM records WHERE round_id = ? AND kind = ? AND dso = ?"
        body: bytes | None = self.value(query, round_id, kind, dso)
        return body

    def require(self, round_id: str, kind: Kind, dso: str = "") -> bytes:
        return found(self.record(round_id, kind, dso), f"{kind} in that round")

    def records(self, round_id: str, kind: Kind) -> dict[str, bytes]:
        query = "SELECT dso, body FROM records WHERE round_id = ? AND kind = ?"
        return dict(self.rows(query, round_id, kind))

    def _announce(self, body: str) -> None:
        self.events.publish("round", _Progress.model_validate_json(body).model_dump_json())

    def _rounds(self, column: Literal["id", "idempotency_key", "status"], text: str) -> list[Round]:
        rows = self.rows(f"SELECT body FROM rounds WHERE {column} = ? ORDER BY serial", text)
        return [Round.model_validate_json(body) for (body,) in rows]
