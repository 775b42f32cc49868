"""The network's physics: injections in, and rows for the limits and the tie power out."""

from tieline.grid import DsoCase
from tieline_dso.model.physics.ac.balanced import BalancedNetwork
from tieline_dso.model.physics.ac.flow import AcPhysics
from tieline_dso.model.physics.ac.network import AcNetwork
from tieline_dso.model.physics.base import Physics
from tieline_dso.model.physics.lindistflow import LinDistFlow
from tieline_dso.model.physics.unbalanced.network import UnbalancedNetwork


def physics_of(case: DsoCase) -> Physics:
    """The physics that the case asks for."""
    return AcPhysics(ac_network(case)) if case.config.model.physics == "ac" else LinDistFlow(case)


def ac_network(case: DsoCase) -> AcNetwork:
    return UnbalancedNetwork(case) if case.network.unbalanced else BalancedNetwork(case)
