"""Starting rounds, and reading their progress and results."""

import asyncio
from typing import Annotated, TypeVar

from fastapi import APIRouter, Header, Response

from tieline.client import (
    Round,
    RoundRequest,
    RoundSummary,
    SecurityAssessment,
    StartingValue,
    Timeline,
)
from tieline.client.resources import Page
from tieline_service.access import OPERATOR, READERS
from tieline_service.problems import found
from tieline_service.replies import Before, Limit, StoredJson, WaitSeconds, page_of_rounds, wait_for
from tieline_service.versions import CallersVersion
from tieline_tso.inputs.snapshot import TsoInputs
from tieline_tso.model import Clearing, Outcome
from tieline_tso.rounds.queue import RoundQueue
from tieline_tso.rounds.timeline import timeline_up_to
from tieline_tso.store import TsoStore

R = TypeVar("R", bound=RoundSummary)
IdempotencyKey = Annotated[
    str | None, Header(max_length=200, description="The same key again gives the same round")
]


def round_routes(rounds: RoundQueue, inputs: TsoInputs, store: TsoStore) -> APIRouter:
    router = APIRouter(tags=["rounds"])

    @router.post("/v1/rounds", dependencies=OPERATOR, status_code=202)
    async def start_round(
        response: Response,
        request: RoundRequest | None = None,
        idempotency_key: IdempotencyKey = None,
    ) -> Round:
        """Start a round, after any that are queued."""
        new = await rounds.start(request or RoundRequest(), idempotency_key or None)
        response.headers["Location"] = f"/v1/rounds/{new.id}"
        return new

    @router.get("/v1/rounds", dependencies=READERS)
    def list_rounds(
        version: CallersVersion, limit: Limit = 20, before: Before = None
    ) -> Page[RoundSummary]:
        """Rounds, newest first."""
        page = page_of_rounds(store, RoundSummary, limit, before)
        page.items = [_readable(one, version) for one in page.items]
        return page

    @router.get("/v1/rounds/{round_id}", dependencies=READERS)
    async def read_round(round_id: str, version: CallersVersion, wait_s: WaitSeconds = 0) -> Round:
        """A round's progress, totals and tie schedules."""
        await wait_for(rounds.jobs.get(round_id), wait_s)
        return _readable(
            found(await asyncio.to_thread(store.round, round_id), "such round"), version
        )

    @router.get(
        "/v1/rounds/{round_id}/starting",
        dependencies=READERS,
        response_model=dict[str, StartingValue],
    )
    def read_starting_values(round_id: str) -> Response:
        """The output from which each generator started, by its row, and where that came from."""
        return StoredJson(store.require(round_id, "starting"))

    @router.get("/v1/rounds/{round_id}/timeline", dependencies=READERS)
    def read_timeline(round_id: str) -> Timeline:
        """The round's plan for the ties, after up to a day of what earlier rounds applied."""
        return timeline_up_to(store, round_id, inputs.outages.standing.values())

    @router.get("/v1/rounds/{round_id}/dispatch", dependencies=READERS, response_model=Clearing)
    def read_dispatch(round_id: str) -> Response:
        """Generation, curtailment, shedding, flows, congested lines and nodal prices."""
        return StoredJson(store.require(round_id, "clearing"))

    @router.get("/v1/rounds/{round_id}/security", dependencies=READERS)
    def read_security(round_id: str) -> SecurityAssessment:
        """The loading after each outage of a branch, with or without N-1 dispatch."""
        clearing = Clearing.model_validate_json(store.require(round_id, "clearing"))
        return found(clearing.security, "assessment of a round of an earlier release")

    @router.get("/v1/rounds/{round_id}/settlement", dependencies=READERS, response_model=Outcome)
    def read_settlement(round_id: str) -> Response:
        """Each operator's costs, and what it pays for tie energy, and gains."""
        return StoredJson(store.require(round_id, "outcome"))

    @router.get("/v1/rounds/{round_id}/independent", dependencies=READERS, response_model=Outcome)
    def read_independent(round_id: str) -> Response:
        """The same figures if each DSO had dispatched alone."""
        return StoredJson(store.require(round_id, "independent"))

    return router


def _readable(done: R, version: int) -> R:
    """A client of the first release refuses a request with a window. `horizon` has it too."""
    if version == 1:
        done.request = done.request.model_copy(update={"start": None, "periods": None})
    return done
