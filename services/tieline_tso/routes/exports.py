"""A round's results as CSV. Periods count from 1 here, as they do in messages for people."""

from collections.abc import Callable, Iterable, Iterator
from enum import StrEnum

from fastapi import APIRouter

from tieline.client import Round
from tieline.protocol import Horizon, Totals
from tieline_service.access import READERS
from tieline_service.exports import Csv, csv_file, period_rows
from tieline_service.problems import found
from tieline_tso.model import Clearing, Outcome
from tieline_tso.store import TsoStore

Row = tuple[object, ...]


class Table(StrEnum):
    SCHEDULES = "schedules"
    PRICES = "prices"
    GENERATION = "generation"
    FLOWS = "flows"
    LOSSES = "losses"
    SECURITY = "security"
    SETTLEMENT = "settlement"


def _schedules(clearing: Clearing, done: Round) -> Iterator[Row]:
    yield (
        "period",
        "start",
        "dso",
        "tie_mw",
        "price_usd_per_mwh",
        "state",
        "held_at",
        "shortfall_mw",
    )
    for dso, tie_mw in clearing.tie_mw.items():
        progress = done.dsos[dso]
        marks = [progress.state] * len(tie_mw), progress.held_at, progress.shortfall_mw
        yield from period_rows(clearing.horizon, [dso], tie_mw, clearing.tie_prices[dso], *marks)


def _prices(clearing: Clearing) -> Iterator[Row]:
    yield "period", "start", "bus", "price_usd_per_mwh", "shed_mw"
    none = [0.0] * clearing.horizon.periods
    for bus, prices in clearing.prices.items():
        yield from period_rows(clearing.horizon, [bus], prices, clearing.shed_mw.get(bus, none))


def _generation(clearing: Clearing) -> Iterator[Row]:
    yield "period", "start", "kind", "id", "bus", "p_mw", "curtailed_mw", "outage"
    horizon = clearing.horizon
    for unit in clearing.units:
        out = _flags(horizon, unit.outage_periods)
        yield from period_rows(horizon, ["thermal", unit.row, unit.bus], unit.p_mw, None, out)
    for plant in clearing.renewables:
        names = ["renewable", plant.id, plant.bus]
        yield from period_rows(horizon, names, plant.p_mw, plant.curtailed_mw, None)


def _flows(clearing: Clearing) -> Iterator[Row]:
    yield "period", "start", "from_bus", "to_bus", "rating_mw", "flow_mw", "congested", "outage"
    for line in clearing.lines:
        marks = (
            _flags(clearing.horizon, periods)
            for periods in (line.congested_periods, line.outage_periods)
        )
        names = [line.from_bus, line.to_bus, line.rating_mw]
        yield from period_rows(clearing.horizon, names, line.flow_mw, *marks)
    for dc in clearing.dc_lines:
        names = [dc.from_bus, dc.to_bus, dc.rating_mw]
        yield from period_rows(clearing.horizon, names, dc.flow_mw, None, None)


def _security(clearing: Clearing) -> Iterator[Row]:
    ends = ("branch", "from_bus", "to_bus", "outage", "outage_from_bus", "outage_to_bus")
    yield "period", "start", *ends, "emergency_rating_mw", "flow_mw", "loading"
    if (security := clearing.security) is None:
        return
    for one in security.contingencies:
        names = [*dict(one.branch).values(), *dict(one.outage).values(), one.emergency_rating_mw]
        for t, mw in zip(one.periods, one.flow_mw, strict=True):
            start = clearing.horizon.span.start_of(t).isoformat()
            yield t + 1, start, *names, mw, round(abs(mw) / one.emergency_rating_mw, 6)
    for outage in security.splitting_outages:
        yield *[None] * 5, *dict(outage).values(), None, None, "splits the grid"


def _losses(clearing: Clearing) -> Iterator[Row]:
    yield "period", "start", "load_mw", "losses_mw"
    yield from period_rows(clearing.horizon, [], clearing.load_mw, clearing.losses_mw)


def _flags(horizon: Horizon, periods: list[int]) -> list[int]:
    return [int(t in periods) for t in range(horizon.periods)]


def _settlement(outcome: Outcome, done: Round) -> Iterator[Row]:
    yield "operator", "payment_usd", *Totals.model_fields, "state", "overload_usd", "gain_usd"
    for operator, payment_usd in outcome.settlement_usd.items():
        reported = outcome.operators.get(operator)
        totals = (getattr(reported, key, None) for key in Totals.model_fields)
        yield (
            operator,
            payment_usd,
            *totals,
            done.dsos[operator].state if operator in done.dsos else None,
            None if operator in done.dsos else outcome.overload_usd,
            outcome.gains.get(operator),
        )


OF_THE_GRID: dict[Table, Callable[[Clearing], Iterable[Row]]] = {
    Table.PRICES: _prices,
    Table.GENERATION: _generation,
    Table.FLOWS: _flows,
    Table.LOSSES: _losses,
    Table.SECURITY: _security,
}


def export_routes(store: TsoStore) -> APIRouter:
    router = APIRouter(tags=["rounds"], dependencies=READERS)

    @router.get("/v1/rounds/{round_id}/{table}.csv", response_class=Csv)
    def export_table(round_id: str, table: Table) -> Csv:
        """One of the round's tables, for a spreadsheet."""
        done = found(store.round(round_id), "such round")
        if table is Table.SETTLEMENT:
            outcome = Outcome.model_validate_json(store.require(round_id, "outcome"))
            return csv_file(table, _settlement(outcome, done))
        clearing = Clearing.model_validate_json(store.require(round_id, "clearing"))
        if table is Table.SCHEDULES:
            return csv_file(table, _schedules(clearing, done))
        header, *rows = OF_THE_GRID[table](clearing)
        held = " ".join(clearing.held)
        return csv_file(table, [(*header, "held_dsos"), *((*row, held) for row in rows)])

    return router
