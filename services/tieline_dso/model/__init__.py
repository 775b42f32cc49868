"""The DSO's optimisation: its feeder model, its offers and the delivery of an order."""

from tieline_dso.model.devices.load import PER_BUS
from tieline_dso.model.disaggregation import deliver
from tieline_dso.model.errors import DeadlineError, ExactRefusedError, OrderError
from tieline_dso.model.feeder import FeederModel, FeederProgram, TieLimits
from tieline_dso.model.offers.answer import Offered, make_offer, plan_alone
from tieline_dso.model.offers.base_points import BasePoints
from tieline_dso.model.physics.lindistflow import LinDistFlow
from tieline_dso.model.results import Delivery

__all__ = [
    "PER_BUS",
    "BasePoints",
    "DeadlineError",
    "Delivery",
    "ExactRefusedError",
    "FeederModel",
    "FeederProgram",
    "LinDistFlow",
    "Offered",
    "OrderError",
    "TieLimits",
    "deliver",
    "make_offer",
    "plan_alone",
]
