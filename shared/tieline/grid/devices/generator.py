"""A generator, such as a gas turbine."""

from typing import Self

from pydantic import model_validator

from tieline.grid.devices.base import Amount, BaseDevice, Blocks, Number, unless_used


class Generator(BaseDevice):
    """A unit that runs from ``p_min_mw`` to ``p_max_mw``. Below 0 it is a dispatchable load.

    ``cost`` lists ``[up_to_mw, price]`` blocks, and is counted from 0 MW.
    """

    table = "generator"
    bid_keys = ("p_max_mw", "q_max_mvar", "ramp_mw_per_hour", "p_min_mw", "initial_mw", "cost")
    ratings = ("p_max_mw", "q_max_mvar")

    p_max_mw: Amount
    q_max_mvar: Amount = 0.0
    ramp_mw_per_hour: Amount | None = None
    initial_mw: Number | None = None
    cost: Blocks
    p_min_mw: Number = unless_used(0.0)

    @property
    def least_mw(self) -> float:
        """The lowest output that it can be found at, running or stopped."""
        return min(self.p_min_mw, 0.0)

    @model_validator(mode="after")
    def _within_range(self) -> Self:
        if self.cost[-1][0] < self.p_max_mw:
            raise ValueError(
                f"cost ends at {self.cost[-1][0]:g} MW, below p_max_mw ({self.p_max_mw:g})"
            )
        for key, mw in (("p_min_mw", self.p_min_mw), ("initial_mw", self.initial_mw or 0)):
            if mw > self.p_max_mw:
                raise ValueError(f"{key} ({mw:g}) is above p_max_mw ({self.p_max_mw:g})")
        for key, mw in (("initial_mw", self.initial_mw or 0), ("cost", self.cost[0][0])):
            if mw < self.least_mw:
                raise ValueError(f"{key} ({mw:g} MW) is below {self.least_mw:g} MW")
        return self
