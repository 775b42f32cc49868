"""What each release stored and sent, against today's code."""

import json
import sqlite3
from contextlib import closing

import pytest

from tests.releases.sources import COMMITS, RELEASES
from tests.services import tiny
from tieline.protocol import VERSION_HEADER, Call, Confirmation, Offer, Order
from tieline_federation import Federation


def assert_holds(now, then, place):
    """Keys and columns may have been added, and nothing else changed."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_holds(now[key], value, f"{place}.{key}")
    elif isinstance(then, list):
        for k, (new, old) in enumerate(zip(now, then, strict=True)):
            assert_holds(new, old, f"{place}[{k}]")
    else:
        assert now == then, place


@pytest.mark.parametrize("commit", COMMITS)
@pytest.mark.parametrize("message", [Call, Offer, Order, Confirmation])
def test_its_messages_are_read_and_written_byte_for_byte(commit, message):
    sent = (RELEASES / commit / f"{message.__name__.lower()}.json").read_text()
    assert message.read(sent).model_dump_json() == sent


@pytest.mark.parametrize("commit", COMMITS)
def test_its_stores_open_with_every_round_whole_and_can_be_followed(commit, tmp_path):
    for side, operator in (("tso", "tso"), ("dso", "north")):
        (tmp_path / operator).mkdir()
        with closing(sqlite3.connect(tmp_path / operator / f"{side}.sqlite")) as db:
            db.executescript((RELEASES / commit / f"{side}.sql").read_text())
    with Federation(tiny.write_case(tmp_path / "case", ("north",)), state=tmp_path) as fed:
        for side, http in (("tso", fed.tso), ("dso", fed.dsos["north"])):
            recorded = json.loads((RELEASES / commit / f"{side}-replies.json").read_text())
            assert len(recorded) > 10
            for path, then in recorded.items():
                reply = http.get(path, headers={VERSION_HEADER: "1"})  # as it was recorded
                if path.endswith(".csv"):
                    rows = zip(reply.text.splitlines(), then.splitlines(), strict=True)
                    assert all(f"{new},".startswith(f"{old},") for new, old in rows), path
                else:
                    assert_holds(reply.json(), then, path)
            http.patch("/v1/forecasts", json={"profiles": {"load": [0.8, 1]}}).raise_for_status()
        *_, second, first = fed.tso.get("/v1/rounds").json()["items"]
        again = fed.run_round(offer="interface", after=first["id"])
        assert again.total_cost == pytest.approx(second["total_cost"])
