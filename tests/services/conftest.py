from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.services import tiny
from tests.services.processes import Endpoint, Service
from tests.services.relay import Relay
from tieline.client import Bid, DsoRegistration, Round
from tieline_dso.workers.slots import Slots
from tieline_federation import Federation

MAX_OFFER_BYTES = 20 * 2**20
SETTINGS = {
    "workers": 1,
    "retry_s": 0.6,
    "max_offer_bytes": MAX_OFFER_BYTES,
}


@dataclass
class Site:
    """The tiny federation, with a relay in front of each DSO."""

    folder: Path
    tso: Endpoint
    dsos: dict[str, Endpoint]
    relays: dict[str, Relay]
    baseline: Round | None = None

    @property
    def north(self):
        return self.dsos["north"]

    @property
    def south(self):
        return self.dsos["south"]

    def connect(self, dso, url=None, token=None):
        registration = DsoRegistration(
            bus=3 - tiny.DSOS.index(dso),
            import_mw=5,
            export_mw=5,
            fallback_mw=1.5,
            url=url or self.relays[dso].url,
            token=token or self.dsos[dso].token("peer"),
        )
        self.tso.api.put_dso(dso, registration)

    @contextmanager
    def cores_taken(self):
        """No DSO can project or deliver during the block."""
        slots = Slots(self.folder.parent / ".slots", 1)
        with slots.hold():
            yield

    def reset(self):
        for relay in self.relays.values():
            relay.reset()
        self.tso.api.reset_forecasts()
        for name, dso in self.dsos.items():
            self.connect(name)
            dso.api.reset_forecasts()
            for der in dso.api.ders():
                if der.status != "standing":
                    dso.api.submit_bid(der.id, Bid())


def opened(stack, folder, tso, dsos):
    """The site, with its relays in place and a first round done."""
    relays = {
        name: stack.enter_context(closing(Relay(lambda dso=dso: dso.url)))
        for name, dso in dsos.items()
    }
    site = Site(folder, tso, dsos, relays)
    for service in (*dsos.values(), tso):
        service.ready()
    site.reset()
    site.baseline = tso.api.run_round()
    assert site.baseline.status == "complete"
    return site


def in_process(stack, root, signed=False):
    folder = tiny.write_case(root / "case")
    with pytest.MonkeyPatch.context() as patch:
        for name, value in SETTINGS.items():
            patch.setenv(f"TIELINE_{name.upper()}", str(value))
        fed = stack.enter_context(Federation(folder, state=root, signed=signed))
    tso = Endpoint("tso", root / "tso").connect(str(fed.tso.base_url))
    dsos = {
        name: Endpoint("dso", root / name).connect(str(http.base_url))
        for name, http in fed.dsos.items()
    }
    return opened(stack, folder, tso, dsos)


@pytest.fixture(scope="session")
def running_site(tmp_path_factory):
    with ExitStack() as stack:
        yield in_process(stack, tmp_path_factory.mktemp("site"))


@pytest.fixture(scope="session")
def running_processes(tmp_path_factory):
    root = tmp_path_factory.mktemp("site")
    folder, settings = tiny.write_case(root / "case"), SETTINGS | {"slots_dir": root / ".slots"}
    with ExitStack() as stack:

        def started(side, name, **own):
            service = Service(side, folder / f"{name}.toml", root / name, **settings, **own)
            return stack.enter_context(service)

        dsos = {name: started("dso", name) for name in tiny.DSOS}
        tso = started("tso", "tso", cors_origins="https://control.example")
        yield opened(stack, folder, tso, dsos)


@pytest.fixture
def site(running_site):
    """In this process. Shared by all tests, and put back to the case's own data before each."""
    running_site.reset()
    return running_site


@pytest.fixture
def processes(running_processes):
    """The same with a process for each operator, for tests that signal one or read its log."""
    running_processes.reset()
    return running_processes
