"""Transmission losses, by fixed-point iteration on the DC power flow.

A branch loses `r f² / baseMVA`. That is taken from the last solution, and drawn as a fixed load at
its two ends, half each. The LP cannot choose it, so it cannot burn power at a negative price. Nor
do its nodal prices have a part for marginal losses. Reactive flows are left out, so it errs low.
"""

from collections.abc import Callable
from typing import TypeVar

from tieline.arrays import Floats
from tieline.grid import Network, TsoCase
from tieline.lp import placement

_UPDATES = 2
S = TypeVar("S")


def with_losses(
    case: TsoCase, solve: Callable[[Floats | float], S | None], flow_mw: Callable[[S], Floats]
) -> S | None:
    """`solve` takes the losses by period and bus. It runs once if the case has none."""
    solved = solve(0.0)
    for _ in range(_UPDATES * case.config.model.losses):
        if solved is None:
            break
        solved = solve(losses_at_buses_mw(case.network, flow_mw(solved)))
    return solved


def losses_at_buses_mw(network: Network, flow_mw: Floats) -> Floats:
    branches, buses = network.branches, len(network.buses)
    ends = placement(branches.from_bus, buses) + placement(branches.to_bus, buses)
    at_buses_mw: Floats = (branches.r_pu * flow_mw**2 / network.base_mva) @ ends / 2
    return at_buses_mw
