"""A feeder's power flow at shares of its file's load, with no device running."""

from datetime import datetime
from typing import NamedTuple

import numpy as np

from tieline.arrays import Floats
from tieline.grid import DsoCase, DsoConfig, Network, Profiles, Tie
from tieline_dso.model.ac_check import check_ac
from tieline_dso.model.feeder import TieLimits
from tieline_dso.model.layout import Layout


class Nominal(NamedTuple):
    """`voltage_pu` has each bus, or each of its phases, and `bus` their positions."""

    losses_mw: float
    voltage_pu: Floats
    bus: list[int]


def nominal_flow(feeder: Network, voltage_pu: float, share: float = 1.0) -> Nominal | None:
    """None if it does not converge. At no load, taps are neutral and switched capacitors off."""
    tie = Tie(import_mw=0, export_mw=0, reactive_mvar=0, voltage_pu=voltage_pu)
    config = DsoConfig(id="dso", network="-", profiles="-", tie=tie)
    case = DsoCase(config, feeder, Profiles.regular(datetime(2000, 1, 1), 1.0, {"load": [share]}))
    layout = Layout.of(case)
    injection = -layout.from_mva(layout.load_mva(case))
    if feeder.unbalanced and not share:
        injection[:, layout.steps] = [-one.position for one in feeder.unbalanced.steps]
    ac, _, phases, _ = check_ac(case, TieLimits(0, 0), injection, np.zeros(1))
    if ac.losses_mw[0] is None:
        return None
    if phases:
        return Nominal(ac.losses_mw[0], np.array(phases.voltage_pu[0]), phases.bus)
    return Nominal(ac.losses_mw[0], np.array(ac.voltage_pu[0]), list(range(len(feeder.buses))))
