"""Two ways to run ``tieline ARGUMENTS`` as a child, with pipes for its input and output.

Loading the libraries and kernels takes a service longer than a round does. A forked child has
them already, and shares their memory with its siblings.
"""

import gc
import os
import signal
import subprocess
import sys
import threading
import traceback
from importlib import import_module
from typing import IO, NoReturn

from tieline_cli.main import main
from tieline_cli.signals import restore_defaults
from tieline_federation.launcher import Child

PRELOADED = ("tieline_cli.commands.serve", "tieline_dso.app", "tieline_tso.app")


def spawn(arguments: list[str], environment: dict[str, str], log: IO[str]) -> Child:
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "tieline_cli", *arguments],
        env=environment,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=log,
        text=True,
    )


def fork(arguments: list[str], environment: dict[str, str], log: IO[str]) -> Child:
    """Spawns where forking is unsafe. Call it only in a process that has run no solver."""
    for module in PRELOADED:
        import_module(module)
    if sys.platform != "linux" or threading.active_count() > 1:
        return spawn(arguments, environment, log)
    return Forked(arguments, environment, log)


class Forked:
    def __init__(self, arguments: list[str], environment: dict[str, str], log: IO[str]) -> None:
        (its_input, our_input), (our_output, its_output) = os.pipe(), os.pipe()
        # A child must never collect the launcher's objects, whose files it has closed.
        gc.freeze()
        self.pid = os.fork()
        if self.pid == 0:
            _become(arguments, environment, (its_input, its_output, log.fileno()))
        os.close(its_input)
        os.close(its_output)
        self.stdin: IO[str] | None = os.fdopen(our_input, "w")
        self.stdout: IO[str] | None = os.fdopen(our_output)
        self._status: int | None = None

    def poll(self) -> int | None:
        if self._status is None:
            ended, status = os.waitpid(self.pid, os.WNOHANG)
            self._status = os.waitstatus_to_exitcode(status) if ended else None
        return self._status

    def send_signal(self, sig: int) -> None:
        if self.poll() is None:
            os.kill(self.pid, sig)

    def kill(self) -> None:
        self.send_signal(signal.SIGKILL)


def _become(arguments: list[str], environment: dict[str, str], files: tuple[int, ...]) -> NoReturn:
    """Run the command as a new process would, and never return into the launcher's code."""
    status = 1
    try:
        restore_defaults()
        for standard, file in enumerate(files):
            os.dup2(file, standard)
        os.closerange(len(files), max(map(int, os.listdir("/proc/self/fd"))) + 1)  # noqa: PTH208
        sys.stdout, sys.stderr = (os.fdopen(standard, "w", buffering=1) for standard in (1, 2))
        os.environ.clear()
        os.environ.update(environment)
        sys.argv = ["tieline", *arguments]
        main()
    except SystemExit as stop:
        status = stop.code if isinstance(stop.code, int) else 1
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(status)
