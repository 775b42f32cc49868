"""Steps 2 and 3: all that the TSO's token opens."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Request, Response

from tieline.client.dso_resources import Pending
from tieline.protocol import Call, Confirmation, Offer, Order, VersionError
from tieline_dso.desk import Desk
from tieline_dso.store import DsoStore
from tieline_service.access import Role, allow
from tieline_service.problems import RefusalError, found
from tieline_service.replies import StoredJson, WaitSeconds, compressed, wait_for
from tieline_service.versions import CallersVersion, from_any_release, with_additions

AnyCall = Annotated[Call, from_any_release(Call)]
AnyOrder = Annotated[Order, from_any_release(Order)]
PEER = allow(Role.PEER)
ALSO_READERS = allow(Role.PEER, Role.OPERATOR, Role.VIEWER)


def peer_routes(desk: Desk, store: DsoStore) -> APIRouter:
    router = APIRouter(tags=["protocol"])

    def offer_so_far(round_id: str, request: Request) -> Response:
        now = found(store.round(round_id), "such round")
        if now.fault:
            raise RefusalError(422, now.fault.detail, now.fault.kind)
        if offer := store.record(round_id, "offer"):
            return compressed(offer, request)
        pending = Pending(round_id=round_id).model_dump_json()
        return StoredJson(pending, 202, {"Location": f"/v1/offers/{round_id}"})

    @router.post(
        "/v1/calls", dependencies=PEER, response_model=Offer, responses={202: {"model": Pending}}
    )
    async def take_call(call: AnyCall, request: Request, wait_s: WaitSeconds = 0) -> Response:
        """Ask for an offer. The same call again starts no new work."""
        await desk.take_call(with_additions(call, request))
        return await read_offer(call.round_id, request, wait_s)

    @router.get(
        "/v1/offers/{round_id}",
        dependencies=ALSO_READERS,
        response_model=Offer,
        responses={202: {"model": Pending}},
    )
    async def read_offer(round_id: str, request: Request, wait_s: WaitSeconds = 0) -> Response:
        """A round's offer, byte for byte as it is published."""
        await wait_for(desk.jobs.get(round_id), wait_s)
        return await asyncio.to_thread(offer_so_far, round_id, request)

    @router.post("/v1/orders", dependencies=PEER)
    async def take_order(
        order: AnyOrder, request: Request, version: CallersVersion
    ) -> Confirmation:
        """Order a point of an offer. An order outside the offer changes nothing."""
        confirmation = await desk.take_order(with_additions(order, request))
        try:
            return confirmation.for_version(version)
        except VersionError:
            # An older TSO cannot be told of a shortfall, and must not take the order for met.
            raise RefusalError(422, confirmation.shortfall(), "order-refused") from None

    return router
