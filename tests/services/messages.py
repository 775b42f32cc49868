"""Calls and orders for tests that stand in for the TSO."""

import secrets

from tests.services import tiny

HORIZON = {"start": "2020-04-03T10:00:00", "periods": tiny.PERIODS, "period_hours": 1.0}


def call(**changes):
    limits = {"exchange_price": 30.0, "import_mw": 5.0, "export_mw": 5.0}
    return {"round_id": secrets.token_hex(6), "horizon": HORIZON, **limits, **changes}


def order(offer, **changes):
    """The schedule that the DSO would choose alone, which every offer holds."""
    return {
        "id": f"order-for-{offer['id']}",
        "offer_id": offer["id"],
        "tie_mw": offer["independent"]["tie_mw"],
        "prices": [30.0] * tiny.PERIODS,
        "cost_usd": 1e6,
        **changes,
    }


def offered(peer, **changes):
    reply = peer.post("/v1/calls", params={"wait_s": 60}, json=call(**changes))
    assert reply.status_code == 200, reply.text
    return reply.json()
