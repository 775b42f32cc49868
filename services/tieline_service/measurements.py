"""The measurements that an operator and its DERs have posted."""

from collections import defaultdict
from contextlib import suppress
from datetime import UTC, datetime

from fastapi import APIRouter

from tieline.client import Reading
from tieline.grid.time.span import seconds_between
from tieline_service.access import OPERATOR, READERS
from tieline_service.starting import Told
from tieline_service.store import DiskError, Store

KEPT = 20  # of each unit
NEAR_MISS = 0.05  # of a unit's range. A reading that is further outside is refused.


def is_near(value: float, least: float, most: float) -> bool:
    """Whether a reading is within a range, or no further outside than a meter's error."""
    error = NEAR_MISS * (most - least) + 1e-6
    return least - error <= value <= most + error


def taken_for(earlier: datetime | None, start: datetime) -> datetime:
    """A reading without a time stands for the earliest start that has asked for it."""
    return earlier if earlier and seconds_between(earlier, start) >= 0 else start


class Measurements:
    def __init__(self, store: Store) -> None:
        self._store = store

    def post(
        self, unit: str, value: float, time: datetime | None, within: tuple[float, float]
    ) -> Reading:
        clipped = min(max(value, within[0]), within[1])
        reading = Reading(unit=unit, value=clipped, time=time, posted_at=datetime.now(UTC))
        if clipped != value:
            reading.note = f"{value:g} is just outside the range, and counts as {clipped:g}"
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

    def by_unit(self, start: datetime | None) -> defaultdict[str, list[Told]]:
        """For something that begins at `start`, which readings without a time then stand for.

        Without a start, such readings are left out until they stand for one.
        """
        told: defaultdict[str, list[Told]] = defaultdict(list)
        changed = []
        for serial, body in self._store.rows("SELECT serial, body FROM measurements"):
            reading = Reading.model_validate_json(body)
            if start and reading.time is None:
                earlier, reading.taken_for = reading.taken_for, taken_for(reading.taken_for, start)
                if reading.taken_for is not earlier:
                    changed.append((reading.model_dump_json(), serial))
            if reading.time or reading.taken_for:
                told[reading.unit].append(("measurement", reading))
        if changed:
            with suppress(DiskError), self._store.transaction() as db:
                db.executemany("UPDATE measurements SET body = ? WHERE serial = ?", changed)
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
