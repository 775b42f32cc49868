"""A request to stop is never lost, and never cuts the clean-up short."""

import subprocess
import sys

import pytest

from tieline_cli import main

SCRIPT = """
import signal, time
from signal import SIGHUP, SIGINT, SIGTERM, raise_signal
from tieline_cli.signals import interrupt_on_termination

class Finalised:
    def __del__(self):
        raise_signal(SIGTERM)

signal.signal(SIGHUP, signal.{on_hangup})
interrupt_on_termination()
try:
    {event}
    print("went on")
except KeyboardInterrupt:
    raise_signal(SIGINT)
    try:
        raise OSError
    except OSError:
        raise_signal(SIGTERM)
    print("cleaned up")
"""


@pytest.mark.parametrize(
    ("on_hangup", "event", "says"),
    [
        ("SIG_DFL", "raise_signal(SIGINT)", "cleaned up"),
        ("SIG_DFL", "raise_signal(SIGTERM)", "cleaned up"),
        ("SIG_DFL", "raise_signal(SIGHUP)", "cleaned up"),
        ("SIG_DFL", "Finalised(); time.sleep(30)", "cleaned up"),
        ("SIG_IGN", "raise_signal(SIGHUP)", "went on"),
    ],
)
def test_a_signal_interrupts_exactly_once(on_hangup, event, says):
    command = [sys.executable, "-c", SCRIPT.format(on_hangup=on_hangup, event=event)]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (result.returncode, result.stdout, result.stderr) == (0, f"{says}\n", "")


@pytest.mark.parametrize(
    ("cause", "raised", "says"),
    [(KeyboardInterrupt(), SystemExit, "130"), (OSError(), ImportError, "initialization")],
)
def test_ctrl_c_while_a_library_loads_gives_no_traceback(monkeypatch, cause, raised, says):
    def load(_):
        try:
            raise cause
        except BaseException as error:
            raise ImportError("initialization failed") from error

    monkeypatch.setattr(main, "import_module", load)
    with pytest.raises(raised, match=says):
        main.main()
