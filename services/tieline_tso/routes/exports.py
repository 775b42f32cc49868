"""A round's results as CSV. Periods count from 1 here, as they do in messages for people."""

from collections.abc import Callable, Iterable, Iterator
from enum import StrEnum

from fastapi import APIRouter

from tieline.protocol import Totals
from tieline_service.access import READERS
from tieline_service.exports import Csv, csv_file, period_rows
from tieline_tso.model import Clearing, Outcome
from tieline_tso.store import TsoStore

Row = tuple[object, ...]


class Table(StrEnum):
    SCHEDULES = "schedules"
    PRICES = "prices"
    GENERATION = "generation"
    FLOWS = "flows"
    SETTLEMENT = "settlement"


def _schedules(clearing: Clearing) -> Iterator[Row]:
    yield "period", "start", "dso", "tie_mw", "price_usd_per_mwh"
    for dso, tie_mw in clearing.tie_mw.items():
        yield from period_rows(clearing.horizon, [dso], tie_mw, clearing.tie_prices[dso])


def _prices(clearing: Clearing) -> Iterator[Row]:
    yield "period", "start", "bus", "price_usd_per_mwh", "shed_mw"
    none = [0.0] * clearing.horizon.periods
    for bus, prices in clearing.prices.items():
        yield from period_rows(clearing.horizon, [bus], prices, clearing.shed_mw.get(bus, none))


def _generation(clearing: Clearing) -> Iterator[Row]:
    yield "period", "start", "kind", "id", "bus", "p_mw", "curtailed_mw"
    for unit in clearing.units:
        yield from period_rows(clearing.horizon, ["thermal", unit.row, unit.bus], unit.p_mw, None)
    for plant in clearing.renewables:
        names = ["renewable", plant.id, plant.bus]
        yield from period_rows(clearing.horizon, names, plant.p_mw, plant.curtailed_mw)


def _flows(clearing: Clearing) -> Iterator[Row]:
    yield "period", "start", "from_bus", "to_bus", "rating_mw", "flow_mw", "congested"
    for line in clearing.lines:
        congested = [int(t in line.congested_periods) for t in range(clearing.horizon.periods)]
        names = [line.from_bus, line.to_bus, line.rating_mw]
        yield from period_rows(clearing.horizon, names, line.flow_mw, congested)


def _settlement(outcome: Outcome) -> Iterator[Row]:
    yield "operator", "payment_usd", *Totals.model_fields
    for operator, payment_usd in outcome.settlement_usd.items():
        own = outcome.operators.get(operator)
        yield operator, payment_usd, *(getattr(own, key, None) for key in Totals.model_fields)


BY_PERIOD: dict[Table, Callable[[Clearing], Iterable[Row]]] = {
    Table.SCHEDULES: _schedules,
    Table.PRICES: _prices,
    Table.GENERATION: _generation,
    Table.FLOWS: _flows,
}


def export_routes(store: TsoStore) -> APIRouter:
    router = APIRouter(tags=["rounds"], dependencies=READERS)

    @router.get("/v1/rounds/{round_id}/{table}.csv", response_class=Csv)
    def export_table(round_id: str, table: Table) -> Csv:
        """One of the round's tables, for a spreadsheet."""
        if table is Table.SETTLEMENT:
            outcome = Outcome.model_validate_json(store.require(round_id, "outcome"))
            return csv_file(table, _settlement(outcome))
        clearing = Clearing.model_validate_json(store.require(round_id, "clearing"))
        return csv_file(table, BY_PERIOD[table](clearing))

    return router
