"""What a report shows. All of it is known to the TSO, or is a total of the central yardstick."""

from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from tieline.client import DsoProgress, Round, RoundRequest, TsoClient
from tieline.protocol import Offer
from tieline_cli import comparison
from tieline_tso.model import Clearing, Outcome


class Shown(NamedTuple):
    """A round that has ended. One that failed has nothing else."""

    round: Round
    dispatch: Clearing | None = None
    settlement: Outcome | None = None
    independent: Outcome | None = None
    offers: tuple[Offer, ...] = ()
    comparison: dict[str, Any] | None = None


def from_service(tso: TsoClient, ended: Round) -> Shown:
    """A round, as the TSO's API gives it."""
    if ended.total_cost is None:
        return Shown(ended)

    def read(part: str) -> bytes:
        return tso.request("GET", f"/v1/rounds/{ended.id}/{part}").content

    dispatch = Clearing.model_validate_json(read("dispatch"))
    alone = ended.independent_cost is not None
    return Shown(
        ended,
        dispatch,
        Outcome.model_validate_json(read("settlement")),
        Outcome.model_validate_json(read("independent")) if alone else None,
        tuple(tso.offer(ended.id, dso) for dso in dispatch.promised_usd),
    )


def from_comparison(
    found: comparison.Comparison, coordinated: comparison.Round, request: RoundRequest
) -> Shown:
    """The coordinated round of ``tieline compare``, with Table III."""
    m1, m2 = found.coordinated, found.independent
    dsos = {
        dso: DsoProgress(
            state="confirmed",
            offer_kind=offer.kind,
            dimensions=max(len(block.coordinates) for block in offer.blocks),
            facets=offer.facets,
        )
        for dso, offer in coordinated.offers.items()
    }
    ended = Round(
        id="local",
        status="complete",
        phase="done",
        request=request,
        created_at=datetime.now(UTC) - timedelta(seconds=m1.seconds),
        horizon=coordinated.clearing.horizon,
        seconds=m1.seconds,
        total_cost=m1.total_cost,
        gap_bound=m1.gap_bound,
        independent_cost=m2.total_cost if m2 else None,
        saving=m2.total_cost - m1.total_cost if m2 else None,
        curtailed_mwh=sum(totals.curtailed_mwh for totals in m1.operators.values()),
        shed_mwh=sum(totals.shed_mwh for totals in m1.operators.values()),
        dsos=dsos,
    )
    ways = {"coordinated": m1, "independent": m2, "central": found.central}
    table = {
        name: {"costs_usd": way.costs_usd(found.tso), "seconds": way.seconds}
        for name, way in ways.items()
        if way
    }
    return Shown(ended, coordinated.clearing, m1, m2, tuple(coordinated.offers.values()), table)
