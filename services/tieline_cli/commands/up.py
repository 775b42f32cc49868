"""``tieline up``: a federation, left running."""

import json
import shlex
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Annotated

import typer
from filelock import FileLock, Timeout

from tieline.errors import InputError, TielineError
from tieline_cli.children import fork
from tieline_cli.options import PhysicsOption, SecurityOption
from tieline_cli.signals import interrupt_on_termination
from tieline_federation.bundled import DEFAULT_CASE, resolve_case
from tieline_federation.launcher import Operator, launch
from tieline_federation.provision import sign_in_link
from tieline_service.files import naming_failure, private_folder, write_private
from tieline_service.server import listen

USUAL_PORT = 8000


def command(
    case: Annotated[str, typer.Argument(help="A case's folder, or a bundled case.")] = DEFAULT_CASE,
    state: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For stores, tokens and logs. Default: .tieline/CASE."),
    ] = None,
    port: Annotated[
        int | None,
        typer.Option(
            min=0, max=65535, help="The TSO's port. Default: 8000, or any if it is taken."
        ),
    ] = None,
    physics: PhysicsOption = None,
    n_minus_1: SecurityOption = None,
    dso_ports: Annotated[
        str | None,
        typer.Option(
            metavar="PORTS",
            help="The first DSO's port, from which the rest count up, or one for each with commas "
            "between. Default: any.",
        ),
    ] = None,
) -> None:
    """Start every operator as its own process, and leave them running until Ctrl-C."""
    folder = resolve_case(case)
    state = private_folder(state or Path(".tieline", folder.resolve().name))
    interrupt_on_termination()
    with (
        suppress(KeyboardInterrupt),
        _claim(state) as endpoints,
        launch(
            folder,
            state,
            fork,
            _choose(port),
            _say,
            physics=physics,
            n_minus_1=n_minus_1,
            dso_ports=partial(_dso_ports, dso_ports, port),
        ) as operators,
    ):
        listing = {o.id: {"url": o.url, "token": o.token, "pid": o.process.pid} for o in operators}
        write_private(endpoints, json.dumps(listing, indent=2) + "\n")
        tso, *dsos = operators
        print(f"Dashboard: {sign_in_link(tso.url, tso.token)}")
        for dso in dsos:
            print(f"{dso.id}: {sign_in_link(dso.url, dso.token)}")
        print(f"Addresses and tokens are in {endpoints}. Ctrl-C stops everything.", flush=True)
        _watch(operators)


def _choose(port: int | None) -> list[int]:
    """The ports to try. One that the user named and is taken fails before anything starts."""
    if port is None:
        return [USUAL_PORT, 0]
    listen("127.0.0.1", port, patience_s=3).close()
    return [port]


def _dso_ports(given: str | None, tso_port: int | None, count: int) -> list[int]:
    if given is None:
        return [0] * count
    try:
        ports = [int(text) for text in given.split(",")]
    except ValueError:
        raise InputError(f"--dso-ports: {given!r} is not a port or a list of ports") from None
    if len(ports) == 1:
        ports = list(range(ports[0], ports[0] + count))
    if len(ports) != count:
        raise InputError(f"--dso-ports: it lists {len(ports)} ports for {count} DSOs")
    for port in ports:
        if not 0 < port <= 65535:
            raise InputError(f"--dso-ports: {port} is not from 1 to 65535")
        if port == tso_port or ports.count(port) > 1:
            raise InputError(f"--dso-ports: two operators would share port {port}")
    return [_choose(port)[0] for port in ports]


def _say(text: str) -> None:
    print(text, file=sys.stderr)


@contextmanager
def _claim(state: Path) -> Iterator[Path]:
    """Keep a second federation out of the folder. Its list of endpoints is never a stale one."""
    endpoints = state / "endpoints.json"
    with naming_failure(state / ".lock", "written") as lock_file:
        try:
            claim = FileLock(lock_file).acquire(timeout=1)
        except Timeout:
            raise InputError.at(state, None, "another `tieline up` is using this folder") from None
    with claim:
        endpoints.unlink(missing_ok=True)
        try:
            yield endpoints
        finally:
            endpoints.unlink(missing_ok=True)


def _watch(operators: list[Operator]) -> None:
    """Report each operator that stops. The others go on, as separate companies would."""
    running = list(operators)
    while running:
        time.sleep(0.2)
        for gone in [operator for operator in running if operator.process.poll() is not None]:
            running.remove(gone)
            again = shlex.join([*gone.restart_command, "--port", gone.url.rpartition(":")[2]])
            _say(f"{gone.id} stopped; its log is {gone.log_file}. To start it again:\n  {again}")
    raise TielineError("every operator has stopped")
