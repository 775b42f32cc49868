"""Entering confirmations in a round, and adding it up. A late confirmation takes the same way."""

from collections.abc import Callable, Iterable
from typing import Protocol

from tieline.client import DsoProgress, Fault, Round, SecuritySummary
from tieline.protocol import Confirmation
from tieline.protocol.signatures import Signed, SignedKind
from tieline_service.problems import printable
from tieline_tso.model import Clearing, Outcome, settle, with_gains
from tieline_tso.rounds import market
from tieline_tso.rounds.setting import Setting
from tieline_tso.store import SIGNATURE_OF, Kind, Record

_NOTICEABLE_MWH = 1e-3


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
    progress.unmet_mwh = confirmation.unmet_mwh
    progress.limit_broken_until = until = confirmation.limit_broken_until
    if confirmation.shortfall_mw:
        progress.state = "short"
        progress.fault = Fault(kind="shortfall", detail=confirmation.shortfall())
    if until:
        cause = printable(confirmation.limit_broken_cause or "its feeder has no feasible dispatch")
        detail = f"{cause}; it breaks its limits as little as it can, until {until.isoformat()}"
        progress.fault = Fault(kind="infeasible", detail=detail)


def add_up(
    now: Round,
    ledger: Ledger,
    setting: Callable[[], Setting],
    unsaved: dict[str, bytes] | None = None,
) -> list[Record]:
    """End the round with its totals, from the stored confirmations and any more by DSO.

    If a DSO is short, the TSO's own units are first dispatched again.
    """
    clearing = Clearing.model_validate_json(ledger.records(now.id, "clearing")[""])
    records, warnings = list[Record](), [*now.warnings, *_warnings(now)]
    if short := {
        dso: progress.shortfall_mw for dso, progress in now.dsos.items() if progress.shortfall_mw
    }:
        clearing = market.redispatch(lambda: setting().case, clearing, short)
        records.append(("clearing", "", clearing.model_dump_json()))
    now.security = clearing.security and SecuritySummary(**dict(clearing.security))
    now.warnings = list(dict.fromkeys([*warnings, *clearing.warnings, *_insecurity(now.security)]))
    bodies = ledger.records(now.id, "confirmation") | (unsaved or {})
    outcome = settle(clearing, {dso: Confirmation.read(body) for dso, body in bodies.items()})
    whole = all(
        progress.state == "confirmed" and not progress.fault for progress in now.dsos.values()
    )
    now.status, now.phase = "complete" if whole else "degraded", "done"
    now.total_cost, now.operators = outcome.total_cost, outcome.operators
    now.gap_bound = outcome.gap_bound
    now.curtailed_mwh = sum(totals.curtailed_mwh for totals in now.operators.values())
    now.shed_mwh = sum(totals.shed_mwh for totals in now.operators.values())
    if not short and (stored := ledger.records(now.id, "independent").get("")):
        alone = Outcome.model_validate_json(stored)
        outcome = with_gains(outcome, alone, clearing)
        now.saving, now.gains = alone.total_cost - outcome.total_cost, outcome.gains
    else:
        now.saving, now.gains = None, {}
    if clearing.losses_mw:
        now.losses_mwh = sum(clearing.losses_mw) * clearing.horizon.period_hours
    return [*records, ("outcome", "", outcome.model_dump_json())]


def _insecurity(security: SecuritySummary | None) -> Iterable[str]:
    if security and security.n_minus_1 and security.overload_mwh and (worst := security.worst):
        yield (
            f"the grid is not N-1 secure: after the loss of {worst.outage}, {worst.branch} would "
            f"carry {worst.loading:.1%} of its emergency rating in period {worst.period + 1}"
        )


def _warnings(now: Round) -> Iterable[str]:
    for dso, progress in now.dsos.items():
        if until := progress.limit_broken_until:
            yield f"{dso} cannot keep a limit of its feeder until {until.isoformat()}"
        if (progress.unmet_mwh or 0) > _NOTICEABLE_MWH:
            yield (
                f"{dso} misses the targets of its stores and flexible loads by "
                f"{progress.unmet_mwh:,.3f} MWh"
            )
