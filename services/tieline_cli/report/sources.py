"""What a report shows. All of it is known to the TSO, or is a total of the central yardstick."""

from typing import Any, NamedTuple

from tieline.client import Round, TsoClient
from tieline.protocol import Offer
from tieline_federation.comparison import Comparison
from tieline_federation.local import BothSides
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


def from_comparison(found: Comparison, coordinated: BothSides) -> Shown:
    """The coordinated round of ``tieline compare``, with Table III."""
    m1, m2 = found.coordinated, found.independent
    ways = {"coordinated": m1, "independent": m2, "central": found.central}
    table = {
        name: {"costs_usd": way.costs_usd(found.tso), "seconds": way.seconds}
        for name, way in ways.items()
        if way
    }
    offers = tuple(coordinated.offers.values())
    return Shown(coordinated.round, coordinated.clearing, m1, m2, offers, table)
