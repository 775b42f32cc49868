"""Pictures of an offer, from the offer alone.

Each is a shadow of the whole offer on one period: a point is in it if some schedule of the other
periods goes with it.
"""

from collections.abc import Callable

import numpy as np
from pydantic import Field
from scipy.spatial import ConvexHull, QhullError

from tieline.arrays import Floats
from tieline.errors import InputError
from tieline.lp import Program, Variables, add_offers
from tieline.protocol import Offer, tie_name
from tieline_tso.model.checks import OfferError
from tieline_tso.model.results import Result

_DETAIL = 1e-6  # a smaller share of a picture's size is not drawn
_DETAIL_3D = 1e-3
_MAX_PROBES = 2000

Support = Callable[[Floats], Floats]


class TieBand(Result):
    """The least and the most tie power that the offer allows in each period."""

    lower_mw: list[float]
    upper_mw: list[float]


class Mesh(Result):
    """A solid. Each triangle lists three vertices, counterclockwise from outside."""

    axes: list[str] = Field(description="The names of its three coordinates.")
    vertices: list[list[float]]
    triangles: list[list[int]]


def tie_band(offer: Offer) -> TieBand:
    """The range of tie power in each period."""
    shadow = _Shadow(offer)
    supports = [shadow.onto([tie_name(t)]) for t in range(offer.horizon.periods)]
    lower, upper = ([support(np.array([sign]))[0] for support in supports] for sign in (-1.0, 1.0))
    return TieBand(lower_mw=lower, upper_mw=upper)


def cost_polygon(offer: Offer, period: int) -> list[list[float]]:
    """The corners (tie in MW, cost in USD) of a period, counted from 0, counterclockwise.

    Its lower side is the DSO's cost curve, and its top is the offer's cap on the cost.
    """
    support, origin, size = _unit_box(_Shadow(offer).onto(_names(offer, period)[:2]), 2)
    corners = [support(np.array(way)) for way in ((-1.0, 0.0), (0.0, -1.0), (1.0, 0.0), (0.0, 1.0))]
    k = 0
    for _ in range(_MAX_PROBES):
        if k == len(corners):
            break
        dx, dy = corners[(k + 1) % len(corners)] - corners[k]
        outward = np.array([dy, -dx]) / max(np.hypot(dx, dy), _DETAIL)
        if np.hypot(dx, dy) > _DETAIL and (far := support(outward)) @ outward > (
            corners[k] @ outward + _DETAIL
        ):
            corners.insert(k + 1, far)
        else:
            k += 1
    points = np.array(corners)
    distinct = np.abs(points - np.roll(points, 1, axis=0)).max(axis=1) > _DETAIL
    return list((origin + size * (points[distinct] if distinct.any() else points[:1])).tolist())


def region_3d(offer: Offer, period: int) -> Mesh | None:
    """Tie power, cost and the first device's coordinate. None if there is no such solid."""
    axes = _names(offer, period)[:3]
    if offer.kind != "exact" or len(axes) < 3:
        return None
    support, origin, size = _unit_box(_Shadow(offer).onto(axes), 3)
    points = np.array([support(way) for way in np.random.default_rng(0).normal(size=(24, 3))])
    settled: set[tuple[float, ...]] = set()
    try:
        while True:
            hull, known = ConvexHull(points), len(points)
            for plane in hull.equations:
                if (key := tuple(plane.round(6))) not in settled and len(settled) < _MAX_PROBES:
                    settled.add(key)
                    if (far := support(plane[:3])) @ plane[:3] + plane[3] > _DETAIL_3D:
                        points = np.vstack([points, far])
            if len(points) == known:
                break
    except QhullError:
        return None
    a, b, c = points[hull.simplices.T]
    outward = (np.cross(b - a, c - a) * hull.equations[:, :3]).sum(axis=1) >= 0
    triangles = np.where(outward[:, None], hull.simplices, hull.simplices[:, ::-1])
    return Mesh(
        axes=axes,
        vertices=(origin + size * points[hull.vertices]).tolist(),
        triangles=np.searchsorted(hull.vertices, triangles).tolist(),
    )


class _Shadow:
    """Finds the offer's furthest point in any direction."""

    def __init__(self, offer: Offer) -> None:
        self._program = Program(offer.horizon.periods)
        (self._columns,) = add_offers(self._program, [offer]).columns

    def onto(self, names: list[str]) -> Support:
        point = Variables(np.array([[self._columns[name] for name in names]]))

        def support(direction: Floats) -> Floats:
            self._program.minimise(point * (-direction / np.abs(direction).max()))
            if (solution := self._program.solve()) is None:
                raise OfferError("empty", "no schedule meets all its rows")
            return np.ravel(solution[point])

        return support


def _unit_box(support: Support, dimensions: int) -> tuple[Support, Floats, Floats]:
    """The same shadow scaled into the unit box, with that box's corner and size."""
    low, high = (np.diag([support(way) for way in sign * np.eye(dimensions)]) for sign in (-1, 1))
    size = np.where(high - low > 1e-6, high - low, 1.0)
    return lambda direction: (support(direction / size) - low) / size, low, size


def _names(offer: Offer, period: int) -> list[str]:
    if not 0 <= period < len(offer.blocks):
        raise InputError(f"the offer has periods 0 to {len(offer.blocks) - 1}, not {period}")
    return offer.blocks[period].coordinates
