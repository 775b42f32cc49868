"""What an offer starts from: the feeder as it stands, with the bids and forecasts sent since."""

import logging
from dataclasses import replace
from datetime import UTC, datetime

from pydantic import ValidationError

from tieline.arrays import Floats
from tieline.client import Bid, Der, DerMeasurement, DerRegistration, Feeder, Reading, StartingValue
from tieline.errors import InputError
from tieline.grid import DsoCase, Profiles, validate_dso
from tieline.grid.config import TAP_CHANGER
from tieline.grid.devices import KINDS, Device, Renewable
from tieline.grid.span import blend
from tieline.protocol import Call, Horizon
from tieline_dso.bids import Dating, Submission, check_bid, terms_of
from tieline_dso.register import Register, device_of, with_devices
from tieline_dso.starting import Start, carried
from tieline_dso.store import DsoStore
from tieline_service.forecasts import ForecastBook
from tieline_service.measurements import Measurements
from tieline_service.problems import found, refusing_bad_input

log = logging.getLogger(__name__)


class Inputs:
    def __init__(self, filed: DsoCase, store: DsoStore) -> None:
        self._config, self._store = filed.config, store
        self.register, self.measurements = Register(filed, store), Measurements(store)
        self.forecasts = ForecastBook(store, self.register.case, validate_dso)
        self._submissions: dict[str, Submission] = {}
        self._restore_bids()

    def view(self) -> Feeder:
        with self.forecasts.lock:
            return Feeder(
                id=self._config.id,
                horizon=Horizon(**self.forecasts.calendar.window()._asdict()),
                buses=len(self.register.network.buses),
                branches=len(self.register.network.branches),
                ders=len(self.register.devices),
                physics=self._config.model.physics,
                dead_buses=self.register.dead_buses(),
            )

    def device(self, der: str) -> Device:
        found(self.register.devices.get(der), "such DER")
        return self.register.devices[der]

    def require_setpoints(self, der: str) -> None:
        """Refuse an id that is neither a DER's nor the tap changer's."""
        if der != TAP_CHANGER or not self._config.tie.voltage_range_pu:
            self.device(der)

    def ders(self, *only: str) -> list[Der]:
        with self.forecasts.lock:
            profiles = self.forecasts.case(self.forecasts.calendar.window()).profiles
            views = [self._view(der) for der in only or self.register.devices]
            for view in views:
                if isinstance(view.terms, Renewable):
                    view.available_mw = self._available_mw(view.terms, profiles).tolist()
            return views

    def der(self, der: str) -> Der:
        return self.ders(der)[0]

    def submit(self, der: str, bid: Bid | None, may_uprate: bool = False) -> Der:
        """Replace a DER's bid, or withdraw the DER if there is none."""
        with self.forecasts.lock, refusing_bad_input():
            device, calendar = self.device(der), self.forecasts.calendar
            span = calendar.present
            if bid:
                check_bid(device, bid, may_uprate)
                terms_of(device, bid).on(calendar)
                if bid.available_mw:
                    span = calendar.of_series(len(bid.available_mw), bid.start, "available_mw")
            sent = Submission(bid=bid, horizon=Dating(**span._asdict()), at=datetime.now(UTC))
            self._store.write("REPLACE INTO bids VALUES (?, ?)", der, sent.model_dump_json())
            self._submissions[der] = sent
            return self.der(der)

    def measure(self, der: str, given: DerMeasurement) -> Reading:
        with self.forecasts.lock, refusing_bad_input():
            device, terms = self.device(der), self._view(der).terms
            values = given.model_dump(exclude_none=True, exclude={"time"})
            if (state := carried(device)) is None:
                raise InputError(f"a DER of kind {KINDS[type(device)]} has no state to measure")
            if list(values) != [state.setpoint]:
                raise InputError(
                    f"give {state.setpoint} alone for a DER of kind {KINDS[type(device)]}"
                )
            least, *_, most = sorted([*state.range_of(device), *state.range_of(terms)])
            if not least <= values[state.setpoint] <= most:
                cause = f"is outside the DER's range, {least:g} to {most:g}"
                raise InputError.at(None, state.setpoint, cause)
            time = given.time and self.forecasts.calendar.local(given.time, "time")
            return self.measurements.post(der, values[state.setpoint], time)

    def put(self, der: str, given: DerRegistration) -> Der:
        with self.forecasts.lock, refusing_bad_input():
            calendar = self.forecasts.calendar
            device = device_of(der, given).on(calendar)
            validate_dso(self.register.case(device))
            validate_dso(with_devices(self.forecasts.case(calendar.window()), [device]))
            self.register.put(device, given)
            self._submissions.pop(der, None)
            return self.der(der)

    def remove(self, der: str) -> None:
        with self.forecasts.lock:
            self.register.remove(self.device(der).id)
            self._submissions.pop(der, None)

    def switch(self, row: int, closed: bool) -> Feeder:
        with self.forecasts.lock:
            self.register.switch(row, closed)
            return self.view()

    def case(self, call: Call) -> tuple[DsoCase, dict[str, StartingValue]]:
        """The feeder in the call's periods, and where each DER starts.

        Raises `HorizonError` if its data do not cover them.
        """
        with self.forecasts.lock:
            span = call.horizon.span._replace(
                start=self.forecasts.calendar.local(call.horizon.start)
            )
            case, network = self.forecasts.case(span), self.register.network
            start = Start(self._store, span, call.after_round_id, self.measurements.by_unit())
            present: list[Device] = []
            columns: dict[str, Floats] = {}
            for der in self.register.devices:
                view, sent = self._view(der), self._submissions.get(der)
                terms = start.of(view.terms.on(self.forecasts.calendar), sent)
                if isinstance(terms, Renewable) and sent and sent.available_mw:
                    name = f"<bid {len(columns)}>"
                    columns[name] = self._available_mw(terms, case.profiles) / (
                        terms.capacity_mw or 1
                    )
                    terms = terms.model_copy(update={"profile": name})
                if view.status != "withdrawn" and terms.bus in network.bus_positions:
                    present.append(terms)
            case = replace(case, network=network, profiles=case.profiles.with_columns(columns))
            return with_devices(case, present), start.values

    def _view(self, der: str) -> Der:
        device, sent = self.device(der), self._submissions.get(der)
        view = Der(id=der, kind=KINDS[type(device)], status="standing", terms=device)
        if sent:
            view.status, view.updated_at = "submitted" if sent.bid else "withdrawn", sent.at
            view.terms = terms_of(device, sent.bid) if sent.bid else device
        return view

    def _available_mw(self, terms: Renewable, profiles: Profiles) -> Floats:
        """The bid's where it has values, and the forecast's elsewhere."""
        span, sent = profiles.horizon, self._submissions.get(terms.id)
        bid = [sent.available_mw] if sent and sent.available_mw else []
        return blend([(span, terms.capacity_mw * profiles[terms.profile].clip(0)), *bid], span)

    def _restore_bids(self) -> None:
        for der, body in self._store.rows("SELECT der, body FROM bids"):
            sent = Submission.model_validate_json(body)
            try:
                device = self.register.devices[der]
                if sent.bid:
                    check_bid(device, sent.bid, may_uprate=True)
                    terms_of(device, sent.bid).on(self.forecasts.calendar)
                self._submissions[der] = sent
            except (KeyError, InputError, ValidationError) as error:
                log.warning(
                    "a stored bid no longer fits the file", extra={"der": der, "cause": error}
                )
