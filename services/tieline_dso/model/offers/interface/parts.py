"""The parts that an `interface` offer mixes: whole days, and the modes of single periods."""

from typing import NamedTuple

import numpy as np

from tieline.arrays import Floats
from tieline.lp import Solution
from tieline.protocol import Call
from tieline_dso.model.feeder import FeederProgram
from tieline_dso.model.full import Schedule
from tieline_dso.model.job import Job
from tieline_dso.model.offers.interface.curves import Curve, Curves
from tieline_dso.model.offers.interface.fleet import MODES, Fleet, Modes
from tieline_dso.model.offers.interface.scenarios import few_scenarios, price_scenarios
from tieline_dso.model.offers.interface.surplus import Surplus
from tieline_dso.model.physics.base import Effort
from tieline_dso.model.restarts import with_restarts

_SMALL_BUS_PERIODS = 1000


class Parts(NamedTuple):
    """`curves` has the days and then the modes. Where the flow is curved, the best day is first."""

    curves: list[Curve]
    usd_per_mw: Floats  # the devices' own slopes
    fleet: Fleet
    modes: Modes | None


def expected_prices(call: Call) -> Floats:
    """The call's, for which the exchange price stands in."""
    return np.array(call.prices or [call.exchange_price] * call.horizon.periods)


def is_small(feeder: FeederProgram) -> bool:
    """Whether a search under a curved flow is so quick that an offer need not spare any."""
    return len(feeder.case.network.buses) * feeder.program.periods <= _SMALL_BUS_PERIODS


def _spares(feeder: FeederProgram) -> bool:
    return feeder.is_curved and not is_small(feeder)


def emergency_price(feeder: FeederProgram, expected: Floats) -> float:
    """USD/MWh at which the feeder exports all that it can, whatever that costs it."""
    cost_usd, _ = feeder.slopes
    return float(
        10 * max(np.abs(cost_usd).max(initial=0) / feeder.hours, np.abs(expected).max(), 1)
    )


def find_parts(feeder: FeederProgram, call: Call, job: Job, known: list[Schedule]) -> Parts:
    """`known` are further days, of programs that shed no more finely than this one."""
    maker = Curves(feeder)
    scenarios = _scenarios(feeder, call)
    curves: list[Curve] = []
    surplus: Surplus | None = None
    expected = expected_prices(call)
    total = len(scenarios) + len(known) + MODES

    def add(curve: Curve) -> None:
        curves.append(curve)
        job.report(len(curves), total)

    def add_day(controls: Floats, tie_mw: Floats, charge_usd: float) -> None:
        curve = maker.around(controls, tie_mw, ramping=True)
        add(surplus.reserving(curve, charge_usd) if surplus else curve)

    def best_day(prices: Floats, effort: Effort) -> Solution | None:
        found = feeder.best_at(prices, effort=effort)
        return with_restarts(feeder, found, prices) if found and effort is Effort.BEST else found

    best: Solution | None = None
    for prices, effort in scenarios:
        if effort is Effort.ROUGH:
            feeder.flow.start_from(curves[0].controls)
        day = best_day(prices, effort)
        charge_usd = surplus.usd(day.x[feeder.controls]) if surplus and day else 0.0
        if surplus and charge_usd is None:
            with surplus.demand_held():
                day = best_day(prices, effort)
        if (day := day or best) is None:
            raise feeder.infeasibility()
        if best is None or (not feeder.is_curved and np.array_equal(prices, expected)):
            best, surplus = day, Surplus.of(feeder, day.x[feeder.controls])
        add_day(day.x[feeder.controls], day[feeder.tie_mw][:, 0], charge_usd or 0.0)
    for own in known:
        controls = own.feeder.controls_in(feeder, own.controls)
        if (charge_usd := surplus.usd(controls) if surplus else 0.0) is None:
            add(curves[0])
        else:
            add_day(controls, own.solution[own.feeder.tie_mw][:, 0], charge_usd)

    assert best
    fleet = Fleet(feeder, best)
    modes = fleet.modes(job, curves[0].controls, np.sign(expected), few=_spares(feeder))
    # Without modes their weights are held at zero, so any schedule can stand in for them.
    stand_in = curves[-1].controls, curves[-1].tie_mw
    made: dict[bytes, Curve] = {}
    for k in range(MODES):
        controls, tie_mw = (modes.controls[k], modes.tie_mw[k]) if modes else stand_in
        if (key := controls.tobytes()) not in made:
            made[key] = maker.around(controls, tie_mw, ramping=False)
        add(made[key])
    return Parts(curves, maker.usd_per_mw, fleet, modes)


def _scenarios(feeder: FeederProgram, call: Call) -> list[tuple[Floats, Effort]]:
    expected = expected_prices(call)
    own = np.array(
        [price for part in feeder.parts for price in part.prices] or [call.exchange_price]
    )
    emergency, peak = emergency_price(feeder, expected), expected.max()
    rows = list(
        (few_scenarios if _spares(feeder) else price_scenarios)(
            expected, feeder.hours, own, emergency
        )
    )
    if peak >= feeder.case.config.load.shed_cost > 0:
        # The grid is short. It may need all that the feeder has, in the dearest periods alone.
        rows.append(np.where(expected > peak / 2, emergency, expected))
    if not feeder.is_curved:
        return [(row, Effort.BEST) for row in rows]
    # The best day comes first, and the emergencies decide how far the offer reaches.
    others = (row for row in rows if not np.array_equal(row, expected))
    return [
        (expected, Effort.BEST),
        *((row, Effort.BEST if np.abs(row).max() == emergency else Effort.ROUGH) for row in others),
    ]
