"""Coordinated (M1), independent (M2) and central dispatch of one federation, in one process."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from time import perf_counter

from pydantic import BaseModel

from tieline.client import DsoProgress, SecuritySummary
from tieline.grid import FederationCase
from tieline.polyhedra import warm_up
from tieline.protocol import Call, Method, OfferKind, OfferRequest
from tieline_dso.model import plan_alone
from tieline_dso.model.warm_up import warm_up_physics
from tieline_federation.central import solve_central
from tieline_federation.local import BothSides, run_round
from tieline_tso.model import (
    Outcome,
    make_call,
    serve_independent,
)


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
        return {**costs, "N-1 overload": self.overload_usd, "Total": self.total_cost}


class Comparison(BaseModel):
    """The paper's Table III and the central yardstick."""

    tso: str
    offers: dict[str, OfferKind]
    dsos: dict[str, DsoProgress]
    coordinated: Timed
    independent: Timed | None
    central: Timed
    security: SecuritySummary | None = None


def run_independent(federation: FederationCase) -> Outcome | None:
    """M2, with no offers. None if a feeder must export, or the grid cannot serve the imports."""
    calls: dict[str, Call] = {
        link.id: make_call(federation.tso, link.id, round_id="local")
        for link in federation.tso.config.dso
    }
    plans = {case.config.id: plan_alone(case, calls[case.config.id]) for case in federation.dsos}
    return serve_independent(federation.tso, plans)


def compare(
    federation: FederationCase,
    *,
    offer: OfferRequest = "auto",
    method: Method = "accelerated",
    announce: Callable[[str], object] = lambda _: None,
) -> tuple[Comparison, BothSides]:
    """Dispatch the federation all three ways. `announce` is told what is being done."""
    if offer != "interface":
        announce("Loading the projection code")
        warm_up(method)
    warm_up_physics(federation.dsos)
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
        dsos=m1.round.dsos,
        coordinated=coordinated,
        independent=independent,
        central=central,
        security=m1.round.security,
    )
    return comparison, m1


def _timed(outcome: Outcome, started: float) -> Timed:
    return Timed(**dict(outcome), seconds=perf_counter() - started)
