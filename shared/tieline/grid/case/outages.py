"""Generators and branches of the transmission grid that are out, or limited, for a time."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from tieline.grid.devices.base import Amount, Section
from tieline.grid.network.tables import Network
from tieline.grid.time.span import Moment, seconds_between
from tieline.grid.time.windows import Calendar

Row = Annotated[int, Field(strict=True, ge=1, le=2**31)]


class Outage(Section):
    """It holds in every period that it touches. Rows count from 1 in the network's file."""

    generator: Row | None = None
    branch: Row | None = None
    start: Moment
    end: Moment
    limit_mw: Amount | None = Field(default=None, description="Without it, the unit is out.")

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if (self.generator is None) == (self.branch is None):
            raise ValueError("give either generator or branch")
        if seconds_between(self.start, self.end) <= 0:
            raise ValueError("end must be after start")
        return self

    def on(self, calendar: Calendar) -> Self:
        """With its times on an operator's clock."""
        times = {key: calendar.local(getattr(self, key), key) for key in ("start", "end")}
        return self.model_validate(dict(self) | times)

    def misfit(self, network: Network) -> tuple[str, str] | None:
        """The key that does not fit a network, and why."""
        if self.branch:
            if self.branch - 1 not in network.branches.row:
                return "branch", f"row {self.branch} of the network is no branch in service"
            return None
        if cause := unknown_generator(network, self.generator or 0):
            return "generator", cause
        unit = network.generator_index(self.generator or 0)
        least_mw = max(network.generators.p_min_mw[unit], -network.generators.p_max_mw[unit])
        if 0 < (self.limit_mw or 0) < least_mw:
            return "limit_mw", f"the unit cannot run below {least_mw:g} MW; leave the limit out"
        return None


def unknown_generator(network: Network, row: int) -> str | None:
    """Why a row, from 1, names no generator that is dispatched. None if it does."""
    if row - 1 in network.generators.row.tolist():
        return None
    return f"row {row} of the network is no generator in service"
