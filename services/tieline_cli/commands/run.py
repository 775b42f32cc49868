"""``tieline run``: one round of a federation that is started for it."""

import tempfile
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from tieline.client import RoundRequest, TsoClient
from tieline.client.resources import MAX_DEADLINE_S
from tieline.errors import InputError
from tieline.grid import FederationCase
from tieline.grid.problems import quoted, suggestion
from tieline.protocol import Method, OfferRequest
from tieline_cli.children import fork
from tieline_cli.faults import require_complete
from tieline_cli.options import (
    DeadlineOption,
    JsonOption,
    PeriodsOption,
    PhysicsOption,
    SecurityOption,
    StartOption,
    require_deadline,
)
from tieline_cli.report import ReportOption, from_dso, from_service, require_writable, write_report
from tieline_cli.round_display import RoundProgress, print_round
from tieline_cli.signals import interrupt_on_termination
from tieline_cli.tables import require_folder, write_tables
from tieline_federation.bundled import DEFAULT_CASE, resolve_case
from tieline_federation.launcher import ca_file, launch
from tieline_service.files import write_private
from tieline_tso.model import Clearing, Outcome


def command(
    case: Annotated[str, typer.Argument(help="A case's folder, or a bundled case.")] = DEFAULT_CASE,
    offer: Annotated[OfferRequest, typer.Option(help="The kind of offer to ask for.")] = "auto",
    method: Annotated[Method, typer.Option(help="How the DSOs project.")] = "accelerated",
    physics: PhysicsOption = None,
    n_minus_1: SecurityOption = None,
    start: StartOption = None,
    periods: PeriodsOption = None,
    deadline: DeadlineOption = MAX_DEADLINE_S,
    report: ReportOption = None,
    report_dso: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ID", help="Put this DSO's private results in the report. Repeatable."
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write every operator's tables, as CSV, in this folder."),
    ] = None,
    transcript: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the signed messages, for `tieline verify`."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Start every operator as its own process, run one round over HTTP, and stop them."""
    require_deadline(deadline)
    if report:
        require_writable(report)
    if transcript:
        require_writable(transcript, "transcript")
    if report_dso and not report:
        raise InputError("--report-dso needs --report")
    folder = resolve_case(case)
    if out:
        require_folder(out)

    def check(federation: FederationCase) -> None:
        federation.window(start, periods)
        known = [dso.config.id for dso in federation.dsos]
        for dso in set(report_dso or ()) - set(known):
            raise InputError(
                f"--report-dso: the case has no DSO {quoted(dso)}{suggestion(dso, known)}"
            )

    request = RoundRequest(
        offer=offer, method=method, deadline_s=deadline, start=start, periods=periods
    )
    interrupt_on_termination()
    with (
        tempfile.TemporaryDirectory(prefix="tieline-") as state,
        RoundProgress() as progress,
        launch(
            folder,
            Path(state),
            say=progress.say,
            method=method,
            physics=physics,
            n_minus_1=n_minus_1,
            starter=fork,
            check=check,
        ) as operators,
        TsoClient(operators[0].url, operators[0].token, ca_file=ca_file()) as tso,
    ):
        now = tso.start_round(request)
        while now.status == "running":
            progress.show(now)
            now = tso.round(now.id, wait_s=0.25)
        progress.stop()
        if as_json:
            print(now.model_dump_json())
        elif now.status != "failed":
            path = f"/v1/rounds/{now.id}"
            clearing = Clearing.model_validate_json(tso.request("GET", f"{path}/dispatch").content)
            outcome = Outcome.model_validate_json(tso.request("GET", f"{path}/settlement").content)
            print_round(Console(), now, clearing, outcome)
        if report:
            feeders = [
                from_dso(dso, now.id) for dso in operators[1:] if dso.id in (report_dso or ())
            ]
            shown = from_service(tso, now)._replace(feeders=tuple(feeders))
            write_report(report, folder, shown, as_json=as_json)
        if out:
            write_tables(out, now.id, operators)
            typer.echo(f"Tables: {out.absolute()}", err=as_json)
        if transcript:
            write_private(transcript, tso.transcript(now.id).model_dump_json())
        require_complete(now, operators)
