"""A DER's bid: whether it is valid, and the terms that it leads to."""

from datetime import datetime

from pydantic import BaseModel

from tieline.client import Bid
from tieline.errors import InputError
from tieline.grid import Span
from tieline.grid.devices import Device, Generator, Renewable
from tieline.grid.time.span import Stretch

_SERIES = {"available_mw", "start"}
_WITHIN = {"initial_mw": "p_max_mw", "initial_mwh": "energy_mwh", "final_mwh": "energy_mwh"}


class Dating(BaseModel):
    """Where a bid's `available_mw` starts, and its step."""

    start: datetime
    period_hours: float


class Submission(BaseModel):
    """A stored bid, or a withdrawal if ``bid`` is None."""

    bid: Bid | None
    horizon: Dating
    at: datetime
    taken_for: datetime | None = None  # the start that its initial output or charge stands for

    @property
    def available_mw(self) -> Stretch | None:
        if not (self.bid and (values := self.bid.available_mw)):
            return None
        return Span(self.horizon.start, len(values), self.horizon.period_hours), values


def terms_of(device: Device, bid: Bid) -> Device:
    """A bid that lowers a rating takes the standing start and end values down with it."""
    given, standing = bid.model_dump(exclude_none=True, exclude=_SERIES), device.model_dump()
    for key, rating in _WITHIN.items():
        if rating in given and standing.get(key):
            standing[key] = min(standing[key], given[rating])
    return type(device).model_validate(standing | given)


def check_bid(device: Device, bid: Bid, may_uprate: bool) -> None:
    for key, value in bid.model_dump(exclude_none=True).items():
        if key not in device.bid_keys:
            raise InputError.at(None, key, f"does not apply to a DER of kind {device.table}")
        if key in device.ratings and not may_uprate and value > (rating := getattr(device, key)):
            raise InputError.at(None, key, f"is above the DER's registered rating of {rating:g}")
    if isinstance(device, Generator) and not may_uprate and (bid.p_min_mw or 0) < device.least_mw:
        raise InputError.at(None, "p_min_mw", f"is below the registered {device.least_mw:g}")
    if bid.start and not bid.available_mw:
        raise InputError.at(None, "start", "is the start of available_mw, which is not given")
    terms = terms_of(device, bid)
    if isinstance(terms, Renewable) and max(bid.available_mw or [0]) > terms.capacity_mw:
        raise InputError.at(None, "available_mw", f"is above capacity_mw ({terms.capacity_mw:g})")
