"""Entering confirmations in a round, and adding it up. A late confirmation takes the same way."""

from collections.abc import Iterable
from typing import Protocol

from tieline.client import DsoProgress, Fault, Round
from tieline.protocol import Confirmation
from tieline.protocol.signatures import Signed, SignedKind
from tieline_service.problems import printable
from tieline_tso.model import Clearing, settle
from tieline_tso.store import SIGNATURE_OF, Kind, Record


class Ledger(Protocol):
    """Where a round is kept. The TSO's store is one."""

    def save_round(
        self, round_id: str, status: str, body: str, records: Iterable[Record]
    ) -> None: ...

    def records(self, round_id: str, kind: Kind) -> dict[str, bytes]: ...


def received(kind: SignedKind, dso: str, message: Signed) -> list[Record]:
    """The records that keep a DSO's message, byte for byte, with its signature."""
    records: list[Record] = [(kind, dso, message.body)]
    return (
        [*records, (SIGNATURE_OF[kind], dso, message.signature)] if message.signature else records
    )


def enter(progress: DsoProgress, confirmation: Confirmation) -> None:
    progress.state, progress.fault = "confirmed", None
    progress.gap_bound, progress.physics = confirmation.gap_bound, confirmation.physics
    progress.offer_reason = confirmation.offer_reason and printable(confirmation.offer_reason)
    progress.tie_error_mw = confirmation.tie_error_mw
    progress.limit_broken = confirmation.limit_broken
    progress.shortfall_mw = confirmation.shortfall_mw
    if confirmation.shortfall_mw:
        progress.state = "short"
        progress.fault = Fault(kind="shortfall", detail=confirmation.shortfall())


def add_up(now: Round, ledger: Ledger, unsaved: dict[str, bytes] | None = None) -> Record:
    """End the round with its totals, from the stored confirmations and any more by DSO."""
    clearing = Clearing.model_validate_json(ledger.records(now.id, "clearing")[""])
    bodies = ledger.records(now.id, "confirmation") | (unsaved or {})
    outcome = settle(clearing, {dso: Confirmation.read(body) for dso, body in bodies.items()})
    whole = all(progress.state == "confirmed" for progress in now.dsos.values())
    now.status, now.phase = "complete" if whole else "degraded", "done"
    now.total_cost, now.operators = outcome.total_cost, outcome.operators
    now.gap_bound = outcome.gap_bound
    now.curtailed_mwh = sum(totals.curtailed_mwh for totals in now.operators.values())
    now.shed_mwh = sum(totals.shed_mwh for totals in now.operators.values())
    short = any(progress.state == "short" for progress in now.dsos.values())
    alone = None if short else now.independent_cost
    now.saving = None if alone is None else alone - outcome.total_cost
    return "outcome", "", outcome.model_dump_json()
