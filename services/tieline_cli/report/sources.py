"""What a report shows. But for `feeders`, the TSO knows it or it is a total of the central LP."""

import json
from collections.abc import Iterable
from typing import Any, NamedTuple

from tieline.client import Client, Round, TsoClient
from tieline.grid import TsoCase
from tieline.grid.case.config import DsoLink
from tieline.protocol import Offer
from tieline_cli.tables import exported
from tieline_federation.comparison import Comparison
from tieline_federation.launcher import Operator, ca_file
from tieline_federation.local import BothSides
from tieline_tso.inputs.diagram import grid_branches, grid_buses
from tieline_tso.model import Clearing, Outcome


class Shown(NamedTuple):
    """A round that has ended. One that failed has nothing else."""

    round: Round
    dispatch: Clearing | None = None
    settlement: Outcome | None = None
    independent: Outcome | None = None
    offers: tuple[Offer, ...] = ()
    comparison: dict[str, Any] | None = None
    network: dict[str, Any] | None = None  # the replies from which its diagram is drawn
    feeders: tuple[dict[str, Any], ...] = ()  # the private results of DSOs, on request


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
        network={"buses": tso.buses(), "branches": tso.branches(), "dsos": _ties(tso.grid().dsos)},
    )


def from_dso(dso: Operator, round_id: str) -> dict[str, Any]:
    """The replies from which a DSO's own page draws a round. Those that it lacks are None."""
    paths = {name: name for name in ("buses", "branches", "ders")}
    paths |= {"round": f"rounds/{round_id}", "delivery": f"rounds/{round_id}/delivery"}
    with Client(dso.url, dso.token, ca_file=ca_file()) as service:
        replies = {name: exported(service, f"/v1/{path}") for name, path in paths.items()}
    return {"id": dso.id} | {name: reply and json.loads(reply) for name, reply in replies.items()}


def from_comparison(found: Comparison, coordinated: BothSides, case: TsoCase) -> Shown:
    """The coordinated round of ``tieline compare``, with Table III."""
    m1, m2 = found.coordinated, found.independent
    ways = {"coordinated": m1, "independent": m2, "central": found.central}
    table = {
        name: {"costs_usd": way.costs_usd(found.tso), "seconds": way.seconds}
        for name, way in ways.items()
        if way
    }
    offers = tuple(coordinated.offers.values())
    network = {
        "buses": grid_buses(case.network),
        "branches": grid_branches(case.network),
        "dsos": _ties(case.config.dso),
    }
    return Shown(coordinated.round, coordinated.clearing, m1, m2, offers, table, network)


def _ties(links: Iterable[DsoLink]) -> list[dict[str, Any]]:
    """Without the DSOs' addresses."""
    return [link.model_dump(include={"id", "bus"}) for link in links]
