"""Each DER's own part of a delivery."""

from tieline.client import DsoRound, Setpoints
from tieline_dso.model import Delivery
from tieline_dso.store import DsoStore
from tieline_service.problems import found


def stored_setpoints(store: DsoStore, now: DsoRound) -> dict[str, Setpoints]:
    stored = found(store.record(now.id, "delivery"), "confirmed order")
    delivery = Delivery.model_validate_json(stored)
    return {
        der: Setpoints(der=der, round_id=now.id, horizon=now.call.horizon, **own.for_der())
        for der, own in delivery.setpoints.items()
    }
