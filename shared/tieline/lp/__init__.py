"""Linear programs over periods, solved by HiGHS. Both operators' models are written with it."""

from tieline.lp.circuit import Circuit, PtdfForm, placement
from tieline.lp.expression import Expression, Variables, hstack
from tieline.lp.infeasible import explain, infeasible_in
from tieline.lp.mixtures import solve_mixed
from tieline.lp.offers import OfferPoint, add_offers, publish
from tieline.lp.program import Program, Solution
from tieline.lp.ramps import RAMP, limit_ramps
from tieline.lp.resources import Costs, Renewables, at_buses
from tieline.lp.solver import SolverError

__all__ = [
    "RAMP",
    "Circuit",
    "Costs",
    "Expression",
    "OfferPoint",
    "Program",
    "PtdfForm",
    "Renewables",
    "Solution",
    "SolverError",
    "Variables",
    "add_offers",
    "at_buses",
    "explain",
    "hstack",
    "infeasible_in",
    "limit_ramps",
    "placement",
    "publish",
    "solve_mixed",
]
