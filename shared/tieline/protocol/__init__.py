"""The messages that cross between operators: call, offer, order and confirmation."""

from tieline.grid.case.config import OfferRequest
from tieline.polyhedra import Method
from tieline.protocol.call import Call, PriceRange
from tieline.protocol.confirmation import Confirmation, Totals
from tieline.protocol.horizon import Horizon, HorizonError
from tieline.protocol.message import (
    MAX_BLOCK_COORDINATES,
    MAX_BLOCK_ROWS,
    MAX_COEFFICIENTS,
    MAX_COORDINATES,
    MAX_LINKS,
    MAX_PERIODS,
)
from tieline.protocol.offer import (
    Block,
    Coordinate,
    Independent,
    Link,
    Offer,
    OfferKind,
    cost_name,
    tie_name,
)
from tieline.protocol.order import Order
from tieline.protocol.versions import FORMAT_VERSION, VERSION_HEADER, VersionError

__all__ = [
    "FORMAT_VERSION",
    "MAX_BLOCK_COORDINATES",
    "MAX_BLOCK_ROWS",
    "MAX_COEFFICIENTS",
    "MAX_COORDINATES",
    "MAX_LINKS",
    "MAX_PERIODS",
    "VERSION_HEADER",
    "Block",
    "Call",
    "Confirmation",
    "Coordinate",
    "Horizon",
    "HorizonError",
    "Independent",
    "Link",
    "Method",
    "Offer",
    "OfferKind",
    "OfferRequest",
    "Order",
    "PriceRange",
    "Totals",
    "VersionError",
    "cost_name",
    "tie_name",
]
