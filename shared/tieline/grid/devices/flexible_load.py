"""A load that may choose when to draw its energy, such as an EV depot."""

from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from itertools import pairwise
from typing import Annotated, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import (
    AfterValidator,
    Discriminator,
    Field,
    Tag,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)

from tieline.grid.devices.base import Amount, BaseDevice, Positive, Section, unless_used
from tieline.grid.problems import listed, quoted
from tieline.grid.time.span import Moment, Span, seconds_between
from tieline.grid.time.windows import Calendar

MAX_WINDOWS = 2000
_DAY = timedelta(days=1)
_ANY_DAY = date(2001, 6, 1)


class Window(Section):
    """Energy that is to be drawn between two times."""

    start: Moment
    end: Moment
    energy_mwh: Amount

    @property
    def hours(self) -> float:
        """Its length."""
        return seconds_between(self.start, self.end) / 3600

    def overlaps(self, start: datetime, end: datetime) -> bool:
        """Whether some part of it lies between two times."""
        return seconds_between(self.start, end) > 0 < seconds_between(start, self.end)

    @model_validator(mode="after")
    def _ends_later(self) -> Self:
        if self.hours <= 0:
            raise ValueError("end must be after start; a window over midnight ends on the next day")
        return self


def _without_offset(given: time) -> time:
    if given.tzinfo:
        raise ValueError("is on the operator's own clock, and so takes no UTC offset")
    return given


TimeOfDay = Annotated[
    time,
    AfterValidator(_without_offset),
    WithJsonSchema({"type": "string", "pattern": r"^([01]\d|2[0-3]):[0-5]\d(:[0-5]\d(\.\d+)?)?$"}),
]


class DailyWindow(Section):
    """A window on every day, on the operator's clock. It may run over midnight."""

    start: TimeOfDay
    end: TimeOfDay
    energy_mwh: Amount

    def opening_on(self, day: date, calendar: Calendar | None = None) -> Window:
        """That day's window. When the clocks change, it may be an hour shorter or longer."""
        times = (
            datetime.combine(day, self.start),
            datetime.combine(day + _DAY * (self.end <= self.start), self.end),
        )
        start, end = map(calendar.when_clocks_show, times) if calendar else times
        return Window.model_construct(start=start, end=end, energy_mwh=self.energy_mwh)


def _kind_of(window: object) -> str:
    start = window.get("start") if isinstance(window, dict) else getattr(window, "start", None)
    is_daily = isinstance(start, time) or (isinstance(start, str) and ":" in start[:3])
    return "kind:daily" if is_daily else "kind:dated"


AnyWindow = Annotated[
    Annotated[Window, Tag("kind:dated")] | Annotated[DailyWindow, Tag("kind:daily")],
    Discriminator(_kind_of),
]


class FlexibleLoad(BaseDevice):
    """Draws each window's energy within it, and nothing between them, as an EV depot does.

    A window with dates replaces any daily one that it overlaps. ``initial_mwh`` has been drawn
    already in the window that is open when a round starts. A window's energy gives way to firm
    load, and to any price above ``miss_cost`` USD/MWh.
    """

    table = "flexible_load"
    bid_keys = ("p_max_mw", "windows", "initial_mwh")
    ratings = ("p_max_mw",)

    p_max_mw: Amount
    windows: Annotated[tuple[AnyWindow, ...], Field(max_length=MAX_WINDOWS)]
    initial_mwh: Amount = 0.0
    miss_cost: Positive | None = unless_used(None)

    @property
    def most_mwh(self) -> float:
        """The energy of its largest window."""
        return max((window.energy_mwh for window in self.windows), default=0.0)

    @property
    def dated_windows(self) -> list[Window]:
        """Those with dates, which are all of them after ``over``."""
        return [window for window in self.windows if isinstance(window, Window)]

    def open_at(self, time: datetime) -> Window | None:
        """The window with dates that has begun before a time, and ends after it."""
        return next((window for window in self.dated_windows if window.overlaps(time, time)), None)

    def on(self, calendar: Calendar) -> Self:
        windows = [dict(window) for window in self.windows]
        for k, window in enumerate(windows, 1):
            for key in ("start", "end"):
                if isinstance(window[key], datetime):
                    window[key] = calendar.local(window[key], f"windows[{k}].{key}")
        return self.model_validate(dict(self) | {"windows": windows}, context={"on_clock": True})

    def over(self, calendar: Calendar, span: Span) -> Self:
        """The days reach beyond the span, since a window that outlasts it has neighbours."""
        dated, first = self.dated_windows, span.start.date() - 2 * _DAY
        days = [first + k * _DAY for k in range((span.end.date() - first).days + 3)]
        daily = [window for window in self.windows if isinstance(window, DailyWindow)]
        repeated = (window.opening_on(day, calendar) for window in daily for day in days)
        free = [
            w
            for w in repeated
            if w.hours > 0 and not any(d.overlaps(w.start, w.end) for d in dated)
        ]
        return self.model_copy(update={"windows": (*dated, *free)}) if daily else self

    def notes(self, data: Span) -> list[str]:
        outside = [
            f"windows[{k}]"
            for k, window in enumerate(self.windows, 1)
            if isinstance(window, Window) and not window.overlaps(data.start, data.end)
        ]
        if not outside:
            return []
        return [
            f"flexible_load[{quoted(self.id)}]: {listed(outside)} lies wholly outside the "
            "profiles, "
            f"which run from {data.start.isoformat()} to {data.end.isoformat()}"
        ]

    @model_validator(mode="after")
    def _can_be_met(self, info: ValidationInfo) -> Self:
        """Until ``on`` has given it a zone, a window may have the hour that clocks repeat."""
        dated, daily = [], []
        for k, given in enumerate(self.windows, 1):
            window = given if isinstance(given, Window) else given.opening_on(_ANY_DAY)
            most = self.p_max_mw * window.hours
            if (over_mwh := window.energy_mwh - most * (1 + 1e-9)) > 0:
                may_be_longer = window is given and not info.context and over_mwh <= self.p_max_mw
                if not (may_be_longer and _may_repeat_an_hour(window)):
                    raise ValueError(
                        f"windows[{k}].energy_mwh ({window.energy_mwh:g}) cannot be met: "
                        f"{self.p_max_mw:g} MW gives {most:g} MWh in {window.hours:g} h; lower it, "
                        "widen the window, or raise p_max_mw to "
                        f"{window.energy_mwh / window.hours:g}"
                    )
            if isinstance(given, Window):
                dated.append((k, window))
            else:
                daily += [(k, window), (k, given.opening_on(_ANY_DAY + _DAY))]
        _require_apart(dated)
        _require_apart(daily)
        return self


def _may_repeat_an_hour(window: Window) -> bool:
    """Whether it has no offsets, and the clocks of some real zone go back within it."""
    return window.start.tzinfo is None and any(
        seconds_between(window.start.replace(tzinfo=zone), window.end.replace(tzinfo=zone))
        > 3600 * window.hours + 1
        for zone in map(ZoneInfo, available_timezones())
    )


def _require_apart(numbered: Sequence[tuple[int, Window]]) -> None:
    by_start = sorted(numbered, key=lambda one: seconds_between(numbered[0][1].start, one[1].start))
    for (k, earlier), (j, later) in pairwise(by_start):
        if seconds_between(earlier.end, later.start) < 0:
            raise ValueError(
                f"windows[{k}] and windows[{j}] overlap; join them, or give one of them a "
                "flexible load of its own"
            )
