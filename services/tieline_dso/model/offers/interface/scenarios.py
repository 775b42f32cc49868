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
# Zero, and the emergencies of highest export and highest import.
OTHER_FLATS = 3
LEAST_TYPICAL_PRICE = 1.0  # so that prices of zero are disturbed too

SCENARIOS = len(SCALES) + len(SHIFTS_HOURS) + len(NOISE_SHARES) + WAVES + LEVELS + OTHER_FLATS


def price_scenarios(
    expected: Floats, hours: float, own_prices: Floats, emergency_price: float
) -> Floats:
    """`SCENARIOS` rows of prices in USD/MWh. Similar rows are neighbours, for warm starts.

    `own_prices` are those at which the feeder's devices start or stop.
    """
    clock = hours * np.arange(expected.size)
    typical = max(float(np.median(np.abs(expected))), LEAST_TYPICAL_PRICE)
    rng = np.random.default_rng(NOISE_SEED)

    def shifted(by_hours: float) -> Floats:
        return np.roll(expected, round(by_hours / hours))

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
        *(shifted(by) for by in SHIFTS_HOURS),
        *(expected + typical * size * noise() for size in NOISE_SHARES),
        *(middle * (1 + WAVE_SWING * wave(phase / WAVES)) for phase in range(WAVES)),
        *(np.full(clock.size, flat) for flat in (emergency_price, *levels, 0, -emergency_price)),
    ]
    return np.array(scenarios)
