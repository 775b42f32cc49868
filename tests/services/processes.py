"""Real service processes for the tests."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx
from prometheus_client.parser import text_string_to_metric_families

from tests.services.forking import Forked
from tieline.client import DsoClient, TsoClient

TIELINE = [sys.executable, "-m", "tieline_cli"]
PATIENCE_S = 200


def environment(**settings):
    own = {name: text for name, text in os.environ.items() if not name.startswith("TIELINE_")}
    return own | {f"TIELINE_{name.upper()}": str(value) for name, value in settings.items()}


def spawned(arguments, env, stderr, cwd=None):
    """As `Forked`, but in a new interpreter."""
    command, pipe = [*TIELINE, *map(str, arguments)], subprocess.PIPE
    return subprocess.Popen(
        command, env=env, cwd=cwd, stdin=pipe, stdout=pipe, stderr=stderr, text=True
    )


def tieline(*arguments, cwd=None, **settings):
    with tempfile.TemporaryFile("w+") as errors:
        with Forked(arguments, environment(**settings), errors, cwd) as process:
            try:
                printed, status = process.stdout.read(), process.wait()
            finally:
                process.kill()
        errors.seek(0)
        return subprocess.CompletedProcess(arguments, status, printed, errors.read())


def until(condition):
    """The condition's first true value."""
    give_up = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < give_up, "the condition never held"
        time.sleep(0.02)
    return value


class Endpoint:
    """A service that is running, with its tokens in `state`."""

    def __init__(self, side: str, state: Path, verify=False):
        self.side, self.state, self.verify = side, state, verify

    def connect(self, url, ca_file=None):
        self.url = url
        self.http = self.session(self.token("operator"))
        kind = TsoClient if self.side == "tso" else DsoClient
        self.api = kind(url, self.token("operator"), ca_file=ca_file)
        return self

    def ready(self):
        assert self.http.get("/healthz").status_code == 200
        return self

    def session(self, token):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        return httpx.Client(
            base_url=self.url,
            headers=headers,
            timeout=PATIENCE_S,
            trust_env=False,
            verify=self.verify,
        )

    def token(self, role):
        return (self.state / "secrets" / f"tieline_{role}_token").read_text()

    def metric(self, name, **labels):
        families = text_string_to_metric_families(self.http.get("/metrics").text)
        samples = (sample for family in families for sample in family.samples)
        return sum(
            s.value for s in samples if s.name == name and labels.items() <= s.labels.items()
        )


class Service(Endpoint):
    """One `tieline serve`. It takes a new port at each start, and ends with the test run."""

    def __init__(
        self, side: str, file: Path, state: Path, verify=False, variables=None, cwd=None, **settings
    ):
        super().__init__(side, state, verify)
        self.file, self.settings, self.variables, self.cwd = file, settings, variables or {}, cwd
        state.mkdir(parents=True, exist_ok=True)
        self.start()

    def start(self):
        settings = {"state_dir": self.state, "port": 0, "exit_with_stdin": 1, **self.settings}
        with (self.state / "log").open("a") as log:
            start, env = spawned if self.variables else Forked, environment(**settings)
            self.process = start(
                ["serve", self.side, self.file], env | self.variables, log, self.cwd
            )
        url = self.process.stdout.readline().strip()
        assert url, self.log
        self.connect(url, self.settings.get("ca_file"))

    def kill(self):
        with self.process:
            self.process.kill()

    def restart(self):
        """`kill -9`, and start again on the same store."""
        self.kill()
        self.start()
        self.ready()

    @property
    def log(self):
        return (self.state / "log").read_text()

    @property
    def events(self):
        return [json.loads(line) for line in self.log.splitlines()]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
