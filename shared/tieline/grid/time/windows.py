"""Which periods a round covers, and what an operator's profiles are in them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from tieline.errors import InputError
from tieline.grid.time.profiles import Profiles
from tieline.grid.time.span import MAX_PERIODS, YEARS, Span, Stretch, blend, seconds_between

UNKNOWN_CLOCK = "lies after a change of the clocks in profiles that have no zone; set 'timezone'"
_DAY = timedelta(days=1)


class HorizonError(InputError):
    """An operator cannot cover some periods. The text holds nothing private."""


@dataclass(frozen=True)
class Calendar:
    """An operator's clock, from the profiles of its file and its ``timezone``.

    ``present`` is the span in which a round falls unless it says otherwise.
    """

    filed: Profiles
    zone: str | None
    present: Span

    @property
    def end(self) -> datetime:
        """Of the file's periods or of the present ones, whichever is later."""
        filed, present = self.filed.horizon.end, self.present.end
        return present if seconds_between(filed, present) > 0 else filed

    def local(self, time: datetime, key: str = "start") -> datetime:
        """The same time with the UTC offset that the operator's data have then, if any."""
        if time.year not in YEARS:
            raise HorizonError.at(None, key, f"must be in the years {YEARS[0]} to {YEARS[-1]}")
        if (usual := self.filed.starts[0].tzinfo) is None:
            present_zone, changed_at = self.present.start.tzinfo, self.filed.clock_changed_at
            if time.tzinfo and changed_at and seconds_between(changed_at, time) >= 0:
                raise HorizonError.at(None, key, f"{time.isoformat()} {UNKNOWN_CLOCK}")
            return time.astimezone(present_zone) if present_zone and time.tzinfo else time
        if time.tzinfo:
            return time.astimezone(self._offset_at(time))
        near = {self._offset_at(time.replace(tzinfo=usual) + days) for days in (-_DAY, _DAY)}
        fits = [zone for zone in near if self._offset_at(time.replace(tzinfo=zone)) == zone]
        if len(fits) != 1:
            cause = f"the clocks {'repeat' if fits else 'skip'} {time.isoformat()}"
            raise HorizonError.at(None, key, f"{cause}; give it with a UTC offset")
        return time.replace(tzinfo=fits[0])

    def when_clocks_show(self, time: datetime) -> datetime:
        """As ``local``, but a skipped or repeated time is read on the clock before the change."""
        if (usual := self.filed.starts[0].tzinfo) is None:
            return time
        before, after = (self._offset_at(time.replace(tzinfo=usual) + d) for d in (-_DAY, _DAY))
        fits = [z for z in (before, after) if self._offset_at(time.replace(tzinfo=z)) == z]
        return time.replace(tzinfo=next(iter(fits), before))

    def window(self, start: datetime | None = None, periods: int | None = None) -> Span:
        """A round's periods. They run to the end of the present span, or a day if it is long."""
        present, filed = self.present, self.filed.horizon
        start = self.local(start) if start else present.start
        if present.position(start) % 1 and filed.position(start) % 1:
            before = present.start_of(int(present.position(start) // 1)).isoformat()
            cause = f"{start.isoformat()} is within the period that starts at {before}"
            raise HorizonError.at(None, "start", cause)
        if periods is None:
            periods = self._usual_periods(start)
        if not 1 <= periods <= MAX_PERIODS:
            raise HorizonError.at(
                None, "periods", f"must be from 1 to {MAX_PERIODS}, not {periods}"
            )
        return Span(start, periods, present.period_hours)

    def of_series(self, count: int, start: datetime | None, key: str) -> Span:
        """The periods of so many values. Without a start, they must fill the present horizon."""
        if start:
            return Span(self.local(start), count, self.present.period_hours)
        if count not in (self.present.periods, usual := self.window().periods):
            cause = f"has {count} values for {usual} periods; for other periods, give its start"
            raise InputError.at(None, key, cause)
        return self.present._replace(periods=count)

    def _usual_periods(self, start: datetime) -> int:
        next_day = start + _DAY
        if start.tzinfo and self.filed.starts[0].tzinfo:
            next_day = next_day.replace(tzinfo=self._offset_at(next_day))
        day = min(max(int(seconds_between(start, next_day) // self.present.step_s), 1), MAX_PERIODS)
        for span in (self.present, self.filed.horizon):
            if 0 < (left := int(span.periods - span.position(start))) <= span.periods:
                return left if span.periods <= MAX_PERIODS else min(left, day)
        return min(self.present.periods, day)

    def _offset_at(self, instant: datetime) -> tzinfo | None:
        period = int(self.filed.horizon.position(instant) // 1)
        if self.zone and not 0 <= period < self.filed.periods:
            return timezone(instant.astimezone(ZoneInfo(self.zone)).utcoffset() or timedelta(0))
        return self.filed.starts[min(max(period, 0), self.filed.periods - 1)].tzinfo


def profiles_over(
    span: Span, filed: Profiles, newer: Mapping[str, Iterable[Stretch]] | None = None
) -> Profiles:
    """The profiles in other periods, with newer values laid over them.

    A profile that has a gap there is NaN in it.
    """
    columns = {
        name: blend([(filed.horizon, values), *(newer or {}).get(name, ())], span)
        for name, values in filed.columns.items()
    }
    return Profiles(
        tuple(map(span.start_of, range(span.periods))), span.period_hours, columns, filed.notes
    )


def without_gaps(profiles: Profiles, used: Iterable[str], operator: str, filed: Span) -> Profiles:
    """The profiles that have no gap. Raises `HorizonError` if one that is used has one."""
    gaps = np.any([np.isnan(profiles[name]) for name in used if name in profiles], axis=0)
    if gaps.any():
        period = int(gaps.argmax())
        raise HorizonError(
            f"the data of {operator} do not cover period {period + 1} of {profiles.periods}, from "
            f"{profiles.starts[period].isoformat()}; its file runs from "
            f"{filed.start.isoformat()} to {filed.end.isoformat()}"
        )
    whole = {
        name: values for name, values in profiles.columns.items() if not np.isnan(values).any()
    }
    return Profiles(profiles.starts, profiles.period_hours, whole, profiles.notes)
