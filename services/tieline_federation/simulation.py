"""Replays a long case as rolling rounds, through the operators' own APIs."""

import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from math import ceil, floor

import numpy as np
from pydantic import BaseModel, Field

from tieline.client import (
    Client,
    DsoClient,
    ForecastUpdate,
    Round,
    RoundRequest,
    Timeline,
    TsoClient,
)
from tieline.errors import InputError
from tieline.grid import DsoCase, FederationCase, Span, TsoCase
from tieline.grid.time.profiles import profile_key
from tieline_tso.rounds.timeline import timeline_of


@dataclass(frozen=True)
class Replay:
    """Rounds of `periods` over a span, of which the first `every` are applied.

    `forecast_error` is the standard deviation of each profile, as a share of its value, at the end
    of a round. It is zero in the applied periods, and grows as a random walk after them.
    """

    span: Span
    periods: int
    every: int
    forecast_error: float = 0.0
    seed: int = 0

    @classmethod
    def of(
        cls, federation: FederationCase, start: datetime | None, periods: int | None, every: int
    ) -> "Replay":
        """To the end of the data that all operators have."""
        first = federation.tso.calendar.window(start, periods)
        federation.window(first.start, 1)
        if periods is None:
            first = first._replace(periods=min(first.periods, max(86_400 // first.step_s, every)))
        elif every > periods:
            raise InputError(f"--every ({every}) cannot be more than --periods ({periods})")
        cases = (federation.tso, *federation.dsos)
        left = min(
            floor(
                case.profiles.horizon.edges_s(case.calendar.local(first.start))[-1] / first.step_s
            )
            for case in cases
        )
        return cls(first._replace(periods=left), first.periods, min(every, first.periods))

    def windows(self, most: int | None = None) -> list[Span]:
        firsts = range(0, self.span.periods, self.every)[:most]
        return [self.span.part(k, min(self.periods, self.span.periods - k)) for k in firsts]


class Simulation(Timeline):
    """What was applied, from the first round's start to the end of the last one's applied part."""

    rounds: list[Round]
    total_cost: float = Field(description="Of the applied periods, without held DSOs' own.")
    costs_usd: dict[str, float] = Field(description="By operator.")


class ReplayStep(BaseModel):
    """A round, and what its applied periods cost each operator that has a dispatch in it."""

    round: Round
    costs_usd: dict[str, float]


def replay(
    federation: FederationCase,
    plan: Replay,
    windows: list[Span],
    request: RoundRequest,
    tso: TsoClient,
    dsos: Mapping[str, DsoClient],
) -> Iterator[ReplayStep]:
    """Run each round after the last. It ends early with one that fails."""
    grid, after = federation.tso.config.id, None
    cases: list[TsoCase | DsoCase] = [federation.tso, *federation.dsos]
    clients: dict[str, Client] = {grid: tso, **dsos}
    for count, window in enumerate(windows):
        for case in cases if plan.forecast_error else ():
            clients[case.config.id].update_forecasts(_forecast(case, window, plan, count))
        keys = {"start": window.start, "periods": window.periods, "after": after}
        done = tso.run_round(request.model_copy(update=keys))
        parts = {grid: "dispatch"} if done.status != "failed" else {}
        parts |= {
            dso: "delivery"
            for dso, progress in done.dsos.items()
            if progress.state in ("confirmed", "short")
        }
        replies = {
            name: clients[name].request("GET", f"/v1/rounds/{done.id}/{part}")
            for name, part in parts.items()
        }
        yield ReplayStep(
            round=done,
            costs_usd={
                name: sum(reply.json()["cost_usd"][: plan.every]) for name, reply in replies.items()
            },
        )
        if done.status == "failed":
            return
        after = done.id


def summarise(federation: FederationCase, plan: Replay, steps: list[ReplayStep]) -> Simulation:
    cleared = {s.round.id: s.round for s in reversed(steps) if s.round.status != "failed"}
    dated = [(key, done.horizon.span) for key, done in cleared.items() if done.horizon]
    applied = min(len(cleared) * plan.every, plan.span.periods)
    timeline = timeline_of(
        plan.span.part(0, applied), applied, dated, cleared.get, federation.tso.config.outage
    )
    names = [case.config.id for case in (federation.tso, *federation.dsos)]
    costs_usd = {name: sum(step.costs_usd.get(name, 0.0) for step in steps) for name in names}
    return Simulation(
        **dict(timeline),
        rounds=[step.round for step in steps],
        total_cost=sum(costs_usd.values()),
        costs_usd=costs_usd,
    )


def _forecast(case: TsoCase | DsoCase, window: Span, plan: Replay, count: int) -> ForecastUpdate:
    """The operator's own periods that touch a window. Profiles of one name err alike everywhere."""
    filed, start = case.profiles.horizon, case.calendar.local(window.start)
    first = floor(filed.position(start))
    last = ceil(filed.position(window._replace(start=start).end))
    span, blind = filed.part(first, last - first), window.periods - plan.every
    # The window's period in which each of those starts, counted from the first that is not applied.
    lead = (span.edges_s(start)[:-1] // window.step_s).astype(int) - plan.every
    profiles = {}
    for name in case.config.profiles_used:
        rng = np.random.default_rng([plan.seed, count, zlib.crc32(profile_key(name).encode())])
        spread = plan.forecast_error / np.sqrt(max(plan.periods - plan.every, 1))
        error = np.append(0.0, rng.normal(0, spread, max(blind, 0)).cumsum())[(lead + 1).clip(0)]
        true = case.profiles[name]
        profiles[name] = (
            (true[first:last] * (1 + error)).clip(min(true.min(), 0), max(true.max(), 0)).tolist()
        )
    return ForecastUpdate(start=span.start, profiles=profiles)
