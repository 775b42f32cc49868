"""How finely an offer must shed load.

One share at every bus keeps an offer small, and loses nothing as long as no bus would shed. Once
one would, that share can cost far too much, or fall short of what the grid needs.
"""

from typing import NamedTuple

from tieline.protocol import Call
from tieline.protocol.call import PEAK_OVER_PRICES
from tieline_dso.model.feeder import FeederProgram
from tieline_dso.model.full import FullModel, Schedule
from tieline_dso.model.offers.scenarios import expected_prices
from tieline_dso.model.physics.base import Effort

_MOST_GROUPS = 300  # which on most feeders is bus by bus
_SMALL_BUS_PERIODS = 1000


class Feeders(NamedTuple):
    """The program that the DSO's settings ask for, and the one that is wide enough for the call."""

    narrow: FeederProgram
    wide: FeederProgram


def choose_feeders(full: FullModel, alone: Schedule | None, call: Call) -> Feeders:
    """`alone` is the independent schedule."""
    uniform = full.uniform
    if full.case.config.offer.shedding == "per-bus":
        return Feeders(full.per_bus, full.per_bus)
    sheds_alone = not alone or alone.feeder is not uniform
    if sheds_alone and not _runs(uniform, call):
        grouped = full.in_groups(_MOST_GROUPS)
        feeder = grouped if _runs(grouped, call) else full.per_bus
        return Feeders(feeder, feeder)
    if full.case.config.load.shed_limit == 0:
        return Feeders(uniform, uniform)
    # A hull of operating points has no more facets for it, and only its searches are slower.
    is_free = not uniform.physics.is_linear
    if sheds_alone or (is_free and _is_small(uniform)) or _sheds_at_peak(full, call):
        grouped = full.in_groups(_MOST_GROUPS)
        return Feeders(grouped if is_free else uniform, grouped)
    return Feeders(uniform, uniform)


def _is_small(feeder: FeederProgram) -> bool:
    return feeder.physics.search_size * feeder.program.periods <= _SMALL_BUS_PERIODS


def _runs(feeder: FeederProgram, call: Call) -> bool:
    return feeder.best_at(call.exchange_price, effort=Effort.ROUGH) is not None


def _sheds_at_peak(full: FullModel, call: Call) -> bool:
    return full.might_shed_at(
        call.peak_price or PEAK_OVER_PRICES * max(expected_prices(call).max(), 0)
    )
