"""The polyhedral part of an offer, and the links that join its periods."""

from typing import NamedTuple

import numpy as np

from tieline.arrays import Floats, Ints
from tieline.lp import Expression, Program, hstack
from tieline.protocol import Block, Coordinate, Link
from tieline_dso.model.devices.coupling import Coupling, by_kind
from tieline_dso.model.offers.backing import Backing
from tieline_dso.model.physics.margin import SureImport

ROUNDING_MW = 1e-6


class Region(NamedTuple):
    coordinates: list[Coordinate]
    blocks: list[Block]
    links: list[Link]
    backing: Backing | None


class ImportLimit(NamedTuple):
    """In each period the tie may import up to `fixed + moving`."""

    fixed: Floats
    moving: Expression


def add_links(
    program: Program, couplings: list[Coupling], power_mw: Expression, sure: SureImport | None
) -> tuple[Ints, ImportLimit | None]:
    """Write ramps, stores and windows over the coupled powers. Returns the new columns.

    With a loss margin, each device may keep room to take more than its power says. The TSO's LP
    chooses which do. The limit that is returned is the import which that room makes sure.
    """
    columns, taking = [], []
    for coupling, devices in by_kind(couplings):
        least, most = coupling.bounds_mw
        margin_mw = None
        if sure:
            allowance_mw = sure.allowance_mw[:, devices]
            margin_mw = program.variables(
                coupling.devices, 0, (most - least).clip(0) + allowance_mw
            )
            taking.append(power_mw[:, devices] + margin_mw * coupling.takes)
            end_mw = most if coupling.takes > 0 else -least
            program.require("margin", taking[-1] * coupling.takes, -np.inf, end_mw + allowance_mw)
            columns.append(margin_mw.index)
        columns.append(coupling.add(program, power_mw[:, devices], margin_mw).index)
    if sure is None:
        return np.hstack(columns), None
    moving = (hstack(taking) * sure.slopes).sum()
    return np.hstack(columns), ImportLimit(sure.intercept_mw + ROUNDING_MW, moving)
