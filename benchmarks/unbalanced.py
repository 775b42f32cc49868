"""The four public OpenDSS feeders, from their files to orders that OpenDSS judges.

Give it the folder that holds `ieee13`, `ieee37`, `ieee123` and `european-lv`, as in the
`IEEETestCases` of dss-extensions/electricdss-tst: `python -m benchmarks.unbalanced FOLDER`, or set
`TIELINE_OPENDSS` to it. Each feeder gets a fleet that is large enough for its limits to bind.
"""

import os
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.memory import peak_mb
from benchmarks.report import Targets, table
from tests.model import surprises
from tests.model.checks import best_point
from tests.model.federations import bundled, call_for, changed, federation_of
from tests.unbalanced import dss_judge, orders
from tieline.grid import DsoCase, load_federation
from tieline.polyhedra import warm_up
from tieline_cli.scaffold.case import FeederFile, drafted_files
from tieline_cli.scaffold.files import write_case
from tieline_dso.model import make_offer
from tieline_dso.model.nominal import nominal_flow
from tieline_dso.model.warm_up import warm_up_ac

DEADLINE_S = 120


class Feeder(NamedTuple):
    master: str
    limits_pu: tuple[float, float]
    size_mw: float
    spots: list[tuple[str, list[int]]]  # a turbine, two plants and a battery
    is_delta: bool = False


FEEDERS = {
    "IEEE 13": Feeder(
        "ieee13/IEEE13Nodeckt.dss", (0.95, 1.05), 2.5,
        [("675", [1, 2, 3]), ("680", [1, 2, 3]), ("652", [1]), ("646", [2])],
    ),
    "IEEE 37": Feeder(
        "ieee37/ieee37.dss", (0.92, 1.05), 2.0,
        [("741", [1, 2, 3]), ("724", [1, 2, 3]), ("736", [2, 3]), ("729", [1, 2])], is_delta=True,
    ),
    "IEEE 123": Feeder(
        "ieee123/IEEE123Master.dss", (0.95, 1.05), 2.5,
        [("66", [1, 2, 3]), ("95", [1, 2, 3]), ("114", [1]), ("32", [3])],
    ),
    "European LV": Feeder(
        "european-lv/Master.dss", (0.94, 1.10), 0.06,
        [("562", [1, 2, 3]), ("899", [1, 2, 3]), ("611", [1]), ("780", [3])],
    ),
}  # fmt: skip


def fleet(size_mw: float, places: list[dict[str, Any]]) -> dict[str, Any]:
    turbine = {"p_max_mw": size_mw, "q_max_mvar": size_mw / 4, "ramp_mw_per_hour": size_mw / 2}
    battery = {"power_mw": size_mw / 5, "energy_mwh": size_mw / 2, "initial_mwh": size_mw / 4}
    plants = zip(places[1:3], (1.6 * size_mw, 0.6 * size_mw), ("pv_a", "wind_b"), strict=True)
    return {
        "generator": [
            turbine | places[0] | {"id": "gt", "cost": [[size_mw / 2, 25.0], [size_mw, 35.0]]}
        ],
        "renewable": [
            place | {"id": profile, "capacity_mw": mw, "profile": profile, "curtail_cost": 60.0}
            for place, mw, profile in plants
        ],
        "storage": [battery | places[3] | {"id": "battery", "efficiency": 0.95, "cycle_cost": 3.0}],
    }


def case_of(feeder: Feeder, source: Path, folder: Path) -> DsoCase:
    """The draft of `tieline init`, with the fleet."""
    write_case(folder, drafted_files(None, [FeederFile(source / feeder.master)]))
    tso, (case,) = load_federation(folder)
    case = replace(
        case, profiles=case.profiles.with_columns({k: tso.profiles[k] for k in ("pv_a", "wind_b")})
    )
    connection = "delta" if feeder.is_delta else "wye"
    places = [
        {"bus": bus, "phases": phases, "connection": connection} for bus, phases in feeder.spots
    ]
    limits = dict(zip(("v_min_pu", "v_max_pu"), feeder.limits_pu, strict=True))
    tie = {"import_mw": 10.0, "export_mw": 10.0, "reactive_mvar": 10.0}
    keys = {"limits": limits, "tie": tie, "model": {"loss_cost": 0.0}, "load": {"shed_limit": 1.0}}
    with_fleet: DsoCase = changed(case, **fleet(feeder.size_mw, places), **keys)
    return with_fleet


def nominal_error_pu(case: DsoCase, ungrounded: set[str]) -> float:
    assert case.file
    circuit = dss_judge.solved(case.file.parent / case.config.network).ActiveCircuit
    theirs = dss_judge.voltages_pu(dss_judge.phasors_pu(circuit), ungrounded)
    ours = nominal_flow(case.network, case.config.tie.voltage_pu)
    assert ours
    return float(np.abs(ours.voltage_pu - [*theirs.values()]).max())


def timed_offer(case: DsoCase) -> tuple[Any, float]:
    prices = np.repeat(surprises.CALM, case.profiles.periods // 24).tolist()
    call, started = call_for(federation_of(case), prices=prices, offer="auto"), time.perf_counter()
    return make_offer(case, call, offer_id="offer"), time.perf_counter() - started


def trial(name: str, source: Path) -> dict[str, Any]:
    feeder = FEEDERS[name]
    warm_up()
    warm_up_ac()
    with tempfile.TemporaryDirectory() as folder:
        case = case_of(feeder, source, Path(folder))
        ungrounded = (
            set(case.network.buses.number[1:])
            if feeder.is_delta
            else {"610"}
            if "123" in name
            else set()
        )
        offered, seconds = timed_offer(case)
        found = {"seconds": seconds, "mb": peak_mb(), "periods": case.profiles.periods}
        source_bus = {"sourcebus"} if "LV" in name else set()
        found["error_pu"] = nominal_error_pu(case, ungrounded | source_bus)
        ordered = partial(orders.ordered, ungrounded=ungrounded)
        if case.profiles.periods == 24:
            shares, outcomes = zip(*surprises.shares(case, offered, ordered).values(), strict=True)
            return found | {"shares": 100 * np.array(shares), "outcomes": outcomes}
        days = (np.repeat(surprises.SURPRISES[day], 4) for day in ("spike", "drawn"))
        return found | {
            "outcomes": [
                ordered(case, offered, *best_point(offered.offer, day), day) for day in days
            ]
        }


def against_balanced(source: Path) -> tuple[float, float]:
    """The seconds of IEEE 123's offer, and of the 141-bus feeder's with the same fleet."""
    feeder, warm = FEEDERS["IEEE 123"], bundled("t14d1").dsos[0]
    warm_up()
    warm_up_ac()
    with tempfile.TemporaryDirectory() as folder:
        case = case_of(feeder, source, Path(folder))
    grid = next(one for one in bundled("t24d3-storage").dsos if len(one.network.buses) == 141)
    tables = {
        "flexible_load": [],
        "thermal_buffer": [],
        "limits": {"v_min_pu": 0.95, "v_max_pu": 1.05},
    }
    tables |= fleet(feeder.size_mw, [{"bus": bus} for bus in (52, 87, 130, 141)])
    scale = case.network.buses.load_mw.sum() / grid.network.buses.load_mw.sum()
    balanced = changed(
        replace(warm, network=grid.network), **tables, load={"scale": scale}
    ).with_physics("ac")
    seconds = [[timed_offer(one)[1] for one in (case, balanced)] for _ in range(2)]
    ours, theirs = np.min(seconds, axis=0)
    return float(ours), float(theirs)


def main(folder: str | None = None) -> None:
    if not (folder := folder or os.environ.get("TIELINE_OPENDSS")):
        print("Skipped: set TIELINE_OPENDSS to the folder of the four OpenDSS feeders.")
        return
    source, targets = Path(folder), Targets()

    def rows() -> Iterator[list[object]]:
        for name in FEEDERS:
            with ProcessPoolExecutor(1, get_context("spawn")) as alone:
                found = alone.submit(trial, name, source).result()
            outcomes, shares = found["outcomes"], found.get("shares")
            undelivered = sum(not outcome.is_delivered for outcome in outcomes)
            targets.at_most(f"{name}: error at nominal load, pu", found["error_pu"], 1e-6)
            targets.at_most(f"{name}: orders not delivered", undelivered, 0)
            targets.at_most(f"{name}: seconds", found["seconds"], DEADLINE_S)
            targets.at_most(f"{name}: MB", found["mb"], 1000)
            if name == "IEEE 123":
                targets.at_least(f"{name}: least share", found["shares"].min(), 90)
            held = "" if shares is None else f"{shares.min():.1f} / {shares.mean():.1f}"
            error_kw = 1000 * max(outcome.tie_error_mw for outcome in outcomes)
            accuracy = [
                f"{found['error_pu']:.0e}",
                held,
                f"{error_kw:.3f}",
                f"{undelivered} of {len(outcomes)}",
            ]
            yield [name, found["periods"], *accuracy, found["seconds"], round(found["mb"])]

    header = ["Feeder", "Periods", "Error, pu", "Least / mean share, %", "Tie error, kW"]
    table("Unbalanced feeders", [*header, "Undelivered", "Offer, s", "MB"], rows())
    ours, theirs = against_balanced(source)
    table(
        "The same fleet", ["IEEE 123, s", "141 buses, s", "Ratio"], [[ours, theirs, ours / theirs]]
    )
    targets.at_most("IEEE 123 over the balanced 141-bus feeder", ours / theirs, 3)
    targets.finish()


if __name__ == "__main__":
    main(*sys.argv[1:])
