"""Reads a solved feeder into setpoints."""

from typing import Any

import numpy as np

from tieline.lp import Solution
from tieline.protocol import Confirmation, Order
from tieline_dso.model.ac_check import check_ac
from tieline_dso.model.devices.base import listed
from tieline_dso.model.feeder import FeederProgram, TieLimits
from tieline_dso.model.physics.base import Breach
from tieline_dso.model.physics.limits import COLLAPSE, voltage_limits_pu
from tieline_dso.model.results import Delivery, EndState


def describe(
    feeder: FeederProgram,
    solution: Solution,
    tie: TieLimits,
    order: Order,
    confirmation: Confirmation,
) -> Delivery:
    """Everything that the DSO keeps of a delivery, with its AC check in the confirmation too."""
    voltage_pu = feeder.flow.voltage_pu(solution)
    injection = solution[feeder.injection]
    ac, warnings, phases, branches = check_ac(feeder.case, tie, injection, voltage_pu)
    error_mw = [
        abs(mw - asked) for mw, asked in zip(ac.tie_mw, order.tie_mw, strict=True) if mw is not None
    ]
    if not feeder.physics.is_linear and len(error_mw) < len(order.tie_mw):
        raise feeder.infeasibility(Breach(ac.tie_mw.index(None), COLLAPSE, exceeded=False))
    groups: dict[str, Any] = {kind.group: kind.setpoints(solution) for kind in feeder.devices}
    unmet = (
        getattr(of_der, "unmet_mwh", None) for kind in groups.values() for of_der in kind.values()
    )
    checked = {
        "physics": feeder.case.config.model.physics,
        "tie_error_mw": round(max(error_mw), 6) if error_mw else None,
        "limit_broken": bool(warnings or confirmation.limit_broken_until),
        "unmet_mwh": round(sum(sum(mwh) for mwh in unmet if mwh), 6) or None,
    }
    v_min, v_max = (
        [v if np.isfinite(v) else None for v in side] for side in voltage_limits_pu(feeder.case)
    )
    states = {kind.state: kind.end_state(solution) for kind in feeder.devices if kind.state}
    steps: dict[str, dict[str, list[int]]] = {"regulator": {}, "capacitor": {}}
    for stepped, setpoints in feeder.steps.setpoints(solution).items() if feeder.steps else ():
        of_kind, _, name = stepped.partition(".")
        steps[of_kind][name] = setpoints.steps
    return Delivery(
        confirmation=Confirmation(**dict(confirmation) | checked),
        tie_mw=listed(solution[feeder.tie_mw][:, 0]),
        shed_mw=feeder.loads.shed_mw(solution),
        buses=feeder.case.network.buses.number.tolist(),
        voltage_pu=voltage_pu.round(6).tolist(),
        v_min_pu=v_min,
        v_max_pu=v_max,
        ac=ac,
        warnings=warnings,
        end_state=EndState(**states),
        cost_usd=feeder.costs.by_period(solution),
        taps=steps["regulator"],
        capacitors=steps["capacitor"],
        phases=phases,
        branches=branches,
        **groups,
    )
