"""A round on the terminal. Names are always plain text, never markup."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Self

from rich import box
from rich.console import Console
from rich.live import Live
from rich.spinner import Spinner
from rich.table import Column, Table
from rich.text import Text

from tieline.client import DsoProgress, Outage, Round
from tieline.grid.problems import listed
from tieline_tso.model import Clearing, Outcome

SHOWN_LINES = 10
STYLES = {"complete": "bold green", "degraded": "bold yellow"}


class RoundProgress:
    """On standard error: a live line on a terminal, and otherwise a line for each change.

    It starts no thread, so that the launcher may still fork.
    """

    def __init__(self) -> None:
        self._console, self._said = Console(stderr=True, highlight=False), ""
        self._spinner = Spinner("dots")
        self._live = Live(self._spinner, console=self._console, auto_refresh=False, transient=True)

    def __enter__(self) -> Self:
        if self._console.is_terminal:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def stop(self) -> None:
        self._live.stop()

    def say(self, text: str) -> None:
        if self._live.is_started:
            self._spinner.update(text=Text(text))
            self._live.refresh()
        elif text != self._said:
            self._console.print(Text(text))
        self._said = text

    def show(self, now: Round) -> None:
        states, dsos = Counter(dso.state for dso in now.dsos.values()), len(now.dsos)
        doing = {
            "calling": f"Projecting: {states['offered']} of {dsos} offers",
            "clearing": "Clearing the offers",
            "ordering": f"Ordering: {states['confirmed']} of {dsos} confirmed",
        }.get(now.phase, "Calling the DSOs")
        self.say(doing + (f", {states['held']} held" if states["held"] else ""))


def print_round(console: Console, now: Round, clearing: Clearing, outcome: Outcome) -> None:
    tables = (
        _ties(now, clearing),
        ac_table(now.dsos),
        _costs(outcome),
        _congestion(clearing),
        _contingencies(clearing),
        outage_table(clearing.outages),
    )
    for table in (table for table in tables if table.row_count):
        console.print(table, "")
    warnings = [*now.warnings, *ac_warnings(now.dsos)]
    style = STYLES["degraded" if warnings else now.status]
    console.print(Text(f"Round {now.status} in {now.seconds:.2f} s", style))
    summary = Table.grid(padding=(0, 2))
    for name, text in _headlines(now, clearing):
        summary.add_row(name, Text(text))
    console.print(summary)
    for line in warnings:
        console.print(Text(line, "yellow"))


def ac_table(dsos: Mapping[str, DsoProgress]) -> Table:
    """What each DSO's setpoints do under AC flow. A question mark is what it has not told."""
    rows = (
        (
            name,
            dso.physics or "?",
            {True: "broken", False: "kept", None: "?"}[dso.limit_broken],
            "?" if dso.tie_error_mw is None else f"{dso.tie_error_mw:.3f}",
        )
        for name, dso in dsos.items()
    )
    return plain_table("Under AC flow", ("DSO", "Physics", "Limits", "Tie error, MW"), rows, 3)


def ac_warnings(dsos: Mapping[str, DsoProgress]) -> Iterable[str]:
    untrue = [dso for dso in dsos.values() if dso.physics == "linear" and not dso.holds_under_ac]
    if untrue:
        yield (
            f"Under AC flow, {len(untrue)} of {len(dsos)} DSOs would miss the order or break a "
            "limit. Use --physics ac for orders that hold."
        )


def offers_in_words(dsos: Mapping[str, DsoProgress], periods: int) -> Iterable[str]:
    """For each construction and reason, how many offers have it."""
    ways = Counter((dso.offer_kind, dso.offer_reason) for dso in dsos.values() if dso.offer_kind)
    for (kind, reason), count in ways.items():
        made = f"{count * periods:,} regions projected" if kind == "exact" else f"{count} interface"
        yield made + (f" ({reason})" if reason else "")


def security_in_words(now: Round) -> Iterable[tuple[str, str]]:
    """Headline figures on outages and losses, each with its name."""
    if (security := now.security) and (worst := security.worst):
        yield (
            "After an outage",
            f"{worst.branch} carries up to {worst.loading:.0%} of its emergency rating, when "
            f"{worst.outage} is lost in period {worst.period + 1}"
            + "; --n-minus-1 prevents that"
            * (worst.loading > 1 and not security.n_minus_1),
        )
    if security and security.n_minus_1:
        yield (
            "N-1 overload",
            f"{security.overload_mwh:,.3f} MWh, at {security.overload_usd:,.2f} USD",
        )
        if rows := [outage.row for outage in security.splitting_outages]:
            yield "Not secured", f"the loss of branch {listed(rows)} would split the grid"
    if now.losses_mwh is not None:
        yield "Grid losses", f"{now.losses_mwh:,.2f} MWh"


def _headlines(now: Round, clearing: Clearing) -> Iterable[tuple[str, str]]:
    held = any(dso.state == "held" for dso in now.dsos.values())
    yield "Total cost", f"{now.total_cost:,.2f} USD" + held * ", without the held DSOs' own"
    if now.gap_bound is not None:
        if any(dso.physics == "ac" for dso in now.dsos.values()):
            yield "Certificate", f"{now.gap_bound:,.2f} USD above the best that the DSOs can find"
        else:
            yield "Certificate", f"at most {now.gap_bound:,.2f} USD above the joint optimum"
    if now.saving is not None and now.independent_cost:
        share = now.saving / abs(now.independent_cost)
        yield "Saving", f"{now.saving:,.2f} USD ({share:.1%}) against independent dispatch"
    for text in offers_in_words(now.dsos, clearing.horizon.periods):
        yield "Offers", text
    yield from security_in_words(now)
    yield "Curtailed", f"{now.curtailed_mwh:,.2f} MWh"
    yield "Shed", f"{now.shed_mwh:,.2f} MWh"
    prices = [price for series in clearing.prices.values() for price in series]
    yield "Nodal prices", f"{_span(prices)} USD/MWh"


def _ties(now: Round, clearing: Clearing) -> Table:
    rows = (
        (
            name,
            f"held: {', '.join(dict.fromkeys(dso.held_at))}" if dso.held_at else dso.state,
            f"{dso.construction}, {dso.dimensions}-D" if dso.construction else "",
            f"{dso.facets:,}" if dso.facets else "",
            _span(now.tie_mw[name]),
            _span(clearing.tie_prices[name]),
        )
        for name, dso in now.dsos.items()
    )
    header = ("DSO", "State", "Offer", "Facets", "Import, MW", "USD/MWh")
    return plain_table("Ties", header, rows, names=3)


def _costs(outcome: Outcome) -> Table:
    kinds = ("generation", "curtailment", "shedding", "cycling")
    rows: list[tuple[str, ...]] = []
    for name, payment_usd in outcome.settlement_usd.items():
        totals = outcome.operators.get(name)
        costs = (f"{getattr(totals, f'{kind}_usd'):z,.2f}" if totals else "?" for kind in kinds)
        rows.append((name + " (held)" * (name in outcome.held), *costs, f"{payment_usd:z,.2f}"))
    header = ["Operator", *map(str.capitalize, kinds), "Pays for ties"]
    if outcome.gains:
        header.append("Gain")
        rows = [
            (*row, f"{outcome.gains[name]:z,.2f}")
            for row, name in zip(rows, outcome.settlement_usd, strict=True)
        ]
    return plain_table("Costs, USD", header, rows)


def _congestion(clearing: Clearing) -> Table:
    lines = sorted(clearing.congested, key=lambda line: -len(line.congested_periods))
    rows = (
        (
            f"{line.from_bus} to {line.to_bus}",
            _span(line.flow_mw),
            f"{line.rating_mw:,.0f}" if line.rating_mw else "",
            f"{len(line.congested_periods)} of {clearing.horizon.periods}",
        )
        for line in lines[:SHOWN_LINES]
    )
    more = f", the first {SHOWN_LINES} of {len(lines)}" if len(lines) > SHOWN_LINES else ""
    return plain_table(
        f"Congested lines{more}", ("Buses", "Flow, MW", "Rating, MW", "Periods"), rows
    )


def _contingencies(clearing: Clearing) -> Table:
    """Those that bind. Without N-1, the headline figures name the worst."""
    found = (
        clearing.security.contingencies if clearing.security and clearing.security.n_minus_1 else []
    )
    rows = (
        (
            *(f"{one.row}: {one.from_bus} to {one.to_bus}" for one in (own.branch, own.outage)),
            f"{own.emergency_rating_mw:,.0f}",
            f"{own.loading:.1%}",
            f"{len(own.periods)} of {clearing.horizon.periods}",
        )
        for own in found[:SHOWN_LINES]
    )
    more = f", the first {SHOWN_LINES} of {len(found)}" if len(found) > SHOWN_LINES else ""
    header = ("Branch", "After losing", "Emergency rating, MW", "Loading", "Periods")
    return plain_table(f"Binding contingencies{more}", header, rows, names=2)


def outage_table(outages: Iterable[Outage]) -> Table:
    rows = (
        (
            f"generator {outage.generator}" if outage.generator else f"branch {outage.branch}",
            outage.start.isoformat(),
            outage.end.isoformat(),
            f"{outage.limit_mw:,.2f}" if outage.limit_mw else "out",
        )
        for outage in outages
    )
    return plain_table("Outages", ("Row", "From", "Until", "Limit, MW"), rows, names=3)


def _span(values: Sequence[float]) -> str:
    return f"{min(values):z,.2f} to {max(values):z,.2f}"


def plain_table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[str]], names: int = 1
) -> Table:
    columns = (
        Column(text, justify="left" if k < names else "right", overflow="fold")
        for k, text in enumerate(header)
    )
    table = Table(
        *columns,
        title=title,
        title_justify="left",
        title_style="bold",
        box=box.SIMPLE_HEAD,
        show_edge=False,
        pad_edge=False,
        collapse_padding=True,
    )
    for row in rows:
        table.add_row(*map(Text, row))
    return table
