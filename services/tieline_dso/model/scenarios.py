"""The price scenarios under which an `interface` offer's schedules are chosen."""

import numpy as np

from tieline.lp import Floats

SCENARIOS = 48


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

    def wave(length_hours: float, phase: float) -> Floats:
        return np.cos(2 * np.pi * (clock / length_hours - phase))

    def noise() -> Floats:
        knots = np.arange(0, clock[-1] + 2, 2.0)
        return np.interp(clock, knots, rng.standard_normal(knots.size))

    levels = np.quantile(own_prices, np.linspace(0, 1, 6)) + np.linspace(-1, 1, 6)
    middle = float(np.median(own_prices))
    scenarios = [
        *(expected * factor for factor in (0.6, 0.75, 0.88, 0.96, 1, 1.04, 1.14, 1.33, 1.67)),
        *(shifted(by) for by in (-4, -2, -1, 1, 2, 4)),
        *(expected + typical * size * noise() for size in np.geomspace(0.03, 0.3, 11)),
        *(middle * (1 + 0.3 * wave(24, phase / 8)) for phase in range(8)),
        *(middle * (1 + 0.3 * wave(12, phase / 4)) for phase in range(4)),
        *(np.full(clock.size, level) for level in (emergency_price, *levels[::-1])),
        *(np.full(clock.size, level) for level in (levels[0] / 2, 0.0, -emergency_price)),
    ]
    return np.array(scenarios)
