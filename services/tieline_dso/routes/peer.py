"""Steps 2 and 3: all that the TSO's token opens."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from tieline.client import DsoRound, SignedMessage
from tieline.client.dso_resources import Pending
from tieline.protocol import Call, Confirmation, Offer, Order, VersionError
from tieline.protocol.signatures import SIGNATURE_HEADER, Signed
from tieline.protocol.versions import ADDITIONS_HEADER
from tieline_dso.rounds.handler import RoundHandler
from tieline_dso.rounds.signer import OfferSigner
from tieline_dso.store import DsoStore
from tieline_service.access import Role, allow
from tieline_service.problems import RefusalError, found
from tieline_service.replies import StoredJson, WaitSeconds, compressed, signature_of, wait_for
from tieline_service.versions import CallersVersion, from_any_release, with_additions

AnyCall = Annotated[Call, from_any_release(Call)]
AnyOrder = Annotated[Order, from_any_release(Order)]
OrderWait = Annotated[
    float | None,
    Query(ge=0, le=60, description="Answer 202 after this long; then send the same request again"),
]
PEER = allow(Role.PEER)
ALSO_READERS = allow(Role.PEER, Role.OPERATOR, Role.VIEWER)


def peer_routes(handler: RoundHandler, store: DsoStore, signer: OfferSigner) -> APIRouter:
    router = APIRouter(tags=["protocol"])

    def offer_so_far(round_id: str, request: Request) -> Response:
        now = found(store.round(round_id), "such round")
        if now.fault:
            raise RefusalError(422, now.fault.detail, now.fault.kind)
        if offer := store.record(round_id, "offer"):
            return compressed(signer.sign("offer", round_id, offer), request)
        pending = Pending(round_id=round_id).model_dump_json()
        return StoredJson(pending, 202, {"Location": f"/v1/offers/{round_id}"})

    @router.post(
        "/v1/calls", dependencies=PEER, response_model=Offer, responses={202: {"model": Pending}}
    )
    async def take_call(call: AnyCall, request: Request, wait_s: WaitSeconds = 0) -> Response:
        """Ask for an offer. The same call again starts no new work."""
        await handler.take_call(with_additions(call, request))
        return await read_offer(call.round_id, request, wait_s)

    @router.get(
        "/v1/offers/{round_id}",
        dependencies=ALSO_READERS,
        response_model=Offer,
        responses={202: {"model": Pending}},
    )
    async def read_offer(round_id: str, request: Request, wait_s: WaitSeconds = 0) -> Response:
        """A round's offer, byte for byte as it is published."""
        await wait_for(handler.jobs.get(round_id), wait_s)
        return await asyncio.to_thread(offer_so_far, round_id, request)

    async def as_sent(order: Order, request: Request) -> SignedMessage:
        sent = Signed(await request.body(), request.headers.get(SIGNATURE_HEADER))
        additions = request.headers.get(ADDITIONS_HEADER)
        return await asyncio.to_thread(signer.check, order, sent, additions)

    def still_running(order: Order) -> Response:
        now = found(store.round_of_offer(order.offer_id), "such offer")
        return StoredJson(Pending(round_id=now.id).model_dump_json(), 202)

    def answer(now: DsoRound, order: SignedMessage, version: int) -> Response:
        if now.confirmation is None:
            return Response(None, 204, signature_of(signer.sign("withdrawal", now.id, b"", order)))
        try:
            body = now.confirmation.for_version(version).model_dump_json().encode()
        except VersionError:
            # An older TSO cannot be told of a shortfall, and must not take the order for met.
            raise RefusalError(422, now.confirmation.shortfall(), "order-refused") from None
        return StoredJson(body, 200, signature_of(signer.sign("confirmation", now.id, body, order)))

    @router.post(
        "/v1/orders",
        dependencies=PEER,
        response_model=Confirmation,
        responses={202: {"model": Pending}},
    )
    async def take_order(
        order: AnyOrder, request: Request, version: CallersVersion, wait_s: OrderWait = None
    ) -> Response:
        """Order a point of an offer. An order outside the offer changes nothing."""
        sent = await as_sent(order, request)
        now = await handler.take_order(with_additions(order, request), sent, version, wait_s)
        return answer(now, sent, version) if now else still_running(order)

    @router.post(
        "/v1/withdrawals",
        dependencies=PEER,
        response_model=Confirmation,
        responses={
            202: {"model": Pending},
            204: {"description": "The order was not applied, and never will be"},
        },
    )
    async def withdraw_order(
        order: AnyOrder, request: Request, version: CallersVersion, wait_s: OrderWait = None
    ) -> Response:
        """Take back an order that went unconfirmed. If it was applied, it is confirmed."""
        sent = await as_sent(order, request)
        now = await handler.withdraw(with_additions(order, request), sent, wait_s)
        return answer(now, sent, version) if now else still_running(order)

    return router
