"""How a round grows with buses, devices and periods, and what iterating would cost instead.

- Growth. Each size runs one round in this process, and its CPU time is taken. The first DSO's
  steps and the clearing are then timed alone. Growth is the time of the whole round at
  the large size over that at the usual one, divided by the ratio of the sizes: 1 is linear. The
  large feeder comes from ``matpower``, and is skipped without it.
- Central LP. The yardstick of ``tieline compare`` is the joint model as it stands. The same LP with
  each network eliminated and its limits added lazily, as the operators solve theirs, is timed too.
- Messages. The baselines of ``iterative.py`` run until their best schedule is within each tolerance
  of the joint optimum, which they are told. A round is four messages for each DSO. They are counted
  at two for each iteration, and two for the final order.
"""

from collections.abc import Callable, Iterator
from itertools import chain, islice
from time import process_time
from typing import NamedTuple, TypeVar

from benchmarks import variants
from benchmarks.iterative import benders, dantzig_wolfe
from benchmarks.report import Targets, table
from tieline.grid import FederationCase
from tieline.polyhedra import warm_up
from tieline.protocol import OfferKind
from tieline_dso.model import deliver, make_offer
from tieline_federation.central import solve_central
from tieline_federation.comparison import run_independent
from tieline_federation.local import run_round
from tieline_tso.model import clear, make_call, make_order, pre_dispatch

T = TypeVar("T")
MAX_ITERATIONS = 300


class Pair(NamedTuple):
    """A federation at its usual size and at a large one."""

    what: str
    kind: OfferKind
    sizes: tuple[int, int]
    federations: tuple[FederationCase, FederationCase]


class Measured(NamedTuple):
    offer_s: float
    offer_kb: float
    clear_s: float
    deliver_s: float
    round_s: float


def pairs() -> Iterator[Pair]:
    ten, storage = variants.bundled("t118d10"), variants.bundled("t24d3-storage")
    usual: dict[OfferKind, FederationCase] = {
        "exact": variants.only_dso(ten, ten.dsos[0]),
        "interface": variants.only_dso(storage, storage.dsos[1]),
    }
    feeder_file = variants.library_file("matpower", "data/case1197.m")
    for kind, one in usual.items():
        if feeder_file:
            large = variants.only_dso(one, variants.on_feeder(one.dsos[0], feeder_file))
            yield Pair("buses", kind, (69, 1197), (one, large))
        yield Pair("periods", kind, (24, 96), (one, variants.in_periods_of(one, 0.25)))
    few, many = (variants.with_fleet(storage.dsos[1], count) for count in (20, 200))
    fleets = (variants.only_dso(storage, few), variants.only_dso(storage, many))
    yield Pair("devices", "interface", (20, 200), fleets)


def measure(federation: FederationCase, kind: OfferKind) -> Measured:
    round_s, result = cpu_seconds(run_round, federation, offer=kind)
    tso, case = federation.tso, federation.dsos[0]
    dso, offer = case.config.id, result.offers[case.config.id]
    call = make_call(tso, dso, round_id="r", prices=pre_dispatch(tso).prices.get(dso), offer=kind)
    order = make_order(result.clearing, offer, order_id=dso)
    return Measured(
        offer_s=cpu_seconds(make_offer, case, call, offer_id=dso)[0],
        offer_kb=len(offer.model_dump_json()) / 1e3,
        clear_s=cpu_seconds(clear, tso, result.offers)[0],
        deliver_s=cpu_seconds(deliver, case, result.offered[dso], order)[0],
        round_s=round_s,
    )


def growth_rows(growths: dict[str, float]) -> Iterator[list[object]]:
    for what, kind, sizes, federations in pairs():
        usual, large = (measure(federation, kind) for federation in federations)
        growth = large.round_s / usual.round_s * sizes[0] / sizes[1]
        growths[f"{what}, {kind}"] = growth
        yield [f"{sizes[0]} {what}", kind, *usual, ""]
        yield [f"{sizes[1]:,} {what}", kind, *large, growth]


def cpu_seconds(work: Callable[..., T], *args: object, **keys: object) -> tuple[float, T]:
    started = process_time()
    result = work(*args, **keys)
    return process_time() - started, result


def central_rows() -> Iterator[list[object]]:
    for name in variants.DAYS:
        federation = variants.bundled(name)
        forms = (cpu_seconds(solve_central, federation, eliminated=e) for e in (False, True))
        yield [name, *(seconds for seconds, _ in forms)]


def message_rows() -> Iterator[list[object]]:
    cases = {name: variants.bundled(name) for name in variants.DAYS}
    for name, federation in (cases | {"price-moving": variants.price_moving()}).items():
        optimum = solve_central(federation, eliminated=True).total_cost
        alone = run_independent(federation)
        assert alone is not None
        tolerances_usd = [0.005 * (alone.total_cost - optimum), 1e-6 * optimum]
        counts = (
            messages(way(federation), optimum, tolerances_usd) for way in (benders, dantzig_wolfe)
        )
        yield [name, *chain.from_iterable(counts)]


def messages(costs: Iterator[float], optimum: float, tolerances_usd: list[float]) -> list[object]:
    counts: list[object] = []
    for done, cost in enumerate(islice(costs, MAX_ITERATIONS), 1):
        counts += [2 * done + 2 for usd in tolerances_usd[len(counts) :] if cost - optimum <= usd]
        if len(counts) == len(tolerances_usd):
            break
    return counts + [f"over {2 * MAX_ITERATIONS}"] * (len(tolerances_usd) - len(counts))


def main() -> None:
    warm_up()
    growths: dict[str, float] = {}
    header = ["Size", "Offer", "Offer, s", "Offer, kB", "Clearing, s", "Delivery, s", "Round, s"]
    table("Growth of a round, in CPU time", [*header, "Growth"], growth_rows(growths))
    table("The central LP, CPU seconds", ["Case", "As it stands", "Eliminated"], central_rows())
    header = [
        "Case",
        *(
            f"{way}, to {end}"
            for way in ("Benders", "Dantzig-Wolfe")
            for end in ("0.5% of the gain", "1e-6 of the cost")
        ),
    ]
    table("Messages for each DSO", header, message_rows())
    targets = Targets()
    for what, growth in growths.items():
        targets.at_most(f"growth with {what}", growth, 2)
    targets.finish()


if __name__ == "__main__":
    main()
