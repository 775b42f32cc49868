"""``tieline compare``: coordinated against independent dispatch, and the central yardstick."""

from collections.abc import Iterator
from typing import Annotated

import typer
from rich.console import Console
from rich.table import Table
from rich.text import Text
from threadpoolctl import threadpool_limits

from tieline.grid import load_federation
from tieline.protocol import Method, OfferRequest
from tieline_cli.options import (
    JsonOption,
    PeriodsOption,
    PhysicsOption,
    SecurityOption,
    StartOption,
)
from tieline_cli.report import ReportOption, from_comparison, require_writable, write_report
from tieline_cli.round_display import (
    RoundProgress,
    ac_table,
    ac_warnings,
    offers_in_words,
    plain_table,
    security_in_words,
)
from tieline_federation.bundled import DEFAULT_CASE, resolve_case
from tieline_federation.comparison import Comparison, compare


def command(
    case: Annotated[str, typer.Argument(help="A case's folder, or a bundled case.")] = DEFAULT_CASE,
    offer: Annotated[OfferRequest, typer.Option(help="The kind of offer to ask for.")] = "auto",
    method: Annotated[Method, typer.Option(help="How the DSOs project.")] = "accelerated",
    physics: PhysicsOption = None,
    n_minus_1: SecurityOption = None,
    start: StartOption = None,
    periods: PeriodsOption = None,
    report: ReportOption = None,
    as_json: JsonOption = False,
) -> None:
    """Dispatch a case in one round (M1), independently (M2) and as one central LP."""
    if report:
        require_writable(report)
    folder = resolve_case(case)
    federation = (
        load_federation(folder)
        .with_physics(physics)
        .with_n_minus_1(n_minus_1)
        .window(start, periods)
    )
    with RoundProgress() as progress, threadpool_limits(1):
        comparison, m1 = compare(federation, offer=offer, method=method, announce=progress.say)
    if as_json:
        print(comparison.model_dump_json())
    else:
        console = Console()
        console.print(_costs(comparison), "")
        if comparison.dsos:
            console.print(ac_table(comparison.dsos), "")
        if gains := comparison.coordinated.gains:
            rows = ((name, f"{usd:z,.2f}") for name, usd in gains.items())
            console.print(
                plain_table("Against independent dispatch", ("Operator", "Gain, USD"), rows), ""
            )
        for name, text in security_in_words(m1.round):
            console.print(Text(f"{name}: {text}."))
        offers = offers_in_words(comparison.dsos, m1.clearing.horizon.periods)
        for line in (*(f"Offers: {text}." for text in offers), *_findings(comparison)):
            console.print(Text(line))
        for line in (*m1.round.warnings, *ac_warnings(comparison.dsos)):
            console.print(Text(line, "yellow"))
    if report:
        write_report(
            report, folder, from_comparison(comparison, m1, federation.tso), as_json=as_json
        )


def _costs(comparison: Comparison) -> Table:
    """The paper's Table III, with a column for each way to dispatch."""
    ways = {
        "Coordinated (M1)": comparison.coordinated,
        "Independent (M2)": comparison.independent,
        "Central": comparison.central,
    }
    columns = {
        name: {**way.costs_usd(comparison.tso), "Seconds": way.seconds}
        for name, way in ways.items()
        if way
    }
    rows = (
        (item, *(f"{column[item]:z,.2f}" for column in columns.values()))
        for item in columns["Central"]
        if item != "N-1 overload" or (comparison.security and comparison.security.n_minus_1)
    )
    return plain_table("Costs, USD", ("", *columns), rows)


def _findings(comparison: Comparison) -> Iterator[str]:
    m1, m2, central = comparison.coordinated, comparison.independent, comparison.central
    if m2 is None:
        yield "M2 is infeasible: a feeder must export, or the grid cannot serve the imports."
    elif m1.gap_bound is not None:
        saving = m2.total_cost - m1.total_cost
        share = f" ({saving / abs(m2.total_cost):z.1%})" if m2.total_cost else ""
        yield f"Coordination saves {saving:z,.2f} USD{share} against independent dispatch."
    built = {progress.construction or "no" for progress in comparison.dsos.values()}
    kinds = " and ".join(sorted(built)) or "no"
    above = f"With {kinds} offers, M1 is {m1.total_cost - central.total_cost:z,.2f} USD above the"
    if m1.gap_bound is None:
        for dso, progress in comparison.dsos.items():
            if progress.fault:
                yield f"{dso} is short: {progress.fault.detail}."
    elif central.gap_bound is None:
        yield f"{above} central local optimum (local certificate: {m1.gap_bound:,.2f})."
    else:
        yield f"{above} joint optimum (certificate: {m1.gap_bound:,.2f})."
