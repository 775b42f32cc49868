import copy
import sys

import pytest

from tests.grid.samples import saved_case
from tieline_cli.main import main


@pytest.fixture
def net(original):
    """A copy of the network that the test's own module builds once."""
    return copy.deepcopy(original)


@pytest.fixture
def tieline(tmp_path, monkeypatch, capsys):
    """Runs the command line in a folder that holds the sample case."""
    monkeypatch.chdir(saved_case(tmp_path))

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["tieline", *arguments])
        with pytest.raises(SystemExit) as end:
            main()
        return end.value.code, *capsys.readouterr()

    return run
