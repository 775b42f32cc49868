"""``tieline run``: one round of a federation that is started for it."""

import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from tieline.client import DsoClient, Fault, Round, RoundRequest, ServiceError, TsoClient
from tieline.client.resources import MAX_DEADLINE_S
from tieline.errors import InputError, TielineError
from tieline.protocol import Method, OfferRequest
from tieline_cli.children import fork
from tieline_cli.options import PhysicsOption
from tieline_cli.report import ReportOption, from_service, require_writable, write_report
from tieline_cli.round_display import RoundProgress, print_round
from tieline_cli.signals import interrupt_on_termination
from tieline_federation.bundled import DEFAULT_CASE, resolve_case
from tieline_federation.launcher import Operator, ca_file, launch
from tieline_tso.model import Clearing, Outcome

CAUSED_BY_INPUT = ("infeasible", "horizon", "exact-refused", "input")


def command(
    case: Annotated[str, typer.Argument(help="A case's folder, or a bundled case.")] = DEFAULT_CASE,
    offer: Annotated[OfferRequest, typer.Option(help="The kind of offer to ask for.")] = "auto",
    method: Annotated[Method, typer.Option(help="How the DSOs project.")] = "accelerated",
    physics: PhysicsOption = None,
    deadline: Annotated[
        float, typer.Option(metavar="SECONDS", help="A DSO that is later is held at its fallback.")
    ] = MAX_DEADLINE_S,
    report: ReportOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Start every operator as its own process, run one round over HTTP, and stop them."""
    if not 0 < deadline <= MAX_DEADLINE_S:
        raise InputError(f"--deadline must be above 0 and at most {MAX_DEADLINE_S} seconds")
    if report:
        require_writable(report)
    folder = resolve_case(case)
    request = RoundRequest(offer=offer, method=method, deadline_s=deadline)
    interrupt_on_termination()
    with (
        tempfile.TemporaryDirectory(prefix="tieline-") as state,
        RoundProgress() as progress,
        launch(
            folder, Path(state), say=progress.say, method=method, physics=physics, starter=fork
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
            write_report(report, folder, from_service(tso, now), as_json=as_json)
        _require_complete(now, operators)


def _require_complete(now: Round, operators: list[Operator]) -> None:
    tso, *dsos = operators
    faults = [(dso, fault) for dso in dsos if (fault := _fault_of(dso, now))]
    faults += [(tso, now.error)] if now.error else []
    if faults:
        lines = [f"{operator.id}: {fault.detail}" for operator, fault in faults]
        from_input = any(fault.kind in CAUSED_BY_INPUT for _, fault in faults)
        text = "\n".join([f"the round ended {now.status}", *lines])
        raise InputError(text) if from_input else TielineError(text)


def _fault_of(dso: Operator, now: Round) -> Fault | None:
    """The user runs both sides here, so a cause that the DSO keeps from the TSO is shown too."""
    fault = now.dsos[dso.id].fault if dso.id in now.dsos else None
    if fault and fault.kind in ("input", "failed"):
        with DsoClient(dso.url, dso.token, ca_file=ca_file()) as client, suppress(ServiceError):
            return Fault(kind=fault.kind, detail=client.round(now.id).cause or fault.detail)
    return fault
