import json
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.services import tiny
from tests.services.processes import Service
from tests.services.relay import Relay
from tieline.client import Bid, DsoRegistration, Round
from tieline_dso.slots import Slots

MAX_OFFER_BYTES = 20 * 2**20


@dataclass
class Site:
    """The tiny federation, with a relay in front of each DSO."""

    folder: Path
    tso: Service
    dsos: dict[str, Service]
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
        slots = Slots(self.folder.parent / "slots", 1)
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


@pytest.fixture(scope="session")
def running_site(tmp_path_factory):
    root = tmp_path_factory.mktemp("site")
    folder = tiny.write_case(root / "case")
    with ExitStack() as stack:
        dsos, relays = {}, {}
        for name in tiny.DSOS:
            dso = Service(
                "dso", folder / f"{name}.toml", root / name, slots_dir=root / "slots", workers=1
            )
            dsos[name] = stack.enter_context(dso)
            relays[name] = stack.enter_context(closing(Relay(lambda dso=dso: dso.url)))
        tso = Service(
            "tso",
            folder / "tso.toml",
            root / "tso",
            dso_urls=json.dumps({name: relay.url for name, relay in relays.items()}),
            dso_tokens=json.dumps({name: dso.token("peer") for name, dso in dsos.items()}),
            retry_s=0.6,
            max_offer_bytes=MAX_OFFER_BYTES,
            cors_origins="https://control.example",
        )
        site = Site(folder, stack.enter_context(tso), dsos, relays)
        for service in (*dsos.values(), tso):
            service.ready()
        site.baseline = tso.api.run_round()
        assert site.baseline.status == "complete"
        yield site


@pytest.fixture
def site(running_site):
    """Shared by all tests, and put back to the case's own data before each."""
    running_site.reset()
    return running_site
