"""How finely an offer must shed load.

One share at every bus keeps an offer small, and loses nothing as long as no bus would shed. Once
one would, that share can cost far too much, or fall short of what the grid needs.
"""

from typing import NamedTuple

import numpy as np

from tieline.protocol import Call
from tieline.protocol.call import PEAK_OVER_PRICES
from tieline_dso.model.feeder import FeederProgram
from tieline_dso.model.full import FullModel, Schedule
from tieline_dso.model.offers.interface.parts import emergency_price, expected_prices, is_small
from tieline_dso.model.physics.base import Effort

_MOST_GROUPS = 300  # which on most feeders is bus by bus
_LOST_REACH = 0.02  # of the exports' range: as much as one share may give up under a curved flow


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
    widens = sheds_alone or (uniform.is_curved and is_small(uniform)) or _sheds_at_peak(full, call)
    if widens or (uniform.is_curved and alone and _reaches_further(full, alone, call)):
        return Feeders(uniform, full.in_groups(_MOST_GROUPS))
    return Feeders(uniform, uniform)


def _runs(feeder: FeederProgram, call: Call) -> bool:
    return feeder.best_at(call.exchange_price, effort=Effort.ROUGH) is not None


def _sheds_at_peak(full: FullModel, call: Call) -> bool:
    return full.might_shed_at(
        call.peak_price or PEAK_OVER_PRICES * max(expected_prices(call).max(), 0)
    )


def _reaches_further(full: FullModel, alone: Schedule, call: Call) -> bool:
    """Whether groups export noticeably more in an emergency than one share does."""
    uniform = full.uniform
    price = emergency_price(uniform, expected_prices(call))
    if (most := uniform.best_at(price, effort=Effort.ROUGH)) is None:
        return True
    tie_mw = most[uniform.tie_mw][:, 0]
    enough_mw = _LOST_REACH * (alone.solution[uniform.tie_mw][:, 0] - tie_mw).sum()
    unshed_mw = (uniform.control_bounds()[1] - most.x[uniform.controls]) @ uniform.is_shedding
    if np.minimum(unshed_mw, tie_mw - uniform.tie_limits.lower_mw).sum() <= enough_mw:
        return False
    grouped = full.in_groups(_MOST_GROUPS)
    further = grouped.best_at(price, effort=Effort.ROUGH)
    return further is not None and tie_mw.sum() - further[grouped.tie_mw].sum() > enough_mw
