"""Rolling rounds against a simulated plant. `benchmarks/closed_loop.py` runs a thousand."""

import numpy as np
import pytest

from tests.rolling import plant
from tieline_federation import Federation


def closed_loop(folder, seed, rounds):
    rng = np.random.default_rng(seed)
    feeder = plant.Plant(*plant.write_case(folder / "case", rounds + 2 * plant.PERIODS, rng))
    with Federation(folder / "case", state=folder) as fed:
        dso = fed.dsos["dso"]
        peer = {"url": str(dso.base_url), "token": fed.token("dso", "peer")}
        room = plant.ControlRoom(feeder, fed.tso, dso, peer, rng)
        for hour in range(rounds):
            room.play(hour)
    return room


@pytest.mark.parametrize("seed", [0])
@pytest.mark.sweep
def test_every_promise_holds_through_switching_trips_and_holds(tmp_path, monkeypatch, seed):
    monkeypatch.setenv("TIELINE_RETRY_S", "0")
    room = closed_loop(tmp_path, seed, rounds=20)
    assert room.log == []
    assert all(room.seen[trouble] for trouble in ("switchings", "bids", "held", "repaired"))
