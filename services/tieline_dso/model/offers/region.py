"""The polyhedral part of an offer, and the links that join its periods."""

from typing import NamedTuple

import numpy as np

from tieline.arrays import Floats, Ints
from tieline.lp import Expression, Program, hstack
from tieline.protocol import Block, Coordinate, Link, tie_name
from tieline_dso.model.devices.coupling import Coupling, by_kind
from tieline_dso.model.offers.base_points import BasePoints
from tieline_dso.model.offers.earlier import Earlier
from tieline_dso.model.physics.margin import SureImport

ROUNDING_MW = 1e-6
MISSED_USD = "x0"  # the coordinate that adds the price of missed targets to the last period's cost


class OfferRegion(NamedTuple):
    coordinates: list[Coordinate]
    blocks: list[Block]
    links: list[Link]
    base_points: BasePoints | None
    work: Earlier | None = None  # for a following round


class ImportLimit(NamedTuple):
    """In each period the tie may import up to `fixed + moving`."""

    fixed: Floats
    moving: Expression


class AddedLinks(NamedTuple):
    states: Ints  # the new columns, by period
    missed_usd: Expression  # the price of each device's missed targets
    sure_import: ImportLimit | None


def add_links(
    program: Program, couplings: list[Coupling], power_mw: Expression, sure: SureImport | None
) -> AddedLinks:
    """Write ramps, stores and windows over the coupled powers.

    With a loss margin, each device may keep room to take more than its power says. The TSO's LP
    chooses which do. The limit that is returned is the import which that room makes sure.
    """
    columns, taking, missed_usd = [], [], []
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
        states, missed_mwh = coupling.add(program, power_mw[:, devices], margin_mw)
        columns.append(states)
        missed_usd.append(missed_mwh * coupling.miss_cost)
    limit = None
    if sure:
        limit = ImportLimit(sure.intercept_mw + ROUNDING_MW, (hstack(taking) * sure.slopes).sum())
    return AddedLinks(np.hstack(columns), hstack(missed_usd), limit)


def within_tie_limits(region: OfferRegion, beyond_mw: Floats, tie_range_mw: Floats) -> OfferRegion:
    """The region moved back by as much as the feeder must exceed its tie's limits.

    No offer may pass those limits. The confirmation tells the TSO what will really flow.
    """
    shifts_mw = {tie_name(t): mw for t, mw in enumerate(beyond_mw.tolist())}
    limits = dict(zip(shifts_mw, tie_range_mw.T.tolist(), strict=True))
    coordinates = [
        Coordinate(
            name=coordinate.name, lower=limits[coordinate.name][0], upper=limits[coordinate.name][1]
        )
        if coordinate.name in limits
        else coordinate
        for coordinate in region.coordinates
    ]
    blocks, links = [], []
    for block, shift_mw in zip(region.blocks, shifts_mw.values(), strict=True):
        sides = {
            name: [side - row[0] * shift_mw for row, side in zip(rows, old, strict=True)]
            for name, rows, old in (("b", block.A, block.b), ("beq", block.Aeq, block.beq))
        }
        blocks.append(block.model_copy(update=sides))
    for link in region.links:
        shift = sum(factor * shifts_mw.get(name, 0.0) for name, factor in link.terms.items())
        lower, upper = (None if side is None else side - shift for side in (link.lower, link.upper))
        links.append(Link(terms=link.terms, lower=lower, upper=upper))
    return OfferRegion(coordinates, blocks, links, region.base_points, region.work)
