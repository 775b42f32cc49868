"""Real services of each release in a round with today's."""

import os

import pytest

from tests.model.oracle import joint_optimum
from tests.releases.sources import COMMITS, checked_out, pair
from tieline.client import RoundRequest
from tieline.grid import load_federation
from tieline.protocol import VERSION_HEADER


@pytest.fixture(scope="module", params=COMMITS)
def release(request, tmp_path_factory):
    found = checked_out(request.param, tmp_path_factory.mktemp("release"))
    if found is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("this clone lacks the history")
    return found


@pytest.mark.parametrize("old", ["tso", "dso"])
def test_a_round_is_complete(release, old, tmp_path):
    with pair(tmp_path, **{old: release}) as (tso, dso):
        states = [VERSION_HEADER in one.http.get("/v1/me").headers for one in (tso, dso)]
        assert states == [old != "tso", old != "dso"]
        exact = tso.api.run_round()
        interface = tso.api.run_round(RoundRequest(offer="interface"))
        assert (exact.status, interface.status) == ("complete", "complete")
        assert exact.total_cost == pytest.approx(joint_optimum(load_federation(tmp_path / "case")))
        assert dso.metric("tieline_requests_total", method="POST") == 4
