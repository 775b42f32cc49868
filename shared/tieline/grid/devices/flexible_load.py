"""A load that may choose when to draw its energy, such as an EV depot."""

from datetime import datetime
from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from tieline.grid.devices.base import (
    Amount,
    BaseDevice,
    Positive,
    Section,
    unless_used,
)
from tieline.grid.time.span import Moment, seconds_between
from tieline.grid.time.windows import Calendar

MAX_WINDOWS = 2000


class Window(Section):
    """Energy that is to be drawn between two times."""

    start: Moment
    end: Moment
    energy_mwh: Amount

    @property
    def hours(self) -> float:
        """Its length."""
        return seconds_between(self.start, self.end) / 3600

    @model_validator(mode="after")
    def _ends_later(self) -> Self:
        if self.hours <= 0:
            raise ValueError("end must be after start; a window over midnight ends on the next day")
        return self


class FlexibleLoad(BaseDevice):
    """Draws each window's energy within it, and nothing between them, as an EV depot does.

    ``initial_mwh`` has been drawn already in the window that is open when a round starts. A
    window's energy gives way to firm load, and to any price above ``miss_cost`` USD/MWh.
    """

    table = "flexible_load"
    bid_keys = ("p_max_mw", "windows", "initial_mwh")
    ratings = ("p_max_mw",)

    p_max_mw: Amount
    windows: Annotated[tuple[Window, ...], Field(max_length=MAX_WINDOWS)]
    initial_mwh: Amount = 0.0
    miss_cost: Positive | None = unless_used(None)

    @property
    def most_mwh(self) -> float:
        """The energy of its largest window."""
        return max((window.energy_mwh for window in self.windows), default=0.0)

    def open_at(self, time: datetime) -> Window | None:
        """The window that has begun before a time, and ends after it."""
        for window in self.windows:
            if seconds_between(window.start, time) > 0 > seconds_between(window.end, time):
                return window
        return None

    def on(self, calendar: Calendar) -> Self:
        windows = [
            dict(window)
            | {
                key: calendar.local(getattr(window, key), f"windows[{k}].{key}")
                for key in ("start", "end")
            }
            for k, window in enumerate(self.windows, 1)
        ]
        return self.model_validate(dict(self) | {"windows": windows})

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        for k, window in enumerate(self.windows, 1):
            if window.energy_mwh > (most := self.p_max_mw * window.hours) * (1 + 1e-9):
                raise ValueError(
                    f"windows[{k}].energy_mwh ({window.energy_mwh:g}) cannot be met: "
                    f"{self.p_max_mw:g} MW gives {most:g} MWh in {window.hours:g} h; lower it, "
                    f"widen the window, or raise p_max_mw to {window.energy_mwh / window.hours:g}"
                )
        by_start = sorted(
            enumerate(self.windows, 1),
            key=lambda entry: seconds_between(self.windows[0].start, entry[1].start),
        )
        for (k, earlier), (j, later) in pairwise(by_start):
            if seconds_between(earlier.end, later.start) < 0:
                raise ValueError(
                    f"windows[{k}] and windows[{j}] overlap; join them, or give one of them a "
                    "flexible load of its own"
                )
        return self
