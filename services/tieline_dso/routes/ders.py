"""Steps 1 and 4: bids in, setpoints out. A DER's id may hold a slash."""

from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Path

from tieline.client import (
    Bid,
    Der,
    DerMeasurement,
    DerRegistration,
    DsoRound,
    Reading,
    Setpoints,
    SetpointsInForce,
)
from tieline.client.dso_resources import DerKindKeys, IssuedToken
from tieline.grid import Span
from tieline_dso.inputs.kinds import der_kinds
from tieline_dso.inputs.snapshot import DsoInputs
from tieline_dso.inputs.tokens import DerTokens
from tieline_dso.rounds.fallback import InForce
from tieline_dso.rounds.plans import latest_decided, stitched, stored_plan
from tieline_dso.store import DsoStore
from tieline_service.access import OPERATOR, READERS, Calling, Role, allow
from tieline_service.problems import found, refusing_bad_input
from tieline_service.replies import Periods, Start

DerId = Annotated[str, Path(min_length=1, max_length=100, examples=["gt-1"])]
READ_OWN = allow(Role.OPERATOR, Role.VIEWER, Role.DER)
WRITE_OWN = allow(Role.OPERATOR, Role.DER)


def der_routes(
    inputs: DsoInputs, tokens: DerTokens, store: DsoStore, in_force: InForce
) -> APIRouter:
    router = APIRouter(tags=["ders"])

    def periods_asked(now: DsoRound, start: datetime | None, periods: int | None) -> Span | None:
        if start is None and periods is None:
            return None
        horizon = now.call.horizon
        with refusing_bad_input():
            first = inputs.forecasts.calendar.local(start or horizon.start)
        return Span(first, periods or horizon.periods, horizon.period_hours)

    @router.get("/v1/der-kinds", dependencies=READ_OWN)
    def list_der_kinds() -> list[DerKindKeys]:
        """What each kind of DER registers, bids and measures."""
        return der_kinds()

    @router.get("/v1/ders", dependencies=READERS)
    def list_ders() -> list[Der]:
        """Every DER with its bid."""
        return inputs.ders()

    @router.get("/v1/ders/{der:path}/bid", dependencies=READ_OWN)
    def read_bid(der: DerId) -> Der:
        """The terms on which the DER enters the next offer."""
        return inputs.der(der)

    @router.put("/v1/ders/{der:path}/bid", dependencies=WRITE_OWN)
    def submit_bid(der: DerId, bid: Bid, caller: Calling) -> Der:
        """Submit or replace a bid. Only the operator may bid above a DER's rating."""
        return inputs.submit(der, bid, may_uprate=caller.role is Role.OPERATOR)

    @router.delete("/v1/ders/{der:path}/bid", dependencies=WRITE_OWN, status_code=204)
    def withdraw_bid(der: DerId) -> None:
        """Leave the DER out of every offer until it bids again."""
        inputs.submit(der, None)

    @router.get("/v1/ders/{der:path}/setpoints", dependencies=READ_OWN)
    def read_setpoints(
        der: DerId, round_id: str | None = None, start: Start = None, periods: Periods = None
    ) -> Setpoints:
        """For the given periods, or else for those of the latest round that is decided.

        Where no order came, they follow the fallback rule. They are checked against the feeder as
        it stands, and repaired if need be. With `round_id` they are as that round left them.
        """
        now = found(store.round(round_id), "confirmed order") if round_id else latest_decided(store)
        if der not in (stored_plan(store, "confirmed", now.id) or ()):
            inputs.require_setpoints(der)
        span = periods_asked(now, start, periods)
        if round_id is None:
            return in_force.setpoints(now, span, [der]).ders[0]
        if span is None:
            return in_force.of_round(now, [der])[0]
        return stitched(store, span, [der], now.id)[0]

    @router.get("/v1/setpoints", dependencies=READERS)
    def read_setpoints_in_force(start: Start = None, periods: Periods = None) -> SetpointsInForce:
        """The same for every DER, with the load that is shed and any limit that is broken."""
        now = latest_decided(store)
        return in_force.setpoints(now, periods_asked(now, start, periods), [])

    @router.post("/v1/ders/{der:path}/measurements", dependencies=WRITE_OWN, status_code=201)
    def post_measurement(der: DerId, measurement: DerMeasurement) -> Reading:
        """A generator's output, or another DER's energy. A round starts from the newest."""
        return inputs.measure(der, measurement)

    @router.put("/v1/ders/{der:path}/registration", dependencies=OPERATOR)
    def register_der(der: DerId, registration: DerRegistration) -> Der:
        """Add a DER, or replace its standing terms and drop its bid."""
        return inputs.put(der, registration)

    @router.delete("/v1/ders/{der:path}/registration", dependencies=OPERATOR, status_code=204)
    def remove_der(der: DerId) -> None:
        """Remove a DER, with its bid, its measurements and its token."""
        tokens.revoke(inputs.device(der).id)
        inputs.remove(der)

    @router.post("/v1/ders/{der:path}/token", dependencies=OPERATOR, status_code=201)
    def issue_token(der: DerId) -> IssuedToken:
        """Generate the DER's token. Its earlier one stops working."""
        return IssuedToken(der=der, token=tokens.issue(inputs.device(der).id))

    @router.delete("/v1/ders/{der:path}/token", dependencies=OPERATOR, status_code=204)
    def revoke_token(der: DerId) -> None:
        """End the DER's token."""
        tokens.revoke(der)

    return router
