"""Adds the operators' reports up to the total cost, the certificate and the payments."""

from collections.abc import Mapping

import numpy as np

from tieline.protocol import Confirmation, Totals
from tieline_tso.model.results import Clearing, Outcome


def settle(clearing: Clearing, confirmations: Mapping[str, Confirmation]) -> Outcome:
    """The outcome of a round, from the confirmations that arrived, by DSO.

    At the nodal prices the TSO's dispatch is its own best, so the Lagrangian bound on the distance
    from the joint optimum is the sum of what each DSO loses against its own best.
    """
    confirmed = {dso: confirmations[dso] for dso in clearing.promised_usd if dso in confirmations}
    costs_usd = clearing.promised_usd | {dso: c.total_cost for dso, c in confirmed.items()}
    certified = sum(not c.shortfall_mw for c in confirmed.values()) == len(clearing.tie_mw)
    return outcome(
        clearing,
        {dso: confirmation.totals for dso, confirmation in confirmed.items()},
        sum(costs_usd.values()),
        sum(confirmation.gap_bound for confirmation in confirmed.values()) if certified else None,
    )


def outcome(
    clearing: Clearing, dsos: dict[str, Totals], dso_cost_usd: float, gap_bound: float | None
) -> Outcome:
    """A clearing joined with the DSOs' own totals."""
    prices = clearing.tie_prices if clearing.settlement == "nodal" else clearing.exchange_price
    return Outcome(
        total_cost=clearing.totals.total_cost + clearing.overload_usd + dso_cost_usd,
        gap_bound=gap_bound,
        operators={clearing.tso: clearing.totals, **dsos},
        settlement_usd=payments_usd(
            clearing.tso, clearing.tie_mw, prices, clearing.horizon.period_hours
        ),
        tie_mw=clearing.tie_mw,
        held=[dso for dso in clearing.held if dso not in dsos],
        overload_usd=clearing.overload_usd,
    )


def payments_usd(
    tso: str,
    tie_mw: Mapping[str, list[float]],
    prices: Mapping[str, list[float]] | float,
    hours: float,
) -> dict[str, float]:
    """What each operator pays for tie energy: each DSO for its imports, and the TSO the reverse."""
    payments = {
        dso: hours
        * float(np.multiply(prices[dso] if isinstance(prices, Mapping) else prices, mw).sum())
        for dso, mw in tie_mw.items()
    }
    return {tso: -sum(payments.values()), **payments}


def with_gains(together: Outcome, alone: Outcome, clearing: Clearing) -> Outcome:
    """With what each operator's cost and payment fall by. Those gains add up to the saving."""

    def spent_usd(way: Outcome, operator: str) -> float:
        reported = way.operators.get(operator)
        cost_usd = reported.total_cost if reported else clearing.promised_usd[operator]
        return (
            cost_usd + way.settlement_usd[operator] + way.overload_usd * (operator == clearing.tso)
        )

    gains = {name: spent_usd(alone, name) - spent_usd(together, name) for name in alone.operators}
    return together.model_copy(update={"gains": gains})
