"""The time and peak memory of a 1,197-bus DSO under AC physics, as a service of its own.

The fleets of a `t118d10` and a `t24d3-storage` feeder are put at seeded buses of MATPOWER's
`case1197`. Most of those are house connections, so the voltage limits bind in dozens of places and
the searches are far harder than on a planned grid. Memory is the peak resident size that Linux
reports after one round. The latest release then takes the slowest round too.
"""

import shutil
import tempfile
from pathlib import Path

import tomli_w

from benchmarks import variants
from benchmarks.memory import peak_mb
from benchmarks.release import RELEASE, spawn_of
from benchmarks.report import Targets, table
from tests.releases.sources import checked_out
from tieline.client import RoundRequest, TsoClient
from tieline.protocol import OfferRequest
from tieline_cli.children import spawn
from tieline_federation.bundled import resolve_case
from tieline_federation.launcher import Starter, launch

RUNS: tuple[tuple[str, OfferRequest], ...] = (
    ("t118d10", "auto"),
    ("t118d10", "interface"),
    ("t24d3-storage", "auto"),
)


def write_case(name: str, network: Path, folder: Path) -> Path:
    base = variants.bundled(name)
    tso, (dso,) = variants.only_dso(base, variants.on_feeder(base.dsos[1], network))
    shutil.copytree(resolve_case(name), folder)
    shutil.copy(network, folder / dso.config.network)
    for file, config in (("tso", tso.config), (dso.config.id, dso.config)):
        keys = config.model_dump(exclude_none=True, exclude_defaults=True)  # for any release
        (folder / f"{file}.toml").write_text(tomli_w.dumps(keys))
    return folder


def measure(
    name: str, offer: OfferRequest, network: Path, starter: Starter = spawn
) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as root:
        folder = write_case(name, network, Path(root, "case"))
        with (
            launch(folder, Path(root, "state"), starter, physics="ac") as (tso, dso),
            TsoClient(tso.url, tso.token) as client,
        ):
            done = client.run_round(RoundRequest(offer=offer, deadline_s=3600))
            assert done.seconds and all(own.holds_under_ac for own in done.dsos.values()), done.dsos
            return done.seconds, peak_mb(dso)


def main() -> None:
    if (network := variants.library_file("matpower", "data/case1197.m")) is None:
        return
    rows = [(name, offer, *measure(name, offer, network)) for name, offer in RUNS]
    table("A 1,197-bus DSO under AC", ("Fleet of", "Offer", "Round, s", "Peak, MB"), rows)
    targets = Targets()
    targets.at_most("peak memory, MB", max(row[-1] for row in rows), 500)
    with tempfile.TemporaryDirectory() as root:
        if release := checked_out(RELEASE, Path(root)):
            name, offer, seconds, _ = max(rows, key=lambda row: row[2])
            then_s, then_mb = measure(name, offer, network, spawn_of(release))
            print(f"- {RELEASE} takes {then_s:.0f} s and {then_mb:.0f} MB for {name}, {offer}")
            targets.at_most(f"slowest round / that of {RELEASE}", seconds / then_s, 0.333)
    targets.finish()


if __name__ == "__main__":
    main()
