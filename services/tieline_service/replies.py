"""Shapes of reply that both services use: pages, stored JSON and long polls."""

import asyncio
import gzip
import re
from typing import Annotated, TypeVar

from fastapi import Query, Request, Response
from pydantic import BaseModel

from tieline.client.resources import Page
from tieline.grid.time.span import MAX_PERIODS, Moment
from tieline.protocol.signatures import SIGNATURE_HEADER, Signed
from tieline_service.store import Store

M = TypeVar("M", bound=BaseModel)
LAST = 2**53
_GZIP_LEVEL = 4  # The next one takes longer than it saves.
_GZIP = re.compile(
    r"(?:^|,)\s*gzip\s*(?:;\s*q=(?!0\.?0*\s*(?:,|$))[\d.]+\s*)?(?:,|$)", re.IGNORECASE
)
Limit = Annotated[int, Query(ge=1, le=200, description="The most items on the page")]
Before = Annotated[
    int | None, Query(ge=0, le=LAST, description="The `next` of the page before this one")
]
Start = Annotated[Moment | None, Query(description="By default, that of the present horizon")]
Periods = Annotated[
    int | None, Query(ge=1, le=MAX_PERIODS, description="By default, as in a round")
]
WaitSeconds = Annotated[
    float, Query(ge=0, le=60, description="Hold the reply this long while the job is running")
]


def page_of_rounds(store: Store, model: type[M], limit: int, before: int | None) -> Page[M]:
    """Pages are cut by serial number, so a new round never shifts a later page."""
    query = "SELECT serial, body FROM rounds WHERE serial < ? ORDER BY serial DESC LIMIT ?"
    rows = store.rows(query, LAST if before is None else before, limit + 1)
    items = [model.model_validate_json(body) for _, body in rows[:limit]]
    return Page(items=items, next=rows[limit - 1][0] if len(rows) > limit else None)


async def wait_for(job: asyncio.Future[None] | None, seconds: float) -> None:
    """Return when the job ends or the time is up, and leave the job running."""
    if job is not None and seconds > 0:
        await asyncio.wait([job], timeout=seconds)


class StoredJson(Response):
    """JSON as it was stored, sent without being parsed again."""

    media_type = "application/json"


def takes_gzip(request: Request) -> bool:
    """Whether the caller lists gzip, with a weight above zero."""
    return bool(_GZIP.search(request.headers.get("accept-encoding", "")))


def signature_of(message: Signed) -> dict[str, str]:
    return {SIGNATURE_HEADER: message.signature} if message.signature else {}


def compressed(message: Signed, request: Request) -> Response:
    """Stored JSON, compressed for a caller that takes that. Call it off the event loop."""
    body, headers = message.body, {"Vary": "Accept-Encoding", **signature_of(message)}
    if takes_gzip(request):
        body, headers["Content-Encoding"] = gzip.compress(body, _GZIP_LEVEL, mtime=0), "gzip"
    return StoredJson(body, headers=headers)
