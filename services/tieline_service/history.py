"""Finding what earlier rounds planned for some periods."""

from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from tieline.arrays import Bools
from tieline.grid import Span
from tieline.protocol import Horizon
from tieline_service.store import Store

T = TypeVar("T")
Dated = tuple[str, Span]  # a round's id and its periods

_EPOCH_DAY = 2440587.5
# A time without a UTC offset is filed as if in UTC, so it may be this far from its match.
MARGIN_DAYS = 0.6


def days(span: Span) -> tuple[float, float]:
    """Its start and end as Julian days, by which the store files what is tied to times."""
    start = span.start if span.start.tzinfo else span.start.replace(tzinfo=UTC)
    first = _EPOCH_DAY + (start - datetime(1970, 1, 1, tzinfo=UTC)).total_seconds() / 86400
    return first, first + span.periods * span.step_s / 86400


def rounds_near(store: Store, span: Span, up_to: str | None = None) -> list[Dated]:
    """The rounds that may touch some periods, newest first, and none that came after `up_to`."""
    first, last = days(span)
    rows = store.rows(
        "SELECT id, horizon FROM rounds INDEXED BY rounds_by_end WHERE end_day > ? "
        "AND julianday(json_extract(horizon, '$.start')) < ? "
        "AND serial <= coalesce((SELECT serial FROM rounds WHERE id = ?), serial) "
        "ORDER BY serial DESC",
        first - MARGIN_DAYS,
        last + MARGIN_DAYS,
        up_to,
    )
    return [(round_id, Horizon.model_validate_json(text).span) for round_id, text in rows]


class Found(NamedTuple, Generic[T]):
    """What a round holds, and the periods that it is the first to cover."""

    round_id: str
    span: Span
    held: T
    periods: Bools

    def places(self, onto: Span) -> list[int]:
        """The round's own period at the end of each of those."""
        ends = onto.edges_s(self.span.start)[1:][self.periods]
        return list((np.ceil(ends / self.span.step_s).astype(int) - 1).tolist())


def covering(
    rounds: Iterable[Dated], onto: Span, read: Callable[[str], T | None], missing: Bools
) -> Iterator[Found[T]]:
    """Fill the `missing` periods from each round in turn that `read` finds something in.

    It strikes them off `missing`, and reads no round that has none of them.
    """
    for round_id, span in rounds:
        wanted = missing & span.covers(onto)
        if wanted.any() and (held := read(round_id)) is not None:
            missing &= ~wanted
            yield Found(round_id, span, held, wanted)
