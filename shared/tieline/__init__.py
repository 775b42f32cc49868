"""Tieline's library: projection, grid data and the messages between operators.

A name is public when a package's ``__all__`` lists it. Everything else may change.
"""

from tieline.errors import InfeasibleError, InputError, Problem, TielineError

__all__ = ["InfeasibleError", "InputError", "Problem", "TielineError"]
