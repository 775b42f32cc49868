"""The network's physics: injections in, and rows for the limits and the tie power out."""

from tieline.grid import DsoCase
from tieline_dso.model.physics.ac.flow import AcPhysics
from tieline_dso.model.physics.base import Physics
from tieline_dso.model.physics.lindistflow import LinDistFlow


def physics_of(case: DsoCase) -> Physics:
    """The physics that the case asks for."""
    return AcPhysics(case) if case.config.model.physics == "ac" else LinDistFlow(case)
