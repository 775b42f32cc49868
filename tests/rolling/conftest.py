from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import pytest

from tests.services import tiny
from tests.services.processes import Endpoint
from tieline_federation import Federation


@contextmanager
def running(folder, **options):
    """A case's services in this process, with their stores beside its folder."""
    root = folder.parent
    with Federation(folder, state=root, **options) as fed:
        sides = {"tso": fed.tso} | fed.dsos
        points = {
            name: Endpoint("tso" if name == "tso" else "dso", root / name).connect(
                str(http.base_url)
            )
            for name, http in sides.items()
        }
        yield SimpleNamespace(run=fed.run_round, folder=folder, **points)


@pytest.fixture
def case(tmp_path):
    """Twelve hours with one DSO."""
    return tiny.write_long_case(tmp_path / "case", ("north",))


@pytest.fixture
def start():
    with ExitStack() as stack:
        yield lambda folder, **options: stack.enter_context(running(folder, **options))


@pytest.fixture
def site(start, case, monkeypatch):
    monkeypatch.setenv("TIELINE_RETRY_S", "0")
    return start(case)


def read(service, done, part):
    return service.api.request("GET", f"/v1/rounds/{done.id}/{part}").json()


def refusal(reply):
    assert reply.status_code in (404, 422), reply.text
    return reply.json()["detail"]
