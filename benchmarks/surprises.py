"""How much of a feeder's region its AC offer holds, when the prices are not those of the call.

`tests/model/surprises.py` has the measure, the five surprises and the seeded feeders. PYPOWER
judges every order from its setpoints. Beside the surprises, each offer is ordered at its best point
for two days of prices drawn from -300, -60, 25, 200 and 1,500 USD/MWh.

No figure here depends on the machine, but for the seconds.
"""

import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

from benchmarks.report import Targets, table
from tests.model import surprises
from tests.model.checks import best_point
from tests.model.federations import bundled, changed
from tieline.grid import DsoCase
from tieline.polyhedra import warm_up

SMALL, LARGE = (93.0, 97.0), (75.0, 85.0)  # per cent: under each surprise, and on average


class Group(NamedTuple):
    name: str
    offer: str
    feeders: list[DsoCase]
    target: tuple[float, float] | None


class Trial(NamedTuple):
    shares: list[float]
    tie_error_kw: float
    undelivered: int  # of the surprises' orders
    undelivered_wild: int
    seconds: float


def groups() -> Iterator[Group]:
    def of_case(name: str) -> list[DsoCase]:
        return list(bundled(name).with_physics("ac").dsos)

    def seeded(sizes: tuple[int, ...], seeds: int) -> list[DsoCase]:
        return [surprises.seeded_feeder(seed, size) for size in sizes for seed in range(seeds)]

    kinds = ("flexible_load", "thermal_buffer")
    demand = [surprises.only_demand(kind, *at) for kind in kinds for at in ((2,), (18,), (8, 30))]
    no_plants = [changed(case, renewable=[]) for case in seeded((2, 4), 3)]
    paper = of_case("t14d1") + of_case("t118d10")[:3]
    yield Group("t14d1, and 3 of t118d10", "auto", paper, SMALL)
    yield Group("1 to 4 coupled devices", "auto", seeded((1, 2, 3), 3) + seeded((4,), 6), SMALL)
    yield Group("No plants", "auto", [surprises.only_turbines(), *no_plants], SMALL)
    yield Group("Flexible demand alone", "auto", demand, SMALL)
    yield Group("t24d3-storage", "auto", of_case("t24d3-storage"), LARGE)
    yield Group("20 or 40 coupled devices", "auto", seeded((20, 40), 2), LARGE)
    yield Group("5 or 6 coupled devices", "auto", seeded((5, 6), 2), SMALL)
    yield Group("5 or 6 coupled devices", "exact", seeded((5, 6), 2), SMALL)


def trial(case: DsoCase, offer: str) -> Trial:
    warm_up()
    started = time.perf_counter()
    offered = surprises.calm_offer(case, offer)
    seconds = time.perf_counter() - started
    shares, outcomes = zip(*surprises.shares(case, offered).values(), strict=True)
    wild = [
        surprises.ordered(case, offered, *best_point(offered.offer, prices), prices)
        for prices in np.random.default_rng(0).choice([-300, -60, 25, 200, 1500], (2, 24))
    ]
    return Trial(
        [100 * share for share in shares],
        1000 * max(outcome.tie_error_mw for outcome in outcomes),
        sum(not outcome.is_delivered for outcome in outcomes),
        sum(not outcome.is_delivered for outcome in wild),
        seconds,
    )


def row(group: Group, trials: list[Trial]) -> list[object]:
    shares = np.array([own.shares for own in trials])
    return [
        group.name,
        group.offer,
        len(trials),
        *(f"{least:.1f}" for least in shares.min(axis=0)),
        f"{shares.mean():.1f}",
        f"{shares.mean(axis=1).min():.1f}",
        f"{max(own.tie_error_kw for own in trials):.2f}",
        sum(own.undelivered for own in trials),
        sum(own.undelivered_wild for own in trials),
        max(own.seconds for own in trials),
    ]


def main() -> None:
    header = ["Feeders", "Offer", "Count", *(f"Least, {name}" for name in surprises.SURPRISES)]
    header += ["Mean", "Least mean", "Tie error, kW", "Undelivered", "At wild prices", "Slowest, s"]
    found: list[tuple[Group, list[Trial]]] = []

    def measured(pool: ProcessPoolExecutor) -> Iterator[list[object]]:
        runs = [(g, [pool.submit(trial, case, g.offer) for case in g.feeders]) for g in groups()]
        for group, own in runs:
            found.append((group, [run.result() for run in own]))
            yield row(*found[-1])

    with ProcessPoolExecutor() as pool:
        table("Per cent of the region that an offer holds", header, measured(pool))

    targets = Targets()
    for (name, offer, _, target), trials in found:
        shares = np.array([own.shares for own in trials])
        if target:
            targets.at_least(f"least share, {name}, {offer}", shares.min(), target[0])
            targets.at_least(f"least mean, {name}, {offer}", shares.mean(axis=1).min(), target[1])
    undelivered = sum(own.undelivered for _, trials in found for own in trials)
    targets.at_most("orders of the surprises that were not delivered", undelivered, 0)
    targets.finish()


if __name__ == "__main__":
    main()
