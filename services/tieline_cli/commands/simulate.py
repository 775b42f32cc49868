"""``tieline simulate``: a long case as rolling rounds."""

import os
import tempfile
from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.text import Text

from tieline.client import DsoClient, RoundRequest, TsoClient
from tieline.client.resources import MAX_DEADLINE_S
from tieline.errors import InputError
from tieline.grid import load_federation
from tieline.protocol import MAX_PERIODS, OfferRequest
from tieline_cli.children import fork
from tieline_cli.faults import require_complete
from tieline_cli.options import (
    DeadlineOption,
    JsonOption,
    PhysicsOption,
    SecurityOption,
    StartOption,
    require_deadline,
)
from tieline_cli.report import ReportOption, require_writable, write_simulation
from tieline_cli.round_display import RoundProgress, ac_warnings, outage_table, plain_table
from tieline_cli.signals import interrupt_on_termination
from tieline_federation.bundled import resolve_case
from tieline_federation.launcher import ca_file, launch
from tieline_federation.simulation import Replay, ReplayStep, Simulation, replay, summarise


def command(
    case: Annotated[str, typer.Argument(help="A case's folder, or a bundled case.")] = "t14d1-week",
    periods: Annotated[
        int | None, typer.Option(min=1, max=MAX_PERIODS, help="Of each round. Default: a day.")
    ] = None,
    every: Annotated[
        int, typer.Option(min=1, max=MAX_PERIODS, help="The periods of each round to apply.")
    ] = 1,
    start: StartOption = None,
    rounds: Annotated[int | None, typer.Option(min=1, help="Stop after so many.")] = None,
    forecast_error: Annotated[
        float, typer.Option(help="The standard deviation at a round's end, such as 0.1 for 10%.")
    ] = 0.0,
    seed: Annotated[int, typer.Option(min=0, help="Of the forecast error.")] = 0,
    offer: Annotated[OfferRequest, typer.Option(help="The kind of offer to ask for.")] = "auto",
    physics: PhysicsOption = None,
    n_minus_1: SecurityOption = None,
    deadline: DeadlineOption = MAX_DEADLINE_S,
    report: ReportOption = None,
    as_json: JsonOption = False,
) -> None:
    """Start every operator, and clear a long case again and again as its time moves on."""
    require_deadline(deadline)
    if not 0 <= forecast_error <= 1:
        raise InputError(f"--forecast-error must be a share from 0 to 1, not {forecast_error:g}")
    if report:
        require_writable(report)
    folder = resolve_case(case)
    federation = load_federation(folder)
    plan = replace(
        Replay.of(federation, start, periods, every), forecast_error=forecast_error, seed=seed
    )
    windows, request = plan.windows(rounds), RoundRequest(offer=offer, deadline_s=deadline)
    # A fallback reaches back no further than the rounds that overlap.
    os.environ.setdefault("TIELINE_KEEP_ROUNDS", str(plan.periods // plan.every + 2))
    interrupt_on_termination()
    with (
        tempfile.TemporaryDirectory(prefix="tieline-") as state,
        RoundProgress() as progress,
        launch(
            folder,
            Path(state),
            say=progress.say,
            physics=physics,
            n_minus_1=n_minus_1,
            starter=fork,
        ) as operators,
        ExitStack() as clients,
    ):
        grid, *feeders = operators
        tso = clients.enter_context(TsoClient(grid.url, grid.token, ca_file=ca_file()))
        dsos = {
            o.id: clients.enter_context(DsoClient(o.url, o.token, ca_file=ca_file()))
            for o in feeders
        }
        steps: list[ReplayStep] = []
        for step in replay(federation, plan, windows, request, tso, dsos):
            time = windows[len(steps)].start.isoformat()
            steps.append(step)
            progress.say(f"Round {len(steps)} of {len(windows)}, from {time}: {step.round.status}")
        progress.stop()
        result = summarise(federation, plan, steps)
        if as_json:
            print(result.model_dump_json())
        else:
            _print(Console(), result)
        if report:
            write_simulation(report, folder, result, as_json=as_json)
        worst_first = sorted(enumerate(result.rounds, 1), key=lambda one: one[1].status != "failed")
        for number, done in worst_first:
            require_complete(done, operators, f"round {number}")


def _print(console: Console, result: Simulation) -> None:
    rows = []
    for name, usd in result.costs_usd.items():
        tie_mw = [mw for mw in result.tie_mw.get(name, ()) if mw is not None]
        held = len(result.held_periods.get(name, ()))
        tie = [f"{sum(tie_mw) * result.period_hours:z,.2f}", str(held)] if tie_mw else ["", ""]
        rows.append((name, f"{usd:z,.2f}", *tie))
    header = ("Operator", "Cost, USD", "Import, MWh", "Held periods")
    for table in (plain_table("Applied", header, rows), outage_table(result.outages)):
        if table.row_count:
            console.print(table, "")
    tally = Counter(done.status for done in result.rounds)
    rounds = ", ".join(f"{count} {status}" for status, count in tally.items())
    held_any = any(result.held_periods.values())
    console.print(
        Text(f"{result.periods} periods from {result.start.isoformat()}. Rounds: {rounds}.")
    )
    console.print(
        f"Total cost  {result.total_cost:,.2f} USD" + held_any * ", without the held DSOs' own",
        highlight=False,
    )
    for line in dict.fromkeys(line for done in result.rounds for line in ac_warnings(done.dsos)):
        console.print(Text(line, "yellow"))
