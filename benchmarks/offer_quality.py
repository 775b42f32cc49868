"""What an `interface` offer loses, and how far the linear model is from AC.

- Loss. One round runs in this process for each case and each kind of indicative prices. Its loss
  is its total cost less the joint optimum, as a share of the gain from coordination (M2 less the
  joint optimum). In `price-moving` the ties carry a fifth of the grid's peak load. An offer's own
  scenarios shift the prices by up to four hours, so a shift of six is measured too.
- AC. The AC check of every DSO in the rounds with the TSO's own prices. Losses are the mean
  of a feeder, and the other figures are the worst of any feeder and period.

No figure here depends on the machine.
"""

from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.report import Targets, table
from benchmarks.variants import DAYS, bundled, price_moving
from tieline.arrays import Floats
from tieline.grid import FederationCase
from tieline_federation.central import solve_central
from tieline_federation.comparison import run_independent
from tieline_federation.local import BothSides, run_round
from tieline_tso.model import pre_dispatch

OWN = "as indicated"
DISTORTIONS: dict[str, Callable[[Floats], Floats] | None] = {
    OWN: lambda prices: prices,
    "absent": None,
    "30% high": lambda prices: 1.3 * prices,
    "30% low": lambda prices: 0.7 * prices,
    "3 h late": lambda prices: np.roll(prices, 3),
    "3 h early": lambda prices: np.roll(prices, -3),
    "6 h late": lambda prices: np.roll(prices, 6),
}


def rounds(federation: FederationCase) -> Iterator[tuple[str, BothSides]]:
    """A round of interface offers under each kind of indicative prices."""
    indicated = pre_dispatch(federation.tso).prices
    for name, distort in DISTORTIONS.items():
        prices = {dso: distort(np.array(p)).tolist() for dso, p in indicated.items() if distort}
        yield name, run_round(federation, offer="interface", prices=prices)


def ac_row(result: BothSides) -> list[object]:
    checks = [delivery.ac for delivery in result.deliveries.values()]

    def of(field: str) -> Floats:
        return np.array([getattr(check, field) for check in checks], dtype=float)

    ordered_mw = np.array([delivery.tie_mw for delivery in result.deliveries.values()])
    return [
        float(of("losses_mw").mean()),
        float(np.abs(of("tie_mw") - ordered_mw).max()),
        f"{of('voltage_error_pu').max():.4f}",
        f"{of('min_voltage_pu').min():.4f} to {of('max_voltage_pu').max():.4f}",
        f"{of('max_loading').max():.0%}",
    ]


def main() -> None:
    cases = {name: bundled(name) for name in DAYS} | {"price-moving": price_moving()}
    losses, ac, worst_shortfall = {}, [], 0.0
    gains, moves = {}, {}
    for case, federation in cases.items():
        optimum, alone = solve_central(federation, eliminated=True), run_independent(federation)
        assert alone is not None
        gains[case] = alone.total_cost - optimum.total_cost
        for name, result in rounds(federation):
            gap = result.outcome.total_cost - optimum.total_cost
            losses[case, name] = 100 * gap / gains[case]
            worst_shortfall = max(worst_shortfall, gap - (result.outcome.gap_bound or 0.0))
            if name == OWN:
                before, after = pre_dispatch(federation.tso).prices, result.clearing.tie_prices
                moves[case] = np.mean([np.abs(np.subtract(before[d], after[d])) for d in after])
                ac.append([case, *ac_row(result)])
    table(
        "Loss of an interface offer, % of the gain from coordination",
        ["Case", "Gain, USD", "Mean price move, USD/MWh", *DISTORTIONS],
        (
            [case, gains[case], f"{moves[case]:.2f}"]
            + [f"{losses[case, name]:z.3f}" for name in DISTORTIONS]
            for case in cases
        ),
    )
    table(
        "The linear model against AC",
        [
            "Case",
            "Mean losses, MW",
            "Tie error, MW",
            "Voltage error, pu",
            "AC voltages, pu",
            "Loading",
        ],
        ac[:-1],
    )
    targets = Targets()
    own = max(losses[case, OWN] for case in DAYS)
    targets.at_most("worst loss on a bundled case, as indicated, %", own, 0.5)
    targets.at_most("worst loss of all, %", max(losses.values()), 5)
    targets.at_most("most by which a gap exceeds its certificate, USD", worst_shortfall, 1e-3)
    targets.finish()


if __name__ == "__main__":
    main()
