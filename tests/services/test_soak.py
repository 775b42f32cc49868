"""The soak of `benchmarks/soak.py`, short, and with each kind of trouble certain to come."""

from contextlib import ExitStack

import pytest

from tests.services.soak import PROMISES, Soak

CERTAIN = [
    {"spell": "confirmations lost"},
    {"disaster": "kill", "victim": "tso"},
    {"spell": "orders lost"},
    {"disaster": "full disk", "victim": "north"},
    {"spell": "orders late"},
    {"disaster": "full disk", "victim": "tso"},
    {"disaster": "kill", "victim": "south"},
]


@pytest.mark.sweep
def test_no_promise_is_broken(tmp_path):
    with ExitStack() as stack:
        soak = Soak(stack, tmp_path, rounds=12, seed=1)
        for k, troubles in enumerate(CERTAIN + [{}] * 5):
            soak.play(k, **troubles)
        statuses, fates = soak.audit()
    assert {promise: soak.broken[promise] for promise in PROMISES} == dict.fromkeys(PROMISES, 0)
    assert (statuses.total(), statuses["complete"] > 0) == (12, True)
    assert soak.troubles["refused for lack of room"] >= 2
    assert fates["confirmed after the round had ended"]
    assert fates["did not apply its order, and follows its own fallback"]
