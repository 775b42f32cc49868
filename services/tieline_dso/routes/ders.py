"""Steps 1 and 4: bids in, setpoints out. A DER's id may hold a slash."""

from typing import Annotated

from fastapi import APIRouter, Path

from tieline.client import Bid, Der, Setpoints
from tieline.client.dso_resources import IssuedToken
from tieline_dso.inputs import Inputs
from tieline_dso.setpoints import stored_setpoints
from tieline_dso.store import DsoStore
from tieline_dso.tokens import DerTokens
from tieline_service.access import OPERATOR, READERS, Calling, Role, allow
from tieline_service.problems import found

DerId = Annotated[str, Path(min_length=1, max_length=100, examples=["gt-1"])]
READ_OWN = allow(Role.OPERATOR, Role.VIEWER, Role.DER)
WRITE_OWN = allow(Role.OPERATOR, Role.DER)


def der_routes(inputs: Inputs, tokens: DerTokens, store: DsoStore) -> APIRouter:
    router = APIRouter(tags=["ders"])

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
    def read_setpoints(der: DerId, round_id: str | None = None) -> Setpoints:
        """From the given round, or the latest confirmed one. They are 0 if it had withdrawn."""
        now = found(store.round(round_id or store.latest_confirmed() or ""), "confirmed order")
        if setpoints := stored_setpoints(store, now).get(der):
            return setpoints
        horizon = now.call.horizon
        idle = [0.0] * horizon.periods
        return Setpoints(der=inputs.device(der).id, round_id=now.id, horizon=horizon, p_mw=idle)

    @router.post("/v1/ders/{der:path}/token", dependencies=OPERATOR, status_code=201)
    def issue_token(der: DerId) -> IssuedToken:
        """Generate the DER's token. Its earlier one stops working."""
        return IssuedToken(der=der, token=tokens.issue(inputs.device(der).id))

    @router.delete("/v1/ders/{der:path}/token", dependencies=OPERATOR, status_code=204)
    def revoke_token(der: DerId) -> None:
        """End the DER's token."""
        tokens.revoke(der)

    return router
