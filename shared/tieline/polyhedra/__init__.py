"""Projection of polyhedra. Nothing here knows about power systems."""

from tieline.polyhedra.errors import EmptyError, LimitError, NumericalError, UnboundedError
from tieline.polyhedra.projection import project, warm_up
from tieline.polyhedra.result import Counts, Method, Projection
from tieline.polyhedra.verifier import Verdict, verify

__all__ = [
    "Counts",
    "EmptyError",
    "LimitError",
    "Method",
    "NumericalError",
    "Projection",
    "UnboundedError",
    "Verdict",
    "project",
    "verify",
    "warm_up",
]
