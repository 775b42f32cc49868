"""The price scenarios under which an `interface` offer's schedules are chosen."""

import numpy as np

from tieline.lp import Floats

SCENARIOS = 40


def price_scenarios(
    expected: Floats, hours: float, own_prices: Floats, emergency_price: float
) -> Floats:
    """`SCENARIOS` rows of prices in USD/MWh. Similar rows are neighbours, for warm starts.

    `own_prices` are those at which the feeder's devices start or stop.
    """
    clock = hours * np.arange(expected.size)
    typical = max(float(np.median(np.abs(expected))), 1.0)
    rng = np.random.default_rng(0)

    def shifted(by_hours: float) -> Floats:
        return np.roll(expected, round(by_hours / hours))

    def wave(phase: float) -> Floats:
        return np.cos(2 * np.pi * (clock / 24 - phase))

    def noise() -> Floats:
        knots = np.arange(0, clock[-1] + 2, 2.0)
        return np.asarray(np.interp(clock, knots, rng.standard_normal(knots.size)))

    levels = np.quantile(own_prices, np.linspace(1, 0, 5)) + np.linspace(1, -1, 5)
    middle = float(np.median(own_prices))
    scenarios = [
        *(expected * factor for factor in (0.6, 0.75, 0.88, 1, 1.14, 1.33, 1.67)),
        *(shifted(by) for by in (-4, -3, -2, -1, 1, 2, 3, 4)),
        *(expected + typical * size * noise() for size in np.geomspace(0.03, 0.3, 13)),
        *(middle * (1 + 0.3 * wave(phase / 4)) for phase in range(4)),
        *(np.full(clock.size, flat) for flat in (emergency_price, *levels, 0, -emergency_price)),
    ]
    return np.array(scenarios)
