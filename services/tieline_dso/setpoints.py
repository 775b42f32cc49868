"""Each DER's own part of a delivery."""

import numpy as np

from tieline.client import DsoRound, Setpoints
from tieline_dso.model import Delivery
from tieline_dso.store import DsoStore
from tieline_service.problems import found


def stored_setpoints(store: DsoStore, now: DsoRound) -> dict[str, Setpoints]:
    stored = found(store.record(now.id, "delivery"), "confirmed order")
    delivery = Delivery.model_validate_json(stored)
    parts = {
        der: part.model_dump() for der, part in (delivery.generators | delivery.renewables).items()
    }
    for der, battery in delivery.storage.items():
        p_mw = np.subtract(battery.discharge_mw, battery.charge_mw).tolist()
        parts[der] = battery.model_dump() | {"p_mw": p_mw}
    return {
        der: Setpoints(der=der, round_id=now.id, horizon=now.call.horizon, **part)
        for der, part in parts.items()
    }
