"""What crossed between the TSO and one DSO, and pictures of its offer."""

import asyncio
from collections.abc import Callable
from functools import lru_cache
from typing import Annotated, TypeVar

from fastapi import APIRouter, Path, Response
from pydantic import BaseModel, Field

from tieline.client import Transcript
from tieline.errors import TielineError
from tieline.protocol import MAX_PERIODS, Call, Confirmation, Offer, Order
from tieline_service.access import READERS
from tieline_service.keys import KeyBook
from tieline_service.problems import RefusalError, found
from tieline_service.replies import StoredJson
from tieline_tso.dso_client.signer import transcript
from tieline_tso.model import Mesh, TieBand, cost_polygon, region_3d, tie_band
from tieline_tso.store import TsoStore

T = TypeVar("T")
Period = Annotated[int, Path(ge=0, lt=MAX_PERIODS, description="Counted from 0")]
MAX_WAITING_PICTURES = 200


class Region(BaseModel):
    """What an offer allows in one period."""

    corners: list[list[float]] = Field(description="[tie_mw, cost_usd], counterclockwise.")


class Pictures:
    """Draws one at a time, so that readers never take more than a core from a round."""

    def __init__(self, store: TsoStore) -> None:
        self._turn, self._waiting = asyncio.Lock(), 0
        self._offer = lru_cache(1)(
            lambda round_id, dso: Offer.read(store.require(round_id, "offer", dso))
        )
        self._drawn = lru_cache(256)(
            lambda draw, round_id, dso, *more: draw(self._offer(round_id, dso), *more)
        )

    async def draw(self, how: Callable[..., T], round_id: str, dso: str, *more: int) -> T:
        if self._waiting >= MAX_WAITING_PICTURES:
            raise RefusalError(429, f"{self._waiting} pictures are queued, which is the limit")
        self._waiting += 1
        try:
            async with self._turn:
                picture: T = await asyncio.to_thread(self._drawn, how, round_id, dso, *more)
                return picture
        except TielineError as error:
            raise RefusalError(422, str(error)) from None
        finally:
            self._waiting -= 1


def offer_routes(store: TsoStore, keys: KeyBook) -> APIRouter:
    router, pictures = APIRouter(tags=["offers"], dependencies=READERS), Pictures(store)

    @router.get("/v1/rounds/{round_id}/calls/{dso}", response_model=Call)
    def read_call(round_id: str, dso: str) -> Response:
        """The call as it was sent."""
        return StoredJson(store.require(round_id, "call", dso))

    @router.get("/v1/rounds/{round_id}/offers/{dso}", response_model=Offer)
    def read_offer(round_id: str, dso: str) -> Response:
        """The offer, byte for byte as it was received."""
        return StoredJson(store.require(round_id, "offer", dso))

    @router.get("/v1/rounds/{round_id}/orders/{dso}", response_model=Order)
    def read_order(round_id: str, dso: str) -> Response:
        """The order as it was sent."""
        return StoredJson(store.require(round_id, "order", dso))

    @router.get("/v1/rounds/{round_id}/confirmations/{dso}", response_model=Confirmation)
    def read_confirmation(round_id: str, dso: str) -> Response:
        """The DSO's confirmation, byte for byte as it was received."""
        return StoredJson(store.require(round_id, "confirmation", dso))

    @router.get("/v1/rounds/{round_id}/transcript")
    def read_transcript(round_id: str, dso: str | None = None) -> Transcript:
        """The messages with their signatures, of all DSOs or of one, for `tieline verify`."""
        return transcript(keys, store, round_id, dso)

    @router.get("/v1/rounds/{round_id}/offers/{dso}/band")
    async def read_band(round_id: str, dso: str) -> TieBand:
        """The least and the most tie power that the offer allows in each period."""
        return await pictures.draw(tie_band, round_id, dso)

    @router.get("/v1/rounds/{round_id}/offers/{dso}/regions/{period}")
    async def read_region(round_id: str, dso: str, period: Period) -> Region:
        """One period of the offer, as tie power against cost."""
        return Region(corners=await pictures.draw(cost_polygon, round_id, dso, period))

    @router.get("/v1/rounds/{round_id}/offers/{dso}/solids/{period}")
    async def read_solid(round_id: str, dso: str, period: Period) -> Mesh:
        """One period in 3-D. Only a projection with a time-coupled device has one."""
        return found(await pictures.draw(region_3d, round_id, dso, period), "3-D view of it")

    return router
