"""Forecasts that an operator sends at run time, laid over the profiles of its file."""

import logging
import threading
from collections.abc import Callable

from fastapi import APIRouter

from tieline.client.resources import Forecasts, ForecastUpdate
from tieline.errors import InputError
from tieline.grid.profiles import Profiles, profile_key
from tieline.protocol import Horizon
from tieline_service.access import OPERATOR, READERS
from tieline_service.problems import RefusalError, refusing_bad_input
from tieline_service.store import Store

log = logging.getLogger(__name__)


class ForecastBook:
    """``check`` raises `InputError` if the operator cannot run on some profiles.

    Hold ``lock`` while changing anything else that ``check`` reads.
    """

    def __init__(self, store: Store, filed: Profiles, check: Callable[[Profiles], None]) -> None:
        Horizon.of(filed)  # Refuses a horizon that no round can have.
        self._store, self._filed, self._check = store, filed, check
        self._sent: dict[str, list[float]] = {}
        self.lock = threading.RLock()
        self.profiles = filed

    def restore(self) -> None:
        if stored := self._store.value("SELECT body FROM forecasts"):
            update = ForecastUpdate.model_validate_json(stored)
            try:
                self.profiles, self._sent = self._laid_over(update), update.profiles
                log.warning("stored forecasts replace the file's", extra={"names": [*self._sent]})
            except InputError as error:
                log.warning("stored forecasts no longer fit the file", extra={"cause": error})

    def view(self) -> Forecasts:
        with self.lock:
            columns = {name: values.tolist() for name, values in self.profiles.columns.items()}
            horizon = Horizon.of(self.profiles)
            return Forecasts(horizon=horizon, profiles=columns, updated=list(self._sent))

    def update(self, update: ForecastUpdate) -> Forecasts:
        with self.lock, refusing_bad_input():
            sent = {self._filed_name(name): values for name, values in update.profiles.items()}
            if len(sent) < len(update.profiles):
                raise InputError("a profile is given twice")
            start = update.start or self.profiles.horizon.start
            if not self._alone(ForecastUpdate(profiles=sent, start=start)).horizon.difference(
                self.profiles.horizon
            ):
                sent = self._sent | sent
            whole = ForecastUpdate(profiles=sent, start=start)
            profiles = self._laid_over(whole)
            self._store.write("REPLACE INTO forecasts VALUES (1, ?)", whole.model_dump_json())
            self.profiles, self._sent = profiles, sent
            return self.view()

    def reset(self) -> None:
        with self.lock, refusing_bad_input():
            self._check(self._filed)
            self._store.write("DELETE FROM forecasts")
            self.profiles, self._sent = self._filed, {}

    def _filed_name(self, name: str) -> str:
        for own in self._filed.columns:
            if profile_key(own) == profile_key(name):
                return own
        known = ", ".join(self._filed.columns)
        raise RefusalError(422, f"there is no profile {name!r}; the profiles are {known}")

    def _alone(self, update: ForecastUpdate) -> Profiles:
        assert update.start
        return Profiles.regular(update.start, self._filed.period_hours, update.profiles)

    def _laid_over(self, update: ForecastUpdate) -> Profiles:
        profiles = self._alone(update)
        if not profiles.horizon.difference(self._filed.horizon):
            profiles = self._filed.with_columns(update.profiles)
        self._check(profiles)
        return profiles


def forecast_routes(book: ForecastBook) -> APIRouter:
    router = APIRouter(tags=["forecasts"])

    @router.get("/v1/forecasts", dependencies=READERS)
    def read_forecasts() -> Forecasts:
        """The profiles that the next round will use."""
        return book.view()

    @router.patch("/v1/forecasts", dependencies=OPERATOR)
    def update_forecasts(update: ForecastUpdate) -> Forecasts:
        """Replace some profiles, or move to another horizon."""
        return book.update(update)

    @router.delete("/v1/forecasts", dependencies=OPERATOR, status_code=204)
    def reset_forecasts() -> None:
        """Go back to the profiles of the file."""
        book.reset()

    return router
