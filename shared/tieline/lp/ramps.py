"""Ramp limits, (7) for the TSO and (21) for a DSO."""

import numpy as np

from tieline.arrays import Floats
from tieline.lp.expression import Expression
from tieline.lp.program import Program

RAMP = "ramp"


def limit_ramps(
    program: Program,
    output: Expression,
    down: Floats,
    up: Floats,
    initial: Floats,
    excess: Expression | float = 0.0,
) -> None:
    """How far each unit may fall and rise a period. Where `initial` is NaN, the first is free.

    `excess` is the part of each step that is not held to that.
    """
    reach = np.array([np.broadcast_to(step, output.shape) for step in (down, up)])
    reach[:, 0, np.isnan(initial)] = np.inf
    step = output - output.previous(np.nan_to_num(initial))
    program.require(RAMP, step - excess, -reach[0], reach[1])
