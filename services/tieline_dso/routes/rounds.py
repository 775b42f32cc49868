"""What a DSO's own staff read about its feeder and its rounds."""

from contextlib import suppress

from fastapi import APIRouter, Response

from tieline.client import DsoRound, Feeder, Setpoints
from tieline.client.resources import Page
from tieline.protocol import VersionError
from tieline_dso.inputs import Inputs
from tieline_dso.model import Delivery
from tieline_dso.routes.versions import CallersVersion
from tieline_dso.setpoints import stored_setpoints
from tieline_dso.store import DsoStore
from tieline_service.access import READERS
from tieline_service.exports import Csv, csv_file, period_rows
from tieline_service.problems import found
from tieline_service.replies import Before, Limit, StoredJson, page_of_rounds

COLUMNS = [key for key in Setpoints.model_fields if key.endswith(("_mw", "_mvar", "_mwh"))]


def round_routes(inputs: Inputs, store: DsoStore) -> APIRouter:
    router = APIRouter(tags=["rounds"], dependencies=READERS)

    @router.get("/v1/feeder")
    def read_feeder() -> Feeder:
        """The DSO's id, horizon and size."""
        return inputs.view()

    @router.get("/v1/rounds")
    def list_rounds(
        version: CallersVersion, limit: Limit = 20, before: Before = None
    ) -> Page[DsoRound]:
        """Rounds, newest first."""
        page = page_of_rounds(store, DsoRound, limit, before)
        page.items = [_readable(now, version) for now in page.items]
        return page

    @router.get("/v1/rounds/{round_id}")
    def read_round(round_id: str, version: CallersVersion) -> DsoRound:
        """The call, order and confirmation. With the offer, they are all that crossed."""
        return _readable(found(store.round(round_id), "such round"), version)

    @router.get("/v1/rounds/{round_id}/delivery", response_model=Delivery)
    def read_delivery(round_id: str) -> Response:
        """The feeder's own dispatch, with its voltages and the AC check's warnings."""
        return StoredJson(found(store.record(round_id, "delivery"), "confirmed order"))

    @router.get("/v1/rounds/{round_id}/setpoints")
    def list_setpoints(round_id: str) -> list[Setpoints]:
        """The setpoints of every DER that took part."""
        return list(stored_setpoints(store, found(store.round(round_id), "such round")).values())

    @router.get("/v1/rounds/{round_id}/setpoints.csv", response_class=Csv)
    def export_setpoints(round_id: str) -> Csv:
        """One row for each DER and period."""
        rows: list[tuple[object, ...]] = [("period", "start", "der", *COLUMNS)]
        for one in list_setpoints(round_id):
            rows += period_rows(one.horizon, [one.der], *(getattr(one, key) for key in COLUMNS))
        return csv_file("setpoints", rows)

    return router


def _readable(now: DsoRound, version: int) -> DsoRound:
    """The round with its messages in a version that the caller's client reads, if they have one."""
    with suppress(VersionError):
        now.call = now.call.for_version(version)
        now.order = now.order and now.order.for_version(version)
        now.confirmation = now.confirmation and now.confirmation.for_version(version)
    return now
