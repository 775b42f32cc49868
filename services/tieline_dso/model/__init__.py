"""The DSO's optimisation: its feeder model, its offers and the delivery of an order."""

from tieline_dso.model.delivery import deliver
from tieline_dso.model.errors import DeadlineError, ExactRefusedError, OrderError
from tieline_dso.model.feeder import Feeder, FeederProgram, TieLimits
from tieline_dso.model.network import FeederNetwork
from tieline_dso.model.offer import make_offer, plan_alone
from tieline_dso.model.results import (
    AcCheck,
    Delivery,
    EndState,
    GeneratorSetpoints,
    RenewableSetpoints,
    StorageSetpoints,
)

__all__ = [
    "AcCheck",
    "DeadlineError",
    "Delivery",
    "EndState",
    "ExactRefusedError",
    "Feeder",
    "FeederNetwork",
    "FeederProgram",
    "GeneratorSetpoints",
    "OrderError",
    "RenewableSetpoints",
    "StorageSetpoints",
    "TieLimits",
    "deliver",
    "make_offer",
    "plan_alone",
]
