"""Rolling rounds on ``t14d1-week``, with a battery added to its feeder.

- Remainders. A day is cleared, and then again from each of its periods, with ``after``.
- Seams. The week is replayed in rounds of 24 hours, every 6. The applied setpoints are joined,
  and held against each ramp and against the battery's own balance.
- Long data. A day of quarter hours is cleared by services that hold a year, and in turn by services
  that hold that day alone. The same goes for the whole of ``tieline run``, which reads the files.
- Memory. The resident size of both services over 1,000 rounds, each with a new forecast, a
  measurement and an outage.
"""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from statistics import median
from time import perf_counter

import numpy as np

from benchmarks import variants
from benchmarks.memory import resident_mb
from benchmarks.report import Targets, table
from tieline.arrays import Floats
from tieline.client import (
    DerMeasurement,
    DsoClient,
    ForecastUpdate,
    Outage,
    RoundRequest,
    TsoClient,
)
from tieline.grid import FederationCase, Span
from tieline.grid.case.config import PhysicsName
from tieline.polyhedra import warm_up
from tieline_cli.children import fork
from tieline_federation import Federation
from tieline_federation.bundled import resolve_case
from tieline_federation.launcher import Operator, launch

DSO, EFFICIENCY, TARGET_MWH = "dso-01", 0.95, 2.0
BATTERY = {
    "id": "bess",
    "bus": 12,
    "power_mw": 1.5,
    "energy_mwh": 6.0,
    "initial_mwh": TARGET_MWH,
    "efficiency": EFFICIENCY,
}
YEAR = Span(datetime(2020, 1, 1), 366 * 96, 0.25)
DAY = YEAR.part(182 * 96, 96)
ROUNDS = 1000


def week() -> FederationCase:
    base = variants.bundled("t14d1-week")
    return base._replace(dsos=(variants.with_keys(base.dsos[0], storage=[BATTERY]),))


def worst_remainder() -> float:
    case = week()
    with Federation(case) as fed:
        whole = fed.run_round(offer="exact", periods=24)
        parts = (fed.tso, "dispatch"), (fed.dsos[DSO], "delivery")
        usd = np.sum(
            [http.get(f"/v1/rounds/{whole.id}/{p}").json()["cost_usd"] for http, p in parts], axis=0
        )
        rests = [
            fed.run_round(
                offer="exact", after=whole.id, start=case.tso.profiles.starts[k], periods=24 - k
            ).total_cost
            for k in range(1, 24)
        ]
    return float(np.abs(np.array(rests) - np.cumsum(usd[::-1])[::-1][1:]).max())


def seams(physics: PhysicsName, offer: str) -> list[float]:
    """The worst breach of a ramp and of the battery's balance, and the rounds' end charges."""
    case, after = week(), None
    outputs: list[Floats] = []
    stores: list[Floats] = []
    ends_mwh = []
    with Federation(case, physics=physics) as fed:
        for k in range(0, 168, 6):
            start = case.tso.profiles.starts[k]
            done = fed.run_round(offer=offer, after=after, start=start, periods=min(24, 168 - k))
            assert done.status == "complete", done
            after, path = done.id, f"/v1/rounds/{done.id}"
            own = fed.dsos[DSO].get(f"{path}/delivery").json()
            units = [*fed.tso.get(f"{path}/dispatch").json()["units"], *own["generators"].values()]
            outputs.append(np.array([unit["p_mw"][:6] for unit in units]))
            store = own["storage"]["bess"]
            stores.append(
                np.array([store[key][:6] for key in ("charge_mw", "discharge_mw", "energy_mwh")])
            )
            ends_mwh.append(store["energy_mwh"][-1])
    share, turbines = (
        case.tso.config.thermal.ramp_share_per_hour or 0,
        case.dsos[0].config.generator,
    )
    steps_mw = np.append(
        share * case.tso.network.generators.p_max_mw, [t.ramp_mw_per_hour or 0 for t in turbines]
    )
    charge, discharge, energy = np.hstack(stores)
    balance = TARGET_MWH + np.cumsum(EFFICIENCY * charge - discharge / EFFICIENCY) - energy
    over_mw = (np.abs(np.diff(np.hstack(outputs))) - steps_mw[:, None]).max()
    return [max(float(over_mw), 0.0), float(np.abs(balance).max()), min(ends_mwh), median(ends_mwh)]


def write_case(folder: Path, span: Span) -> Path:
    """``t14d1`` over some quarter hours of a year in which its week repeats."""
    shutil.copytree(resolve_case("t14d1-week"), folder)
    columns = variants.in_periods_of(variants.bundled("t14d1-week"), 0.25).tso.profiles.columns
    values, first = np.transpose(list(columns.values())), int(YEAR.position(span.start))
    rows = (
        ",".join([YEAR.start_of(k).isoformat(), *(f"{v:.4f}" for v in values[k % len(values)])])
        for k in range(first, first + span.periods)
    )
    (folder / "profiles.csv").write_text("\n".join([",".join(["time", *columns]), *rows]))
    for file in folder.glob("*.toml"):
        file.write_text(file.read_text().replace("period_hours = 1.0", "period_hours = 0.25"))
    return folder


def command_s(folder: Path) -> float:
    started, command = perf_counter(), [sys.executable, "-m", "tieline_cli", "run", str(folder)]
    subprocess.run([*command, "--start", DAY.start.isoformat()], capture_output=True, check=True)
    return perf_counter() - started


def sizes_mb(operators: list[Operator], tso: TsoClient) -> Iterator[list[float]]:
    after = None
    with DsoClient(operators[1].url, operators[1].token) as dso:
        for k in range(ROUNDS):
            span = YEAR.part(k, 8)
            load = [0.99 * share for share in dso.forecasts(span.start, 8).profiles["load"]]
            dso.update_forecasts(ForecastUpdate(start=span.start, profiles={"load": load}))
            dso.measure("gt-1", DerMeasurement(p_mw=0.5))
            outage = tso.add_outage(Outage(branch=20, start=span.start_of(4), end=span.end))
            done = tso.run_round(RoundRequest(start=span.start, periods=8, after=after))
            tso.withdraw_outage(outage.id)
            assert done.status == "complete", done
            after = done.id
            yield [resident_mb(operator) for operator in operators]


def long_data(targets: Targets) -> None:
    request = RoundRequest(start=DAY.start, periods=DAY.periods)
    with tempfile.TemporaryDirectory() as root, ExitStack() as running:
        clients, folders = [], []
        for name, span in (("day", DAY), ("year", YEAR)):
            folders.append(folder := write_case(Path(root, name), span))
            operators = running.enter_context(launch(folder, folder / "state", starter=fork))
            clients.append(running.enter_context(TsoClient(operators[0].url, operators[0].token)))
        turns = [[tso.run_round(request) for tso in clients] for _ in range(9)]
        day_s, year_s = (
            median(done.seconds or 0 for done in own) for own in zip(*turns, strict=True)
        )
        assert len({done.total_cost for turn in turns for done in turn}) == 1
        first_s = np.median([[command_s(folder) for folder in folders] for _ in range(5)], axis=0)
        rows = [("That day", day_s, first_s[0]), ("A year", year_s, first_s[1])]
        table("A day of quarter hours", ("Files of", "Round, s", "`tieline run`, s"), rows)
        targets.at_most("a round out of a year / out of its day", year_s / day_s, 1.2)
        targets.at_most("the same for the whole command", first_s[1] / first_s[0], 1.2)
        sizes = np.array(list(sizes_mb(operators, clients[-1])))
    early, late = sizes[100:200].mean(axis=0), sizes[-100:].mean(axis=0)
    header = ("Service", "Rounds 101 to 200", "901 to 1,000")
    table(
        "Resident memory, MB", header, zip(("tso", DSO), early.tolist(), late.tolist(), strict=True)
    )
    targets.at_most("growth of memory", float((late / early).max()), 1.03)


def main() -> None:
    targets = Targets()
    warm_up()
    long_data(targets)  # First, while this process may still fork.
    targets.at_most("largest difference from the remainder, USD", worst_remainder(), 0.01)
    ways: list[tuple[PhysicsName, str]] = [
        ("linear", "exact"),
        ("linear", "interface"),
        ("ac", "auto"),
    ]
    worst = [seams(*way) for way in ways]
    header = (
        "Physics",
        "Offers",
        "Beyond a ramp, MW",
        "Balance, MWh",
        "Lowest end, MWh",
        "Median end, MWh",
    )
    table("A week's seams", header, ([*way, *own] for way, own in zip(ways, worst, strict=True)))
    targets.at_most("largest breach at a seam", max(max(own[:2]) for own in worst), 1e-6)
    targets.finish()


if __name__ == "__main__":
    main()
