"""Ramp limits, (7) for the TSO and (21) for a DSO."""

import numpy as np

from tieline.arrays import Floats
from tieline.lp.expression import Expression
from tieline.lp.program import Program

RAMP = "ramp"


def limit_ramps(program: Program, output: Expression, step: Floats, initial: Floats) -> None:
    """Each unit moves at most `step` a period. Where `initial` is NaN, its first period is free."""
    reach = np.broadcast_to(step, output.shape).copy()
    reach[0, np.isnan(initial)] = np.inf
    program.require(RAMP, output - output.previous(np.nan_to_num(initial)), -reach, reach)
