"""The measurements that an operator and its DERs have posted."""

from collections import defaultdict
from datetime import UTC, datetime

from fastapi import APIRouter

from tieline.client import Reading
from tieline_service.access import OPERATOR, READERS
from tieline_service.starting import Told
from tieline_service.store import Store

KEPT = 20  # of each unit


class Measurements:
    def __init__(self, store: Store) -> None:
        self._store = store

    def post(self, unit: str, value: float, time: datetime | None) -> Reading:
        reading = Reading(unit=unit, value=value, time=time, posted_at=datetime.now(UTC))
        with self._store.transaction() as db:
            db.execute(
                "INSERT INTO measurements VALUES (NULL, ?, ?)", (unit, reading.model_dump_json())
            )
            db.execute(
                "DELETE FROM measurements WHERE serial IN (SELECT serial FROM measurements "
                "WHERE unit = ? ORDER BY serial DESC LIMIT -1 OFFSET ?)",
                (unit, KEPT),
            )
        return reading

    def all(self) -> list[Reading]:
        rows = self._store.rows("SELECT body FROM measurements ORDER BY serial DESC")
        return [Reading.model_validate_json(body) for (body,) in rows]

    def by_unit(self) -> defaultdict[str, list[Told]]:
        told: defaultdict[str, list[Told]] = defaultdict(list)
        for reading in self.all():
            told[reading.unit].append(("measurement", reading))
        return told

    def clear(self) -> None:
        self._store.write("DELETE FROM measurements")


def measurement_routes(measurements: Measurements) -> APIRouter:
    router = APIRouter(tags=["measurements"])

    @router.get("/v1/measurements", dependencies=READERS)
    def list_measurements() -> list[Reading]:
        """The last 20 of each unit, newest first."""
        return measurements.all()

    @router.delete("/v1/measurements", dependencies=OPERATOR, status_code=204)
    def clear_measurements() -> None:
        """Forget every measurement."""
        measurements.clear()

    return router
