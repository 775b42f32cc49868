"""Forecasts that an operator sends at run time, laid over the profiles of its file.

They stay in the store, tied to their times, and a round reads only those near its periods.
"""

import logging
import sqlite3
import threading
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from typing import Generic, TypeVar, cast

import numpy as np
from fastapi import APIRouter
from pydantic import TypeAdapter

from tieline.client.resources import Forecasts, ForecastUpdate
from tieline.errors import InputError
from tieline.grid import DsoCase, Span, TsoCase
from tieline.grid.time.profiles import profile_key
from tieline.grid.time.span import Stretch, seconds_between
from tieline.grid.time.windows import profiles_over
from tieline.protocol import Horizon
from tieline_service.access import OPERATOR, READERS
from tieline_service.history import MARGIN_DAYS, days
from tieline_service.problems import RefusalError, refusing_bad_input
from tieline_service.replies import Periods, Start
from tieline_service.store import Store

log = logging.getLogger(__name__)

Case = TypeVar("Case", bound=TsoCase | DsoCase)
SPAN, _STRETCH = TypeAdapter(Span), TypeAdapter(tuple[Span, list[float]])


class ForecastBook(Generic[Case]):
    """``standing`` gives the operator's case over its file's periods, and ``check`` validates one.

    Hold ``lock`` while changing anything that ``standing`` reads.
    """

    def __init__(
        self, store: Store, standing: Callable[[], Case], check: Callable[[Case], None]
    ) -> None:
        self._store, self._standing, self._check = store, standing, check
        self.lock = threading.RLock()
        self.calendar = standing().calendar
        self._filed, self._ignored = self.calendar.filed, False
        self._restore()

    def case(self, span: Span) -> Case:
        """The operator's case in some periods. Raises `HorizonError` if its data lack one."""
        with self.lock:
            return cast(Case, self._standing().over(span, self._stored(span)))

    def guess(self, span: Span) -> Case:
        """The same, but a period without data repeats the nearest that has some.

        If no period has any, they repeat the last of the present horizon.
        """
        with self.lock:
            newer, last = self._stored(span), self.calendar.present
            last = last.part(last.periods - 1, 1)
            used = {*map(profile_key, self._standing().config.profiles_used)}
            known = profiles_over(span, self._filed, newer)
            latest = profiles_over(last, self._filed, self._stored(last))
            for name, values in known.columns.items():
                if profile_key(name) not in used:
                    continue
                if (gaps := np.isnan(values)).all():
                    newer[name].append((span, np.repeat(np.nan_to_num(latest[name]), span.periods)))
                elif gaps.any():
                    filled = np.interp(range(span.periods), np.flatnonzero(~gaps), values[~gaps])
                    newer[name].append((span, filled))
            return cast(Case, self._standing().over(span, newer))

    def view(self, start: datetime | None = None, periods: int | None = None) -> Forecasts:
        with self.lock, refusing_bad_input():
            profiles = self.case(self.calendar.window(start, periods)).profiles
            return Forecasts(
                horizon=Horizon.of(profiles),
                profiles={name: values.tolist() for name, values in profiles.columns.items()},
                updated=[] if self._ignored else self._updated(),
            )

    def update(self, update: ForecastUpdate) -> Forecasts:
        with self.lock, refusing_bad_input():
            sent = {self._filed_name(name): values for name, values in update.profiles.items()}
            if len(sent) < len(update.profiles):
                raise InputError("a profile is given twice")
            present = self.calendar.present
            start = update.start or present.start
            if not (start.tzinfo and self._filed.starts[0].tzinfo is None):
                start = self.calendar.local(start)
            span = Span(start, len(next(iter(sent.values()))), present.period_hours)
            self._require_usable(span, sent)
            if {*map(profile_key, self._standing().config.profiles_used)} <= {
                *map(profile_key, sent)
            }:
                present = span
            elif start.tzinfo and not seconds_between(start, present.start):
                present = present._replace(start=start)
            with self._store.transaction() as db:
                if self._ignored:
                    db.execute("DELETE FROM series")
                _save(db, span, sent, present)
            self.calendar, self._ignored = replace(self.calendar, present=present), False
            return self.view()

    def reset(self) -> None:
        with self.lock:
            with self._store.transaction() as db:
                db.execute("DELETE FROM series")
                db.execute("DELETE FROM present")
            self.calendar = replace(self.calendar, present=self._filed.horizon)

    def _updated(self) -> list[str]:
        rows = self._store.rows("SELECT name FROM series GROUP BY name ORDER BY min(serial)")
        return [name for (name,) in rows]

    def _require_usable(self, span: Span, sent: dict[str, list[float]]) -> None:
        newer, standing = self._stored(span), self._standing()
        for name, values in sent.items():
            newer[name].append((span, values))
        profiles = profiles_over(span, self._filed, newer)
        for name in sorted(standing.config.profiles_used):
            if (gaps := np.isnan(profiles[name])).any():
                time = span.start_of(int(gaps.argmax())).isoformat()
                raise InputError(
                    f"the profiles have no column {name!r} at {time}; a forecast beyond the data "
                    "needs every profile that is in use"
                )
        self._check(cast(Case, standing.over(span, newer)))

    def _stored(self, span: Span) -> defaultdict[str, list[Stretch]]:
        first, last = days(span)
        query = (
            "SELECT name, body FROM series INDEXED BY series_by_end "
            "WHERE end_day > ? AND start_day < ? ORDER BY serial"
        )
        rows = self._store.rows(query, first - MARGIN_DAYS, last + MARGIN_DAYS)
        stretches: defaultdict[str, list[Stretch]] = defaultdict(list)
        for name, body in () if self._ignored else rows:
            stretches[name].append(_STRETCH.validate_json(body))
        return stretches

    def _filed_name(self, name: str) -> str:
        for filed in self._filed.columns:
            if profile_key(filed) == profile_key(name):
                return filed
        known = ", ".join(self._filed.columns)
        raise RefusalError(422, f"there is no profile {name!r}; the profiles are {known}")

    def _restore(self) -> None:
        filed = self._filed.horizon
        # Stores before version 3 have one update, in the step that the file has.
        if body := self._store.value("SELECT body FROM forecasts"):
            old = ForecastUpdate.model_validate_json(body)
            periods = len(next(iter(old.profiles.values())))
            span = Span(old.start or filed.start, periods, filed.period_hours)
            with self._store.transaction() as db:
                _save(db, span, old.profiles, span)
                db.execute("DELETE FROM forecasts")
        if body := self._store.value("SELECT body FROM present"):
            calendar = replace(self.calendar, present=SPAN.validate_json(body))
            try:
                names_fit = self._filed.columns.keys() >= set(self._updated())
                if calendar.present.step_s != filed.step_s or not names_fit:
                    raise InputError("they have other profiles, or another step")
                self._check(self.case(calendar.window()))
                self.calendar = calendar
                log.warning("stored forecasts replace the file's")
            except InputError as error:
                self._ignored = True
                log.warning("stored forecasts no longer fit the file", extra={"cause": error})


def _save(db: sqlite3.Connection, span: Span, sent: dict[str, list[float]], present: Span) -> None:
    first, last = days(span)
    for name, values in sent.items():
        hidden = "name = ? AND start_day >= ? AND end_day BETWEEN ? AND ?"
        db.execute(f"DELETE FROM series WHERE {hidden}", (name, first, first, last))
        body = _STRETCH.dump_json((span, values)).decode()
        db.execute("INSERT INTO series VALUES (NULL, ?, ?, ?, ?)", (name, first, last, body))
    db.execute("REPLACE INTO present VALUES (1, ?)", (SPAN.dump_json(present).decode(),))


def forecast_routes(book: ForecastBook[Case]) -> APIRouter:
    router = APIRouter(tags=["forecasts"])

    @router.get("/v1/forecasts", dependencies=READERS)
    def read_forecasts(start: Start = None, periods: Periods = None) -> Forecasts:
        """The profiles that a round will use, by default over the present horizon."""
        return book.view(start, periods)

    @router.patch("/v1/forecasts", dependencies=OPERATOR)
    def update_forecasts(update: ForecastUpdate) -> Forecasts:
        """Replace some profiles in some periods."""
        return book.update(update)

    @router.delete("/v1/forecasts", dependencies=OPERATOR, status_code=204)
    def reset_forecasts() -> None:
        """Go back to the profiles of the file."""
        book.reset()

    return router
