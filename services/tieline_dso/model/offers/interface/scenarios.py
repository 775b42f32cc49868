"""The price scenarios under which an `interface` offer's schedules are chosen."""

import numpy as np

from tieline.arrays import Floats

# The right shape at the wrong level: steps of about 14%, then wider ones to 40% off either way.
SCALES = (0.6, 0.75, 0.88, 1, 1.14, 1.33, 1.67)
# The right prices at the wrong time, as when a front or the evening peak comes early or late.
SHIFTS_HOURS = (-4, -3, -2, -1, 1, 2, 3, 4)
# Errors of no pattern, as shares of the typical price. They last about as long as weather does.
NOISE_SHARES = np.geomspace(0.03, 0.3, 13)
NOISE_HOURS = 2.0
NOISE_SEED = 0  # so that the same call always gets the same offer
# A daily wave about the devices' own prices, peaking at four times of day, in case the call's
# prices say nothing. Its swing is wide enough to pay for a battery's losses.
WAVES, WAVE_SWING, DAY_HOURS = 4, 0.3, 24
# Flat prices across the devices' own, of which the ends lie this far beyond them so as to win.
LEVELS, LEVEL_MARGIN = 5, 1.0
LEAST_TYPICAL_PRICE = 1.0  # so that prices of zero are disturbed too

# The smaller set keeps the level of prices well covered, and leaves their shape to the modes.
FEW_SCALES = (0.6, 0.8, 0.92, 1.09, 1.25, 1.67)
FEW_SHIFTS_HOURS = (-2, 2)


def price_scenarios(
    expected: Floats, hours: float, own_prices: Floats, emergency_price: float
) -> Floats:
    """Rows of prices in USD/MWh. Similar rows are neighbours, for warm starts.

    `own_prices` are those at which the feeder's devices start or stop. The emergency price leads
    to the highest export, and its negative to the highest import.
    """
    clock = hours * np.arange(expected.size)
    typical = max(float(np.median(np.abs(expected))), LEAST_TYPICAL_PRICE)
    rng = np.random.default_rng(NOISE_SEED)

    def wave(phase: float) -> Floats:
        return np.cos(2 * np.pi * (clock / DAY_HOURS - phase))

    def noise() -> Floats:
        knots = np.arange(0, clock[-1] + NOISE_HOURS, NOISE_HOURS)
        return np.asarray(np.interp(clock, knots, rng.standard_normal(knots.size)))

    levels = np.quantile(own_prices, np.linspace(1, 0, LEVELS))
    levels += np.linspace(LEVEL_MARGIN, -LEVEL_MARGIN, LEVELS)
    middle = float(np.median(own_prices))
    scenarios = [
        *(expected * factor for factor in SCALES),
        *(_shifted(expected, by / hours) for by in SHIFTS_HOURS),
        *(expected + typical * size * noise() for size in NOISE_SHARES),
        *(middle * (1 + WAVE_SWING * wave(phase / WAVES)) for phase in range(WAVES)),
        *(np.full(clock.size, flat) for flat in (emergency_price, *levels, 0, -emergency_price)),
    ]
    return np.array(scenarios)


def few_scenarios(
    expected: Floats, hours: float, own_prices: Floats, emergency_price: float
) -> Floats:
    """About a third of `price_scenarios`."""
    levels = (
        own_prices.max() + LEVEL_MARGIN,
        np.median(own_prices),
        own_prices.min() - LEVEL_MARGIN,
    )
    scenarios = [
        *(expected * factor for factor in FEW_SCALES),
        *(_shifted(expected, by / hours) for by in FEW_SHIFTS_HOURS),
        *(np.full(expected.size, flat) for flat in (emergency_price, *levels, -emergency_price)),
    ]
    return np.array(scenarios)


def _shifted(prices: Floats, periods: float) -> Floats:
    return np.roll(prices, round(periods))
