"""Scenario schedules: the feeder's best schedule under each of some scenarios of the prices."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from tieline.arrays import Floats
from tieline.lp import Solution
from tieline.protocol import Call
from tieline_dso.model.feeder import FeederProgram
from tieline_dso.model.full import FullModel, Schedule
from tieline_dso.model.job import Job, seconds_left
from tieline_dso.model.physics.base import Effort
from tieline_dso.model.physics.polytope import OperatingPoints
from tieline_dso.model.restarts import with_restarts

MOST_SCHEDULES = 56
_LARGE_BUS_PERIODS, _HUGE_BUS_PERIODS = 2000, 8000
_SCALES = (0.8, 1.25, 0.92, 1.09, 0.6, 1.67)  # the right shape at the wrong level
_SHIFTS_HOURS = (-2, 2, -1, 1, -3, 3, -4, 4)  # the right prices at the wrong time
# Errors of no pattern, as shares of the typical price. They last about as long as weather does.
_NOISE_SHARES, _NOISE_HOURS = np.geomspace(0.03, 1.0, 14), 2.0
# A daily wave about the devices' own prices, peaking at four times of day, in case the call's
# prices say nothing. Its swing is wide enough to pay for a battery's losses.
_WAVES, _WAVE_SWING = 4, 0.4
# Responses to the steps of the call's price range. The other DSOs and the grid's ramps move those
# steps, so all but the first response see them moved, by these shares of the tie's range.
_RESPONSES, _STEP_ERRORS = 15, (0.01, 0.15)
_NOTICEABLE = 3.0  # USD/MWh across that range. With less, one response is enough.
_SEED = 0  # so that the same call always gets the same offer


def expected_prices(call: Call) -> Floats:
    """The call's, for which the exchange price stands in."""
    return np.array(call.prices or [call.exchange_price] * call.horizon.periods)


def emergency_price(feeder: FeederProgram, expected: Floats) -> float:
    """USD/MWh at which the feeder exports all that it can, whatever that costs it."""
    dearest = np.abs(feeder.cost_slopes).max(initial=0) / feeder.hours
    return float(10 * max(dearest, np.abs(expected).max(), 1))


def is_large(feeder: FeederProgram) -> bool:
    """Whether its searches take so long that an offer makes fewer."""
    return feeder.physics.search_size * feeder.program.periods > _LARGE_BUS_PERIODS


def is_huge(feeder: FeederProgram) -> bool:
    """Whether each takes seconds, so that an offer makes only those that matter most."""
    return feeder.physics.search_size * feeder.program.periods > _HUGE_BUS_PERIODS


def scenario_schedules(
    feeder: FeederProgram,
    call: Call,
    job: Job,
    alone: Schedule | None,
    *,
    wide: bool,
    most: int = MOST_SCHEDULES,
) -> OperatingPoints:
    """The first is the base schedule: the best at the prices that the call leads it to expect.

    The best at the call's own prices and the highest export are next, unless they are the same.

    `alone` is the independent schedule. Unless `wide`, there are only a few scenarios.
    """
    expected = expected_prices(call)
    if (best := feeder.best_at(expected)) is None:
        raise feeder.infeasibility()
    best = with_restarts(feeder, best, expected)
    start = best.x[feeder.controls]

    def best_at(prices: Floats) -> tuple[FeederProgram, Solution | None]:
        feeder.flow.start_from(start)
        return feeder, feeder.best_at(prices, effort=Effort.ROUGH)

    def schedules() -> Iterator[tuple[FeederProgram, Solution | None]]:
        count = 2 if is_large(feeder) else _RESPONSES if wide else _RESPONSES // 3
        responses = _responses(feeder, call, start, count)
        yield from (*islice(responses, 1), (feeder, best))
        yield best_at(np.full(expected.size, emergency_price(feeder, expected)))
        if alone and alone.feeder.groups <= feeder.groups:
            yield alone
        yield from responses
        yield from map(best_at, _scenarios(feeder, call, wide=wide and not is_huge(feeder)))

    found: dict[bytes, tuple[Floats, Floats]] = {}
    for program, solution in schedules():
        seconds_left(job.deadline)
        if solution:
            schedule = program.controls_in(feeder, solution.x[program.controls])
            key = (schedule[:, ~feeder.is_reactive].round(4) + 0.0).tobytes()
            found.setdefault(
                key, (schedule, solution[program.tie_mw][:, 0].clip(*feeder.tie_range_mw))
            )
        if len(found) == most:
            break
    controls, tie_mw = map(np.array, zip(*found.values(), strict=True))
    return OperatingPoints(controls, tie_mw, controls @ feeder.coupled_slopes.T)


def base_schedule(full: FullModel, call: Call) -> Schedule | None:
    """About the best at the prices that the call leads the feeder to expect."""
    effort = Effort.ROUGH if is_large(full.uniform) else Effort.BEST
    if (best := full.best_at(expected_prices(call), effort=effort)) is None:
        return None
    for feeder, response in _responses(best.feeder, call, best.controls, 1, effort):
        if response:
            return Schedule(feeder, response)
    return best


def _responses(
    feeder: FeederProgram, call: Call, start: Floats, count: int, effort: Effort = Effort.BEST
) -> Iterator[tuple[FeederProgram, Solution | None]]:
    """The best schedules if the price rises with the import, as the call's range says."""
    if not (call.price_range and call.price_range.up_to_mw):
        return
    periods, by_period = feeder.program.periods, call.price_range.by_period
    prices = expected_prices(call)[:, None] + by_period(call.price_range.shifts, periods)
    prices, ends_mw = (
        np.maximum.accumulate(prices, axis=1),
        by_period(call.price_range.up_to_mw, periods),
    )
    responding = feeder.anew()
    steps_mw = responding.program.variables(prices.shape[1], 0, 0)
    responding.program.require("steps", responding.tie_mw - steps_mw.sum(), 0, 0)
    responding.program.minimise(responding.objective_usd, steps_mw * (prices * feeder.hours))
    lower_mw = np.where(np.arange(prices.shape[1]), 0, -np.inf)
    rng, width_mw = np.random.default_rng(_SEED), np.ptp(responding.tie_range_mw, axis=0)[:, None]
    errors = np.append(0, np.geomspace(*_STEP_ERRORS, count - 1))
    for error in errors if np.ptp(prices, axis=1).max() > _NOTICEABLE else errors[:1]:
        moved_mw = np.sort(ends_mw + error * width_mw * rng.normal(size=(periods, 1)))
        upper_mw = np.diff(moved_mw, prepend=0, append=np.inf)
        responding.program.bound(steps_mw, lower_mw, upper_mw)
        responding.flow.start_from(start)
        feeder.flow.rest()  # Two searches at once would double a large feeder's memory.
        response = responding.flow.solve(Effort.ROUGH if error else effort)
        responding.flow.rest()
        yield responding, response


def _scenarios(feeder: FeederProgram, call: Call, *, wide: bool) -> Iterator[Floats]:
    """Prices in USD/MWh."""
    expected, hours, large = expected_prices(call), feeder.hours, is_large(feeder)
    emergency, flat = emergency_price(feeder, expected), np.ones(expected.size)
    if call.price_range and call.price_range.last_round:
        yield expected + call.price_range.by_period([call.price_range.last_round], flat.size)[:, 0]
    if expected.max() >= feeder.case.config.load.shed_cost > 0:
        # The grid is short. It may need all that the feeder has, in the dearest periods alone.
        yield np.where(expected > expected.max() / 2, emergency, expected)
    yield -emergency * flat
    yield from (expected * scale for scale in _SCALES[: 2 if not wide else 4 if large else 6])
    # The rest are told by the clock of a day. A shorter horizon is stretched to one.
    clock = np.arange(flat.size) * max(hours, 24 / flat.size)
    typical = max(np.median(np.abs(expected)), 1.0)  # so that prices of zero are disturbed too
    for phase in np.arange(0, _WAVES, 2 if large else 1) / _WAVES:
        yield np.median(expected) + typical * _WAVE_SWING * np.cos(2 * np.pi * (clock / 24 - phase))
    if not wide:
        return
    device_prices = [price for part in feeder.parts for price in part.prices] or [
        call.exchange_price
    ]
    yield from (
        price * flat
        for price in (max(device_prices) + 1, np.median(device_prices), min(device_prices) - 1)
    )
    yield from (np.roll(expected, round(by / hours)) for by in _SHIFTS_HOURS[: 2 if large else 8])
    knots, rng = np.arange(0, clock[-1] + _NOISE_HOURS, _NOISE_HOURS), np.random.default_rng(_SEED)
    for share in () if large else _NOISE_SHARES:
        yield expected + typical * share * np.interp(clock, knots, rng.standard_normal(knots.size))
