"""The TSO's optimisation: its transmission model, the checking and the clearing of offers."""

from tieline_tso.model.availability import Availability
from tieline_tso.model.checks import OfferError, check_offer
from tieline_tso.model.clearing import (
    clear,
    independent_dispatch,
    serve_independent,
)
from tieline_tso.model.flows import Flows
from tieline_tso.model.geometry import Mesh, TieBand, cost_polygon, region_3d, tie_band
from tieline_tso.model.given import cut_off_ties
from tieline_tso.model.messages import make_call, make_order
from tieline_tso.model.network import TransmissionNetwork
from tieline_tso.model.pre_dispatch import PreDispatch, pre_dispatch
from tieline_tso.model.results import Clearing, Line, Outcome, Plant, Unit
from tieline_tso.model.settlement import payments_usd, settle, with_gains
from tieline_tso.model.transmission import Transmission

__all__ = [
    "Availability",
    "Clearing",
    "Flows",
    "Line",
    "Mesh",
    "OfferError",
    "Outcome",
    "Plant",
    "PreDispatch",
    "TieBand",
    "Transmission",
    "TransmissionNetwork",
    "Unit",
    "check_offer",
    "clear",
    "cost_polygon",
    "cut_off_ties",
    "independent_dispatch",
    "make_call",
    "make_order",
    "payments_usd",
    "pre_dispatch",
    "region_3d",
    "serve_independent",
    "settle",
    "tie_band",
    "with_gains",
]
