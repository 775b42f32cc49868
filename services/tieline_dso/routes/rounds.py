"""What a DSO's own staff read about its rounds."""

from collections.abc import Sequence
from contextlib import suppress

from fastapi import APIRouter, Response

from tieline.client import DsoRound, Setpoints, StartingValue, Transcript
from tieline.client.resources import Page
from tieline.protocol import Horizon, VersionError
from tieline_dso.model import Delivery
from tieline_dso.rounds.fallback import InForce
from tieline_dso.rounds.plans import is_decided
from tieline_dso.rounds.signer import OfferSigner
from tieline_dso.store import DsoStore
from tieline_service.access import READERS
from tieline_service.exports import Csv, csv_file, period_rows
from tieline_service.problems import found
from tieline_service.replies import Before, Limit, StoredJson, page_of_rounds
from tieline_service.versions import CallersVersion

COLUMNS = ("p_mw", "q_mvar", "curtailed_mw", "charge_mw", "discharge_mw", "energy_mwh")
RARE_COLUMNS = ("unmet_mwh", "voltage_pu", "steps")  # They come last, and only if they are used.


def round_routes(store: DsoStore, signer: OfferSigner, in_force: InForce) -> APIRouter:
    router = APIRouter(tags=["rounds"], dependencies=READERS)

    @router.get("/v1/rounds")
    def list_rounds(
        version: CallersVersion, limit: Limit = 20, before: Before = None
    ) -> Page[DsoRound]:
        """Rounds, newest first."""
        page = page_of_rounds(store, DsoRound, limit, before)
        page.items = [_readable(store, now, version) for now in page.items]
        return page

    @router.get("/v1/rounds/{round_id}")
    def read_round(round_id: str, version: CallersVersion) -> DsoRound:
        """The call, order and confirmation. With the offer, they are all that crossed."""
        return _readable(store, found(store.round(round_id), "such round"), version)

    @router.get("/v1/rounds/{round_id}/transcript")
    def read_transcript(round_id: str) -> Transcript:
        """The offer, order and confirmation with their signatures, for `tieline verify`."""
        return signer.transcript(found(store.round(round_id), "such round"))

    @router.get("/v1/rounds/{round_id}/starting", response_model=dict[str, StartingValue])
    def read_starting_values(round_id: str) -> Response:
        """The output or charge from which each DER started, and where that came from."""
        return StoredJson(found(store.record(round_id, "starting"), "record of that round's start"))

    @router.get("/v1/rounds/{round_id}/delivery", response_model=Delivery)
    def read_delivery(round_id: str) -> Response:
        """The feeder's own dispatch, with its voltages and the AC check's warnings."""
        return StoredJson(found(store.record(round_id, "delivery"), "confirmed order"))

    @router.get("/v1/rounds/{round_id}/setpoints")
    def list_setpoints(round_id: str) -> list[Setpoints]:
        """The setpoints of every DER that took part, by the fallback rule if no order came."""
        return in_force.of_round(found(store.round(round_id), "such round"), [])

    @router.get("/v1/rounds/{round_id}/setpoints.csv", response_class=Csv)
    def export_setpoints(round_id: str) -> Csv:
        """One row for each DER and period."""
        every = list_setpoints(round_id)
        rare = [key for key in RARE_COLUMNS if any(getattr(one, key) for one in every)]
        rows: list[tuple[object, ...]] = [("period", "start", "der", *COLUMNS, "held_at", *rare)]
        for one in every:
            series = (getattr(one, key) for key in (*COLUMNS, "basis", *rare))
            rows += period_rows(one.horizon, [one.der], *series)
        return csv_file("setpoints", rows)

    @router.get("/v1/rounds/{round_id}/voltages.csv", response_class=Csv)
    def export_voltages(round_id: str) -> Csv:
        """One row for each bus, or each of its phases, and period, from the AC power flow."""
        now = found(store.round(round_id), "such round")
        stored = found(store.record(round_id, "delivery"), "confirmed order")
        return csv_file(
            "voltages", voltage_rows(Delivery.model_validate_json(stored), now.call.horizon)
        )

    return router


def voltage_rows(delivery: Delivery, horizon: Horizon) -> list[tuple[object, ...]]:
    """`phase` is empty on a balanced feeder, and such as `1-2` between two phases."""
    places: list[tuple[object, str]] = [(bus, "") for bus in delivery.buses]
    by_period: list[Sequence[object]] = [
        pu or [None] * len(places) for pu in delivery.ac.voltage_pu
    ]
    if phases := delivery.phases:
        named = (node.split(".") for node in phases.nodes)
        places, by_period = [(bus, "-".join(nodes)) for bus, *nodes in named], [*phases.voltage_pu]
    rows: list[tuple[object, ...]] = [("period", "start", "bus", "phase", "voltage_pu")]
    for place, pu in zip(places, zip(*by_period, strict=True), strict=True):
        rows += period_rows(horizon, place, pu)
    return rows


def _readable(store: DsoStore, now: DsoRound, version: int) -> DsoRound:
    """The round with its messages in a version that the caller's client reads, if they have one."""
    now.held = now.state != "confirmed" and is_decided(store, now)
    with suppress(VersionError):
        now.call = now.call.for_version(version)
        now.order = now.order and now.order.for_version(version)
        now.confirmation = now.confirmation and now.confirmation.for_version(version)
    return now
