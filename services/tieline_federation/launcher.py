"""A federation on loopback, with every operator in a process of its own."""

import json
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, NoReturn, Protocol

from tieline.client import Client, ServiceError
from tieline.errors import InputError, TielineError
from tieline.grid import FederationCase, load_federation
from tieline.grid.case.config import PhysicsName
from tieline.polyhedra import Method, warm_up
from tieline_dso.model.warm_up import warm_up_physics
from tieline_federation.provision import provision
from tieline_service.files import naming_failure, private_folder, write_private
from tieline_service.settings import ensure_token, secret_file

START_S = 600
STOP_S = 5
# Each operator has its own value of these, so it must not inherit the user's.
OWN_SETTINGS = (
    "TIELINE_SECRETS_DIR",
    "TIELINE_OPERATOR_TOKEN",
    "TIELINE_VIEWER_TOKEN",
    "TIELINE_PEER_TOKEN",
    "TIELINE_DSO_URLS",
    "TIELINE_DSO_TOKENS",
    "TIELINE_SIGNING_KEY",
    "TIELINE_DSO_KEYS",
    "TIELINE_TSO_KEY",
)


class Child(Protocol):
    """The part of `subprocess.Popen` that the launcher uses."""

    pid: int
    stdin: IO[str] | None
    stdout: IO[str] | None

    def poll(self) -> int | None: ...

    def send_signal(self, sig: int, /) -> None: ...

    def kill(self) -> None: ...


Starter = Callable[[list[str], dict[str, str], IO[str]], Child]


@dataclass
class Operator:
    """One running service. ``url`` is empty until it listens."""

    id: str
    state_dir: Path
    process: Child
    restart_command: list[str]
    url: str = ""

    @property
    def token(self) -> str:
        return ensure_token(self.state_dir / "secrets", "operator_token")

    @property
    def log_file(self) -> Path:
        return self.state_dir / "service.log"

    def await_address(self) -> None:
        assert self.process.stdout
        with self.process.stdout as output:
            self.url = output.readline().strip()
        if not self.url:
            self._explain()

    def await_health(self) -> None:
        with Client(self.url, ca_file=ca_file(), timeout_s=START_S) as client:
            try:
                client.health()
            except ServiceError as error:
                self._explain(error)

    def await_exit(self, give_up: float) -> int | None:
        while (code := self.process.poll()) is None and time.monotonic() < give_up:
            time.sleep(0.01)
        return code

    def _explain(self, seen: ServiceError | None = None) -> NoReturn:
        if (code := self.await_exit(time.monotonic() + STOP_S)) is None:
            raise TielineError(f"{self.id} does not answer: {seen}")
        log = self.log_file.read_text(errors="replace")
        if code == 2:
            raise InputError(f"\n{log}".rpartition("\nerror: ")[2].strip())
        tail = "\n".join(log.splitlines()[-10:])
        raise TielineError(f"{self.id} stopped with status {code} as it started:\n{tail}")


def ca_file() -> str | None:
    """The CA of the services' certificates, if the user has set them up for TLS."""
    return os.environ.get("TIELINE_CA_FILE") or None


def start(
    kind: str,
    operator: str,
    file: Path,
    state: Path,
    port: int,
    starter: Starter,
    flags: Sequence[str] = (),
) -> Operator:
    """Start one operator with its state in ``state/<operator>``. It ends with this process."""
    state_dir = private_folder(state / operator)
    arguments = ["serve", kind, str(file), "--state", str(state_dir), *flags]
    environment = {name: text for name, text in os.environ.items() if name not in OWN_SETTINGS}
    environment |= {"TIELINE_HOST": "127.0.0.1", "TIELINE_EXIT_WITH_STDIN": "1"}
    environment |= dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")
    environment.setdefault("TIELINE_SLOTS_DIR", str(state / ".slots"))
    with naming_failure(state_dir / "service.log", "written") as log_file:
        log = log_file.open("a")
    with log:
        process = starter([*arguments, "--port", str(port)], environment, log)
    return Operator(operator, state_dir, process, ["tieline", *arguments])


def stop(operators: list[Operator]) -> None:
    """Ask all to stop, even frozen ones, and kill any that has not within a few seconds."""
    for operator in operators:
        operator.process.send_signal(signal.SIGTERM)
        if sys.platform != "win32":
            operator.process.send_signal(signal.SIGCONT)
    give_up = time.monotonic() + STOP_S
    for operator in operators:
        if operator.await_exit(give_up) is None:
            operator.process.kill()
            operator.await_exit(time.monotonic() + STOP_S)
        for pipe in filter(None, (operator.process.stdin, operator.process.stdout)):
            pipe.close()


@contextmanager
def launch(
    folder: Path,
    state: Path,
    starter: Starter,
    ports: Sequence[int] = (0,),
    say: Callable[[str], object] = lambda _: None,
    method: Method = "accelerated",
    physics: PhysicsName | None = None,
    n_minus_1: bool | None = None,
    check: Callable[[FederationCase], object] = lambda _: None,
    dso_ports: Callable[[int], Sequence[int]] = lambda count: [0] * count,
) -> Iterator[list[Operator]]:
    """Run a case's operators for the length of the block. The TSO is the first of them.

    Each binds its port itself and reports it, so two federations never race for one. The TSO
    takes the first of ``ports`` that is free, and 0 stands for any. ``dso_ports`` gives those of so
    many DSOs. ``check`` sees the case before anything starts, and may refuse it.
    """
    say("Reading the case")
    federation = load_federation(folder)
    check(federation)
    for case in (federation.tso, *federation.dsos):
        for note in case.all_notes:
            print(f"note: {case.config.id}: {note}", file=sys.stderr)
    folder, state = folder.resolve(), private_folder(state).resolve()
    tso, dsos = federation.tso.config.id, [dso.config.id for dso in federation.dsos]
    own_ports = dso_ports(len(dsos))
    provision(state / tso / "secrets", {dso: state / dso / "secrets" for dso in dsos})
    say("Loading the projection kernels (the first run compiles them)")
    warm_up(method)
    warm_up_physics(federation.with_physics(physics).dsos)
    say(f"Starting {len(dsos) + 1} operators" if dsos else "Starting the TSO")
    operators: list[Operator] = []
    flags = ["--physics", physics] if physics else []
    tso_flags = {True: ["--n-minus-1"], False: ["--no-n-minus-1"], None: []}[n_minus_1]
    try:
        for dso, port in zip(dsos, own_ports, strict=True):
            operators.append(start("dso", dso, folder / f"{dso}.toml", state, port, starter, flags))
        for operator in operators:
            operator.await_address()
        urls = json.dumps({operator.id: operator.url for operator in operators})
        write_private(secret_file(state / tso / "secrets", "dso_urls"), urls)
        for port in ports:
            operators.insert(
                0, start("tso", tso, folder / "tso.toml", state, port, starter, tso_flags)
            )
            try:
                operators[0].await_address()
                break
            except InputError:
                if port == ports[-1]:
                    raise
                stop([operators.pop(0)])
        for operator in operators:
            operator.await_health()
        yield operators
    finally:
        stop(operators)
