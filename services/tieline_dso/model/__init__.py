"""The DSO's optimisation: its feeder model, its offers and the delivery of an order."""

from tieline_dso.model.delivery import deliver
from tieline_dso.model.errors import DeadlineError, ExactRefusedError, OrderError
from tieline_dso.model.feeder import FeederModel, FeederProgram, TieLimits
from tieline_dso.model.offers.answer import make_offer, plan_alone
from tieline_dso.model.physics.linear import LinearPhysics
from tieline_dso.model.results import Delivery
from tieline_dso.model.setpoints import following

__all__ = [
    "DeadlineError",
    "Delivery",
    "ExactRefusedError",
    "FeederModel",
    "FeederProgram",
    "LinearPhysics",
    "OrderError",
    "TieLimits",
    "deliver",
    "following",
    "make_offer",
    "plan_alone",
]
