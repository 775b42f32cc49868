"""Coordinated (M1), independent (M2) and central dispatch of one federation, in one process."""

import os
from collections.abc import Callable, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from time import perf_counter
from typing import NamedTuple

from pydantic import BaseModel

from tieline.grid import Federation
from tieline.polyhedra import warm_up
from tieline.protocol import Call, Method, Offer, OfferKind, OfferRequest
from tieline_cli.central import solve_central
from tieline_dso.model import Delivery, deliver, make_offer, plan_alone
from tieline_tso.model import (
    Clearing,
    Outcome,
    check_offer,
    clear,
    indicative_prices,
    make_call,
    make_order,
    serve_independent,
    settle,
)

Prices = Mapping[str, list[float]]


class Round(NamedTuple):
    """Everything that one round produces, on both sides. The mappings are by DSO."""

    offers: dict[str, Offer]
    clearing: Clearing
    deliveries: dict[str, Delivery]
    outcome: Outcome


class Timed(Outcome):
    """An outcome, with the time that it took."""

    seconds: float

    def costs_usd(self, tso: str) -> dict[str, float]:
        """The entries of the paper's Table III. Generation includes the cycling of storage."""
        sides = {
            "TSO": [self.operators[tso]],
            "DSO": [totals for name, totals in self.operators.items() if name != tso],
        }
        costs = {}
        for side, parts in sides.items():
            costs[f"{side} generation"] = sum(p.generation_usd + p.cycling_usd for p in parts)
            costs[f"{side} curtailment"] = sum(part.curtailment_usd for part in parts)
            costs[f"{side} shedding"] = sum(part.shedding_usd for part in parts)
        return {**costs, "Total": self.total_cost}


class Comparison(BaseModel):
    """The paper's Table III and the central yardstick."""

    tso: str
    offers: dict[str, OfferKind]
    coordinated: Timed
    independent: Timed | None
    central: Timed


def run_round(
    federation: Federation,
    *,
    offer: OfferRequest = "auto",
    method: Method = "accelerated",
    prices: Prices | None = None,
    executor: Executor | None = None,
    announce: Callable[[str], object] = lambda _: None,
) -> Round:
    """The paper's steps 2 to 4, through the same functions as the services.

    `prices` replaces the TSO's indicative prices, by DSO.
    """
    tso, offers = federation.tso, {}
    prices = indicative_prices(tso) if prices is None else prices
    for case in federation.dsos:
        dso = case.config.id
        announce(f"Offer of {dso}")
        call = make_call(
            tso, dso, round_id="local", prices=prices.get(dso), offer=offer, method=method
        )
        offers[dso] = make_offer(case, call, offer_id=dso, executor=executor)
        check_offer(offers[dso], call)
    announce("Clearing")
    clearing, deliveries = clear(tso, offers), {}
    for case in federation.dsos:
        dso = case.config.id
        announce(f"Setpoints of {dso}")
        deliveries[dso] = deliver(
            case, offers[dso], make_order(clearing, offers[dso], order_id=dso)
        )
    confirmations = {dso: delivery.confirmation for dso, delivery in deliveries.items()}
    return Round(offers, clearing, deliveries, settle(clearing, confirmations))


def run_independent(federation: Federation) -> Outcome | None:
    """M2, with no offers. None if a feeder must export, or the grid cannot serve the imports."""
    calls: dict[str, Call] = {
        link.id: make_call(federation.tso, link.id, round_id="local")
        for link in federation.tso.config.dso
    }
    plans = {case.config.id: plan_alone(case, calls[case.config.id]) for case in federation.dsos}
    return serve_independent(federation.tso, plans)


def compare(
    federation: Federation,
    *,
    offer: OfferRequest = "auto",
    method: Method = "accelerated",
    announce: Callable[[str], object] = lambda _: None,
) -> tuple[Comparison, Round]:
    """Dispatch the federation all three ways. `announce` is told what is being done."""
    if offer != "interface":
        announce("Loading the projection code")
        warm_up(method)
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        started = perf_counter()
        m1 = run_round(federation, offer=offer, method=method, executor=pool, announce=announce)
        coordinated = _timed(m1.outcome, started)
    announce("Independent dispatch")
    started = perf_counter()
    m2 = run_independent(federation)
    independent = None if m2 is None else _timed(m2, started)
    announce("Central dispatch")
    started = perf_counter()
    central = _timed(solve_central(federation), started)
    comparison = Comparison(
        tso=federation.tso.config.id,
        offers={dso: made.kind for dso, made in m1.offers.items()},
        coordinated=coordinated,
        independent=independent,
        central=central,
    )
    return comparison, m1


def _timed(outcome: Outcome, started: float) -> Timed:
    return Timed(**dict(outcome), seconds=perf_counter() - started)
