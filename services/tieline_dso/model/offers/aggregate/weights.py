"""The weights of an `interface` offer, and the links that keep their combination deliverable."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from tieline.arrays import Floats, Ints
from tieline.lp import Expression, Program, Variables, placement, publish
from tieline.protocol import MAX_COORDINATES, Coordinate, Link, tie_name
from tieline_dso.model.devices.coupling import Fleet
from tieline_dso.model.offers.region import ROUNDING_MW, add_links
from tieline_dso.model.offers.scenarios import MOST_SCHEDULES
from tieline_dso.model.physics.margin import SureImport

_MOST_POINTS, _LEAST_DEVICES, _MOST_DEVICES = 40, 4, 8
_PER_DEVICE = 4  # coordinates in a period: its power, its loss margin and two energies


class Shape(NamedTuple):
    """The operating points and virtual devices that an offer has room for, whatever its feeder."""

    points: int
    devices: int

    @classmethod
    def of(cls, periods: int) -> "Shape":
        room = (MAX_COORDINATES - MOST_SCHEDULES - 1) // periods - 2
        devices = min(max((room - _MOST_POINTS) // _PER_DEVICE, _LEAST_DEVICES), _MOST_DEVICES)
        return cls(min(room - _PER_DEVICE * devices, _MOST_POINTS), devices)

    def weights(self, period: int) -> list[str]:
        """The coordinates that weigh each schedule, and then each point."""
        schedules = [f"w{k + 1}" for k in range(MOST_SCHEDULES)]
        return schedules + [f"v{k}[{period}]" for k in range(self.points)]


def link_weights(
    fleet: Fleet, points_mw: Floats | None, sure: SureImport | None, taking_mw: Floats
) -> tuple[list[Coordinate], list[Link]]:
    """All coordinates but the tie and the cost, and the links between them.

    `points_mw` has the virtual devices' powers at each point, if there are points. `taking_mw` has
    the real devices' in each schedule, when they take all the power that it lets them.
    """
    periods, devices = len(fleet.offset_mw), len(fleet.participation)
    shape, program = Shape.of(periods), Program(periods)
    weights = program.variables(shape.points, 0, 1)
    program.require("weights", weights.sum(), 1, 1)
    bounds_mw = zip(*(coupling.bounds_mw for coupling in fleet.couplings), strict=True)
    power_mw = program.variables(devices, *map(np.hstack, bounds_mw))
    for k, own_mw in enumerate(() if points_mw is None else points_mw.T):
        program.require("power", (weights * own_mw).sum() - power_mw[:, k : k + 1], 0, 0)
    virtual = sure and sure.of_virtual(fleet.offset_mw, fleet.participation)
    states, _, limit = add_links(program, fleet.couplings, power_mw, virtual)
    program, shares = _scaled_by_weight(program, states, usable=points_mw is not None)

    tie_mw = program.variables(1, 0, 0)
    if sure and limit:
        sure_mw = np.column_stack([limit.fixed, sure.at(taking_mw).T + ROUNDING_MW])
        is_limited = np.isfinite(sure_mw[:, :1])
        beyond_mw = tie_mw - limit.moving - (shares * np.where(is_limited, sure_mw, 0)).sum()
        program.require("margin", beyond_mw, -np.inf, np.where(is_limited, 0, np.inf))
    unused = program.variables(_PER_DEVICE * shape.devices - devices - states.shape[1], 0, 0)
    names = {column: f"w{k}" for k, column in enumerate(shares.index[0].tolist())}
    for t, columns in enumerate(np.hstack([weights.index, power_mw.index, states, unused.index])):
        names |= {column: f"v{k}[{t}]" for k, column in enumerate(columns.tolist())}
    ties = {column: tie_name(t) for t, column in enumerate(tie_mw.index[:, 0].tolist())}
    coordinates, links = publish(program, names | ties)
    return coordinates[: len(names)], links


def _scaled_by_weight(
    program: Program, bounded: Ints, *, usable: bool
) -> tuple[Program, Variables]:
    """The same columns, and then the shares of the virtual devices and of each schedule.

    The devices have the share `w0`, so each of their rows `a x <= b` becomes `a x <= b w0`. So do
    the bounds of the columns in `bounded`. The rows imply those of the other columns.
    """
    old, scaled = program.solver, Program(program.periods)
    scaled.add_columns(old.lower[1:].clip(max=0), old.upper[1:].clip(min=0))
    most = np.append(usable, np.ones(MOST_SCHEDULES))
    shares = Variables(np.tile(scaled.add_columns(0 * most, most), (program.periods, 1)))
    scaled.require("shares", shares[:1].sum(), 1, 1)

    columns = bounded.ravel()
    matrix = sparse.vstack([old.matrix, placement(columns, old.cost.size)], format="csr")
    # A bound of zero is the same at any scale.
    low = np.append(old.row_lower, np.where(old.lower[columns] == 0, -np.inf, old.lower[columns]))
    high = np.append(old.row_upper, np.where(old.upper[columns] == 0, np.inf, old.upper[columns]))
    for sides, rows, lower, upper in (
        (low, low == high, 0, 0),
        (low, (low != high) & np.isfinite(low), 0, np.inf),
        (high, (low != high) & np.isfinite(high), -np.inf, 0),
    ):
        with_share = sparse.hstack([matrix[rows], -sides[rows, None]], format="csr")
        scaled.require("scaled", Expression(with_share, np.zeros((1, rows.sum()))), lower, upper)
    return scaled, shares
