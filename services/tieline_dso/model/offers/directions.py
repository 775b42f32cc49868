"""The prices under which a period's operating points may come to be chosen.

In a whole round each coupled device sees the tie's price, and a shadow price from its ramp, store
or window. Those are far from independent: a high price empties every battery at once. They are
sampled by dispatching the devices without their network, under drawn surprises.
"""

from typing import NamedTuple

import numpy as np

from tieline.arrays import Floats
from tieline.lp import Program
from tieline.lp.expression import widened
from tieline_dso.model.devices.coupling import Fleet, signs_of
from tieline_dso.model.feeder import FeederModel, FeederProgram, TieLimits
from tieline_dso.model.offers.region import add_links
from tieline_dso.model.offers.scenarios import emergency_price, is_large

_SURPRISES, _EMERGENCIES = 108, 6
# Losses and network limits move each device's own price. Each surprise is copied with such errors,
# in multiples of a twentieth of the tie's price plus a tenth of the surprise's size.
_ERRORS = np.geomspace(0.3, 6, 6)
_EVENT_HOURS, _EVENT_SHARE = 4.0, 0.35
_LOWEST, _HIGHEST = -180.0, 300.0  # USD/MWh from the expected price


class Directions(NamedTuple):
    """By direction and period, in USD/MWh. A gain in a direction counts by its `weight`."""

    tie_price: Floats
    shadow_prices: Floats  # for each device's coupled power
    weight: Floats


def draw_directions(
    feeder: FeederProgram, fleet: Fleet, expected: Floats, rng: np.random.Generator
) -> Directions:
    """Mild surprises and strong ones weigh alike, each against its own size."""
    program, hours = Program(expected.size), feeder.hours
    free = TieLimits(-np.inf, np.inf)
    devices = FeederModel(program, feeder.case, free, groups=1, coupled=False)
    # Two copies of the powers, so that the duals of the rows between them are the shadow prices.
    in_period, across = (program.variables(len(fleet.participation), -1e6, 1e6) for _ in range(2))
    program.require("fleet", devices.coupled_mw - fleet.real_mw(in_period), 0, 0)
    missed_usd = add_links(program, fleet.couplings, across, None).missed_usd
    first = len(program.row_names)
    program.require("shadow", across - in_period, 0, 0)

    count = _SURPRISES // (3 if is_large(feeder) else 1)
    surprises = np.array([_surprise(k, expected.size, hours, rng) for k in range(count)])
    shadows = np.zeros((*surprises.shape, in_period.shape[1]))
    program.minimise(devices.costs.usd, missed_usd)
    solver, own_usd = program.solver, program.solver.cost
    supply_mw = widened(devices.supply_mw.matrix, own_usd.size).T.tocsr()
    for surprise, found in zip(surprises, shadows, strict=True) if shadows.size else ():
        solver.set_cost(own_usd - supply_mw @ (hours * (expected + surprise)))
        if solver.run():
            found[:] = solver.duals[first:].reshape(found.shape) / hours

    surprises, shadows = (drawn.repeat(_ERRORS.size, axis=0) for drawn in (surprises, shadows))
    prices, size = expected + surprises, 3 + np.abs(surprises).mean(axis=1, keepdims=True)
    errors = (np.abs(prices) / 20 + size / 10) * np.resize(_ERRORS, size.shape)
    shadows += errors[:, :, None] * rng.normal(size=shadows.shape)
    # In a few directions the grid is short, and the coupled devices may or may not be free to help.
    short, scarcity = slice(_EMERGENCIES), emergency_price(feeder, expected) / 5
    size[short] = prices[short] = scarcity
    shadows[short] = (
        -signs_of(fleet.couplings) * scarcity * rng.choice([0, 2], shadows[short].shape)
    )
    return Directions(prices, shadows, 1 / (size + errors))


def _surprise(number: int, periods: int, hours: float, rng: np.random.Generator) -> Floats:
    """In turn: a mild change all day, some events of a few hours, and a wild day."""
    clock, lasting_h = hours * np.arange(periods), rng.choice([hours, 3.0, 8.0])
    if number % 3 == 0:
        knots = np.arange(-lasting_h * rng.random(), clock[-1] + lasting_h, lasting_h)
        return np.asarray(np.interp(clock, knots, rng.normal(0, rng.uniform(3, 25), knots.size)))
    has_events = number % 3 == 1
    stretch = (clock / (_EVENT_HOURS if has_events else lasting_h) + rng.random()).astype(int)
    sizes = rng.uniform(_LOWEST, _HIGHEST, stretch[-1] + 1)
    if has_events:  # As many are below the expected price as above it.
        sizes = np.where(rng.random(sizes.size) < 0.5, _LOWEST, _HIGHEST) * rng.uniform(
            0.25, 1, sizes.size
        )
        sizes *= rng.random(sizes.size) < _EVENT_SHARE
    return np.asarray(sizes[stretch])
