"""What the next offer starts from: the DSO's file, with the bids and forecasts sent since."""

import logging
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
from pydantic import BaseModel, ValidationError

from tieline.arrays import Floats
from tieline.client import Bid, Der, Feeder
from tieline.errors import InputError
from tieline.grid import DsoCase, validate_dso
from tieline.grid.devices import KINDS, Device, Renewable
from tieline.protocol import Horizon
from tieline_dso.store import DsoStore
from tieline_service.forecasts import ForecastBook
from tieline_service.problems import RefusalError, refusing_bad_input

log = logging.getLogger(__name__)


class Submission(BaseModel):
    """A stored bid, or a withdrawal if ``bid`` is None."""

    bid: Bid | None
    horizon: Horizon
    at: datetime


class Inputs:
    def __init__(self, filed: DsoCase, store: DsoStore) -> None:
        self._filed, self._store = filed, store
        self._devices: dict[str, Device] = {device.id: device for device in filed.config.devices}
        self._submissions: dict[str, Submission] = {}
        self.forecasts = ForecastBook(
            store, filed.profiles, lambda profiles: validate_dso(replace(filed, profiles=profiles))
        )
        self.forecasts.restore()
        self._restore_bids()

    def view(self) -> Feeder:
        network = self._filed.network
        return Feeder(
            id=self._filed.config.id,
            horizon=Horizon.of(self.forecasts.profiles),
            buses=len(network.buses),
            branches=len(network.branches),
            ders=len(self._devices),
            physics=self._filed.config.model.physics,
        )

    def device(self, der: str) -> Device:
        if der not in self._devices:
            raise RefusalError(404, "there is no such DER")
        return self._devices[der]

    def ders(self) -> list[Der]:
        with self.forecasts.lock:
            return [self.der(der) for der in self._devices]

    def der(self, der: str) -> Der:
        with self.forecasts.lock:
            device, sent = self.device(der), self._submissions.get(der)
            view = Der(id=der, kind=KINDS[type(device)], status="standing", terms=device)
            if sent:
                view.status, view.updated_at = "submitted" if sent.bid else "withdrawn", sent.at
                view.terms = _terms(device, sent.bid) if sent.bid else device
            if isinstance(view.terms, Renewable):
                forecast = view.terms.capacity_mw * self.forecasts.profiles[view.terms.profile]
                view.available_mw = self._availability(der) or forecast.tolist()
            return view

    def submit(self, der: str, bid: Bid | None, may_uprate: bool = False) -> Der:
        """Replace a DER's bid, or withdraw the DER if there is none."""
        with self.forecasts.lock, refusing_bad_input():
            device, horizon = self.device(der), Horizon.of(self.forecasts.profiles)
            if bid:
                _check(device, bid, horizon.periods, may_uprate)
            sent = Submission(bid=bid, horizon=horizon, at=datetime.now(UTC))
            self._store.write("REPLACE INTO bids VALUES (?, ?)", der, sent.model_dump_json())
            self._submissions[der] = sent
            return self.der(der)

    def case(self) -> DsoCase:
        with self.forecasts.lock:
            present: dict[str, list[Device]] = {kind: [] for kind in KINDS.values()}
            columns: dict[str, Floats] = {}
            for view in self.ders():
                terms = view.terms
                if isinstance(terms, Renewable) and (given := self._availability(view.id)):
                    name = f"<bid {len(columns)}>"
                    columns[name] = np.array(given) / (terms.capacity_mw or 1)
                    terms = terms.model_copy(update={"profile": name})
                if view.status != "withdrawn":
                    present[view.kind].append(terms)
            devices = {kind: tuple(terms) for kind, terms in present.items()}
            config = self._filed.config.model_copy(update=devices)
            profiles = self.forecasts.profiles.with_columns(columns)
            return replace(self._filed, config=config, profiles=profiles)

    def _availability(self, der: str) -> list[float] | None:
        sent = self._submissions.get(der)
        if sent and sent.bid and sent.horizon == Horizon.of(self.forecasts.profiles):
            return sent.bid.available_mw
        return None

    def _restore_bids(self) -> None:
        for der, body in self._store.rows("SELECT der, body FROM bids"):
            sent = Submission.model_validate_json(body)
            try:
                device = self._devices[der]
                if sent.bid:
                    _check(device, sent.bid, sent.horizon.periods, may_uprate=True)
                self._submissions[der] = sent
            except (KeyError, InputError, ValidationError) as error:
                log.warning(
                    "a stored bid no longer fits the file", extra={"der": der, "cause": error}
                )


def _terms(device: Device, bid: Bid) -> Device:
    given = bid.model_dump(exclude_none=True, exclude={"available_mw"})
    return type(device).model_validate(device.model_dump() | given)


def _check(device: Device, bid: Bid, periods: int, may_uprate: bool) -> None:
    for key, value in bid.model_dump(exclude_none=True).items():
        if not hasattr(device, "capacity_mw" if key == "available_mw" else key):
            raise InputError.at(None, key, f"does not apply to a DER of kind {KINDS[type(device)]}")
        if key in device.ratings and not may_uprate and value > (rating := getattr(device, key)):
            raise InputError.at(None, key, f"is above the DER's registered rating of {rating:g}")
    terms = _terms(device, bid)
    if bid.available_mw and isinstance(terms, Renewable):
        if len(bid.available_mw) != periods:
            cause = f"has {len(bid.available_mw)} values for {periods} periods"
            raise InputError.at(None, "available_mw", cause)
        if max(bid.available_mw) > terms.capacity_mw:
            cause = f"is above capacity_mw ({terms.capacity_mw:g})"
            raise InputError.at(None, "available_mw", cause)
