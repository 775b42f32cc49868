"""Tieline's library: projection, grid data and the messages between operators.

The public names are those in the ``__all__`` of this package and of ``polyhedra``, ``grid``,
``protocol`` and ``client``. Everything else may change, as may the services' packages.
"""

from tieline.errors import InfeasibleError, InputError, Problem, TielineError

__all__ = ["InfeasibleError", "InputError", "Problem", "TielineError"]
