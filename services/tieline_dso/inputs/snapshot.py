"""What an offer starts from: the feeder as it stands, with the bids and forecasts sent since."""

import hashlib
import logging
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

from pydantic import ValidationError

from tieline.arrays import Floats
from tieline.client import Bid, Der, DerMeasurement, DerRegistration, Feeder, Reading, StartingValue
from tieline.errors import InputError
from tieline.grid import DsoCase, Network, Profiles, Span, validate_dso
from tieline.grid.case.config import TAP_CHANGER
from tieline.grid.case.phases import is_energised
from tieline.grid.devices import KINDS, Device, Renewable
from tieline.grid.time.span import blend
from tieline.protocol import Call, Horizon
from tieline_dso.inputs.bids import Dating, Submission, check_bid, terms_of
from tieline_dso.inputs.register import Register, device_of, with_devices
from tieline_dso.inputs.starting import Start, carried
from tieline_dso.model.devices.base import Plan
from tieline_dso.model.pacing import later_periods
from tieline_dso.model.repair import idle_plan
from tieline_dso.store import DsoStore
from tieline_service.forecasts import ForecastBook
from tieline_service.measurements import Measurements, is_near, taken_for
from tieline_service.problems import found, refusing_bad_input
from tieline_service.store import DiskError

log = logging.getLogger(__name__)


class Snapshot(NamedTuple):
    """The feeder as it stands, in some periods."""

    case: DsoCase  # with the DERs that take part
    later: DsoCase | None  # the same afterwards, for as long as a window stays open
    starting: dict[str, StartingValue]
    idle: Plan  # of the stores and flexible loads that take no part
    revision: str


class DsoInputs:
    def __init__(self, filed: DsoCase, store: DsoStore) -> None:
        self._config, self._store = filed.config, store
        self.zone = ZoneInfo(filed.config.timezone) if filed.config.timezone else None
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
        """Refuse an id that is not that of a DER, a tap changer or a switched capacitor."""
        unbalanced = self.register.network.unbalanced
        others = [one.id for one in unbalanced.steps] if unbalanced else []
        if der not in others + [TAP_CHANGER] * bool(self._config.tie.voltage_range_pu):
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
                raise InputError(f"a DER of kind {device.table} has no state to measure")
            if list(values) != [state.setpoint]:
                raise InputError(f"give {state.setpoint} alone for a DER of kind {device.table}")
            least, *_, most = sorted([*state.range_of(device), *state.range_of(terms)])
            if not is_near(values[state.setpoint], least, most):
                cause = f"is outside the DER's range, {least:g} to {most:g}"
                raise InputError.at(None, state.setpoint, cause)
            time = given.time and self.forecasts.calendar.local(given.time, "time")
            return self.measurements.post(der, values[state.setpoint], time, (least, most))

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

    def for_call(self, call: Call) -> Snapshot:
        """Raises `HorizonError` if the data do not cover the call's periods."""
        with self.forecasts.lock:
            start = self.forecasts.calendar.local(call.horizon.start)
            span = call.horizon.span._replace(start=start)
            self.forecasts.case(span)
            return self.snapshot(span, call.after_round_id, takes_readings=True)

    def snapshot(self, span: Span, after: str | None, *, takes_readings: bool) -> Snapshot:
        """The feeder in some periods. With `takes_readings`, those without a time are for them."""
        with self.forecasts.lock:
            told = self.measurements.by_unit(span.start if takes_readings else None)
            start = Start(self._store, span, after, told)
            network = start.with_steps(self.register.network)
            present: list[Device] = []
            absent: list[Device] = []
            for der, filed in self.register.devices.items():
                if takes_readings:
                    self._take_bid(der, span.start)
                view, sent = self._view(der), self._submissions.get(der)
                calendar = self.forecasts.calendar
                terms = start.of(filed, view.terms.on(calendar).over(calendar, span), sent)
                if view.status != "withdrawn" and is_energised(terms, network):
                    present.append(terms)
                elif (state := carried(terms)) and state.lasts:
                    absent.append(terms)
            case = self._case(span, network, present)
            later = later_periods(case)
            return Snapshot(
                case,
                self._case(later, network, present) if later else None,
                start.values,
                idle_plan(case, absent),
                self.revision(span),
            )

    def revision(self, span: Span) -> str:
        """A digest of the DERs' standing terms, the switching, and some periods' forecasts."""
        with self.forecasts.lock:
            parts = [*self.register.devices.values(), *self.register.branches()]
            digest = hashlib.sha256("".join(part.model_dump_json() for part in parts).encode())
            span = span._replace(start=self.forecasts.calendar.local(span.start))
            for values in self.forecasts.guess(span).profiles.columns.values():
                digest.update(values.round(12).tobytes())
            return digest.hexdigest()

    def has_bid_since(self, time: datetime) -> bool:
        with self.forecasts.lock:
            return any(sent.at > time for sent in self._submissions.values())

    def _case(self, span: Span, network: Network, devices: list[Device]) -> DsoCase:
        """With these DERs, of which a plant has the availability that it bid."""
        case, devices = self.forecasts.guess(span), list(devices)
        columns: dict[str, Floats] = {}
        for k, terms in enumerate(devices):
            sent = self._submissions.get(terms.id)
            if isinstance(terms, Renewable) and sent and sent.available_mw:
                name = f"<bid {len(columns)}>"
                columns[name] = self._available_mw(terms, case.profiles) / (terms.capacity_mw or 1)
                devices[k] = terms.model_copy(update={"profile": name})
        profiles = case.profiles.with_columns(columns)
        return with_devices(replace(case, network=network, profiles=profiles), devices)

    def _take_bid(self, der: str, start: datetime) -> None:
        """A bid's initial output or charge is a reading without a time."""
        sent = self._submissions.get(der)
        if sent and sent.bid and (sent.bid.initial_mw, sent.bid.initial_mwh) != (None, None):
            earlier, sent.taken_for = sent.taken_for, taken_for(sent.taken_for, start)
            if sent.taken_for is not earlier:
                with suppress(DiskError):
                    self._store.write(
                        "REPLACE INTO bids VALUES (?, ?)", der, sent.model_dump_json()
                    )

    def _view(self, der: str) -> Der:
        device, sent = self.device(der), self._submissions.get(der)
        view = Der(id=der, kind=KINDS[type(device)], status="standing", terms=device)
        if sent:
            view.status, view.updated_at = "submitted" if sent.bid else "withdrawn", sent.at
            view.terms = terms_of(device, sent.bid) if sent.bid else device
            view.bid = sent.bid.model_dump(mode="json", exclude_none=True) if sent.bid else {}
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
