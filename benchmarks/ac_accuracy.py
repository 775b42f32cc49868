"""How true AC rounds and the edges of AC offers are, judged from the setpoints by PYPOWER.

The judge and the seeded federations are the tests' own. In `small`, one or two feeders of up to
seven buses carry about half of a three-bus grid's power. In `fleets`, a random fleet sits on the
33- or 69-bus feeder, radial or meshed, under `t14d1`'s grid. An infeasible seed is left out.

- Loss. The round's cost above the best known, as a share of the gain from coordination. The best
  known is a separate implementation's for a bundled case, and otherwise the central yardstick's.
  Where the gain is under 1 USD, it is not counted.
- Edges. The first DSO's best point at three sets of prices from -100 to 300 USD/MWh, and its
  highest export and import. Span is the energy between those two, over that which one search of
  the feeder's own model finds. An edge is over its promise if the TSO would refuse its cost.

No figure here depends on the machine.
"""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

from benchmarks.report import Targets, table
from tests.model import federations
from tests.model.ac_judge import judge
from tests.model.checks import best_point
from tests.model.surprises import ordered
from tests.model.test_ac import REFERENCE_USD, own_span_mw
from tieline.errors import InfeasibleError
from tieline.grid import DsoCase, FederationCase
from tieline.protocol import OfferKind
from tieline_dso.model import Offered, TieLimits
from tieline_federation.central import solve_central
from tieline_federation.local import run_round

KINDS: tuple[OfferKind, ...] = ("interface", "exact")
SEEDS = {"small": 200, "fleets": 40}


class Trial(NamedTuple):
    loss: float
    complete: bool
    error_kw: float
    broken: int
    edge_error_kw: float
    edges_over_promise: int
    span: float


def federation_of(name: str, seed: int) -> FederationCase:
    made: FederationCase
    if name == "small":
        fleet = {
            "turbines": seed // 2 % (4 if seed % 2 else 7),
            "batteries": seed // 3 % (2 if seed % 2 else 4),
        }
        made = federations.random_federation(
            seed, **fleet, shedding="uniform", dsos=1 + (seed % 5 == 0)
        )
    elif name == "fleets":
        made = federations.realistic_federation(seed // 2)
    else:
        made = federations.bundled(name)
    return made.with_physics("ac")


def edges(case: DsoCase, offered: Offered, seed: int) -> Iterator[tuple[float, bool, bool, float]]:
    """For each: its tie error in kW, whether it breaks a limit or its promise, and its energy."""
    periods = case.profiles.periods
    drawn = np.random.default_rng(seed).uniform(-100, 300, (3, periods))
    for prices in (*drawn, np.full(periods, 1e4), np.full(periods, -1e4)):
        tie_mw, usd = best_point(offered.offer, prices)
        found = ordered(case, offered, tie_mw, usd, np.full(periods, 30.0))
        yield 1000 * found.tie_error_mw, not found.keeps_limits, found.over_usd > 0, tie_mw.sum()


def trial(name: str, seed: int) -> Trial | None:
    federation = federation_of(name, seed)
    try:
        best_usd, alone_usd = REFERENCE_USD.get(name) or (
            solve_central(federation).total_cost,
            None,
        )
    except InfeasibleError:
        return None
    result = run_round(federation, offer=KINDS[seed % 2])
    gain_usd = (alone_usd or result.round.independent_cost or best_usd) - best_usd
    verdicts = {c.config.id: judge(c, result.deliveries[c.config.id]) for c in federation.dsos}
    errors_mw = [
        np.abs(v.tie_mw - result.clearing.tie_mw[dso]).max() for dso, v in verdicts.items()
    ]

    case, link = federation.dsos[0], federation.tso.config.dso[0]
    errors, broken, over, energies = zip(*edges(case, result.offered[link.id], seed), strict=True)
    least, most = own_span_mw(case, TieLimits.agreed(case, link.import_mw, link.export_mw))
    return Trial(
        loss=(result.outcome.total_cost - best_usd) / gain_usd if gain_usd > 1 else 0.0,
        complete=result.round.status == "complete",
        error_kw=1000 * max(errors_mw),
        broken=sum(broken) + sum(not verdict.keeps_limits for verdict in verdicts.values()),
        edge_error_kw=max(errors),
        edges_over_promise=sum(over),
        span=(energies[-1] - energies[-2]) / (most - least) if most - least > 1e-3 else 1.0,
    )


def row(name: str, kind: str, trials: list[Trial]) -> list[object]:
    losses = [own.loss for own in trials]
    return [
        name,
        kind,
        f"{sum(own.complete for own in trials)} of {len(trials)}",
        f"{np.median(losses):z.3%}",
        f"{max(losses):z.3%}",
        sum(loss > 0.01 for loss in losses),
        f"{max(own.error_kw for own in trials):.3f}",
        sum(own.broken for own in trials),
        f"{max(own.edge_error_kw for own in trials):.3f}",
        sum(own.edges_over_promise for own in trials),
        f"{min(own.span for own in trials):.1%}",
    ]


def main() -> None:
    counts = {"t14d1": 2, "t118d10": 2, "t24d3-storage": 1} | SEEDS  # The last is beyond `exact`.
    found: dict[tuple[str, str], list[Trial]] = {}
    with ProcessPoolExecutor() as pool:
        runs = {
            (n, s): pool.submit(trial, n, s) for n, count in counts.items() for s in range(count)
        }
        for (name, seed), run in runs.items():
            if own := run.result():
                if own.edge_error_kw > 1:
                    print(f"{name}, seed {seed}: an edge is {own.edge_error_kw:.1f} kW short")
                found.setdefault((name, KINDS[seed % 2]), []).append(own)
    header = ["Case", "Offer", "Complete", "Median loss", "Worst loss", "Over 1%", "Tie error, kW"]
    header += ["Limits broken", "Edge error, kW", "Edges over promise", "Least span"]
    table("Rounds and edges under AC", header, (row(*key, own) for key, own in found.items()))

    every, targets = [one for own in found.values() for one in own], Targets()
    targets.at_most("tie error in a round, kW", max(own.error_kw for own in every), 1)
    targets.at_most("limits broken", sum(own.broken for own in every), 0)
    targets.at_most("edge error, kW", max(own.edge_error_kw for own in every), 1)
    targets.at_most("edges over their promise", sum(own.edges_over_promise for own in every), 0)
    targets.at_least("span, %", 100 * min(own.span for own in every), 90)
    for (name, kind), trials in found.items():
        losses = 100 * np.array([own.loss for own in trials])
        most = {"small": 5, "fleets": 1}.get(name, 0.2)
        targets.at_most(f"loss on {name}, {kind}, %", losses.max(), most)
        if name == "small":
            targets.at_least(
                f"within 1% on small, {kind}, %", 100 * float(np.mean(losses <= 1)), 95
            )
    targets.finish()


if __name__ == "__main__":
    main()
