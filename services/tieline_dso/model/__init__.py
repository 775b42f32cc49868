"""The DSO's optimisation: its feeder model, its offers and the delivery of an order."""

from tieline_dso.model.delivery import deliver
from tieline_dso.model.devices.load import PER_BUS
from tieline_dso.model.errors import DeadlineError, ExactRefusedError, OrderError
from tieline_dso.model.feeder import FeederModel, FeederProgram, TieLimits
from tieline_dso.model.offers.answer import Offered, make_offer, plan_alone
from tieline_dso.model.offers.backing import Backing
from tieline_dso.model.physics.linear import LinearPhysics
from tieline_dso.model.results import Delivery

__all__ = [
    "PER_BUS",
    "Backing",
    "DeadlineError",
    "Delivery",
    "ExactRefusedError",
    "FeederModel",
    "FeederProgram",
    "LinearPhysics",
    "Offered",
    "OrderError",
    "TieLimits",
    "deliver",
    "make_offer",
    "plan_alone",
]
