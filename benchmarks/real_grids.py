"""SimBench's grids from file to an AC round, judged and timed by pandapower.

Each grid is saved with ``to_json`` and drafted by ``tieline init``, with nothing edited. Its DSO
then runs as a service of its own, on the days of its highest load and its highest feed-in.
pandapower solves the 96 periods with SimBench's own absolute profiles and the setpoints, and those
96 power flows are the yardstick for the offer's time.

The default grid of a small draft has one price all day, at which no battery moves. So the MV and LV
grids run a second time under IEEE RTS-24, whose prices swing.

The latest release then drafts and answers the grid that was slowest.

It needs the package ``simbench``. Name grids to run only those, as in ``MV-rural``.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from datetime import datetime
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.memory import peak_mb
from benchmarks.release import RELEASE, spawn_of
from benchmarks.report import Targets, table
from tests.releases.sources import checked_out
from tieline.arrays import Floats
from tieline.client import DsoClient, RoundRequest, Setpoints, TsoClient
from tieline_cli.children import spawn
from tieline_federation.bundled import CASES
from tieline_federation.launcher import launch

GRIDS = ("MV-rural", "MV-semiurb", "MV-urban", "MV-comm", "LV-rural1", "HV-urban", "HV-mixed")
SWINGING = CASES / "t24d3-storage" / "pglib_opf_case24_ieee_rts.m"
PERIODS = 96
Absolute = Mapping[tuple[str, str], Any]  # by table and column: a frame with a row for each time


class Verdict(NamedTuple):
    tie_mw: Floats
    beyond_pu: float  # the most by which a voltage is outside its limits, or else negative
    loading_percent: float
    seconds: float


def judged(net: Any, absolute: Absolute, first: int, setpoints: Mapping[str, Setpoints]) -> Verdict:
    """By pandapower's power flow, from row `first` of the profiles on."""
    import pandapower

    ties, beyond, loading, seconds = [], [], [], 0.0
    for t in range(next(iter(setpoints.values())).horizon.periods):
        for column in ("p_mw", "q_mvar"):
            net.load[column] = absolute["load", column].iloc[first + t]
        for kind, sign in (("sgen", 1), ("storage", -1)):
            own = [setpoints[f"{kind}-{index}"] for index in net[kind].index]
            net[kind]["p_mw"] = [sign * one.p_mw[t] for one in own]
            net[kind]["q_mvar"] = [sign * one.q_mvar[t] if one.q_mvar else 0.0 for one in own]
        available_mw = absolute["sgen", "p_mw"].iloc[first + t].clip(0)
        assert (net.sgen.p_mw <= available_mw + 1e-6).all(), "a plant gives more than it has"
        if tap := setpoints.get("tap-changer"):
            net.ext_grid["vm_pu"] = (tap.voltage_pu or [])[t]
        started = time.perf_counter()
        pandapower.runpp(net)
        seconds += time.perf_counter() - started
        ties.append(net.res_ext_grid.p_mw.sum())
        pu = net.res_bus.vm_pu
        beyond += [(net.bus.min_vm_pu - pu).max(), (pu - net.bus.max_vm_pu).max()]
        loading += [net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max()]
    return Verdict(np.array(ties), float(np.nanmax(beyond)), float(np.nanmax(loading)), seconds)


def hardest_days(net: Any, absolute: Absolute) -> Iterator[tuple[str, int, datetime]]:
    """Each with its first row and its midnight."""
    times = net.profiles["load"].time
    for name, table_name in (("load", "load"), ("feed-in", "sgen")):
        midnight = times[absolute[table_name, "p_mw"].sum(axis=1).idxmax()][:10] + " 00:00"
        yield name, int((times == midnight).idxmax()), datetime.strptime(midnight, "%d.%m.%Y %H:%M")


def rounds(
    name: str, root: Path, release: dict[str, str] | None = None
) -> Iterator[tuple[Any, ...]]:
    import pandapower
    import simbench

    net = simbench.get_simbench_net(f"1-{name}--2-sw")
    pandapower.to_json(net, str(file := root / f"{name}.json"))
    absolute = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    pandapower.runpp(net)  # compiles it
    for grid in ("default", "RTS-24")[: 1 if name.startswith("HV") else 2]:
        folder = root / f"{name}-{grid}"
        command = [sys.executable, "-m", "tieline_cli", "init", str(folder), "--dso", str(file)]
        command += [] if grid == "default" else ["--tso", str(SWINGING)]
        subprocess.run(command, env=os.environ | (release or {}), check=True, capture_output=True)
        with (
            launch(folder, folder / "state", spawn_of(release) if release else spawn) as (tso, dso),
            TsoClient(tso.url, tso.token) as above,
            DsoClient(dso.url, dso.token) as below,
        ):
            for day, first, start in hardest_days(net, absolute):
                done = above.run_round(RoundRequest(start=start, periods=PERIODS, deadline_s=3600))
                assert done.status == "complete", done
                seen = below.round(done.id)
                listed = below.request("GET", f"/v1/rounds/{done.id}/setpoints").json()
                setpoints = {own["der"]: Setpoints(**own) for own in listed}
                verdict = judged(net, absolute, first, setpoints)
                assert seen.order and seen.offer_seconds
                yield (
                    *(name, grid, day, 1e3 * np.abs(verdict.tie_mw - seen.order.tie_mw).max()),
                    *(verdict.beyond_pu, f"{verdict.loading_percent:.4f}", seen.offer_seconds),
                    *(seen.offer_seconds / verdict.seconds, done.seconds, peak_mb(dso)),
                )


def main() -> None:
    if find_spec("simbench") is None:
        print("- skipped: simbench is not installed")
        return
    header = ["Grid", "TSO", "Highest", "Tie error, kW", "Voltage beyond, pu", "Loading, %"]
    rows: list[tuple[Any, ...]] = []

    def measured() -> Iterator[tuple[Any, ...]]:
        for name in sys.argv[1:] or GRIDS:
            with tempfile.TemporaryDirectory() as root:
                for row in rounds(name, Path(root)):
                    rows.append(row)
                    yield row

    header += ("Offer, s", "Ratio", "Round, s", "Peak, MB")
    table("SimBench, scenario 2", header, measured())
    targets = Targets()
    for what, column, limit in (
        ("tie error, kW", 3, 1),
        ("voltage beyond a limit, pu", 4, 1e-6),
        ("loading, %", 5, 100.0001),
        ("offer over 96 power flows", 7, 10),
        ("peak memory, MB", 9, 500),
    ):
        targets.at_most(what, max(float(row[column]) for row in rows), limit)
    slowest = max(rows, key=lambda row: row[6])
    with tempfile.TemporaryDirectory() as root:
        if release := checked_out(RELEASE, Path(root, "source")):
            table(RELEASE, header, then := list(rounds(slowest[0], Path(root), release)))
            ratio = slowest[6] / max(row[6] for row in then)
            targets.at_most(f"slowest offer / that of {RELEASE}", ratio, 0.333)
    targets.finish()


if __name__ == "__main__":
    main()
