"""`kill -9` at each step of a round."""

import threading

import httpx
import pytest

from tests.services.processes import until
from tests.services.tiny import SOLAR, TURBINE
from tieline.client import Bid, DsoClient, ForecastUpdate


@pytest.fixture
def site(processes):
    return processes


def applied(dso, round_id):
    return sum(e["event"] == "order applied" and e["round"] == round_id for e in dso.events)


def assert_as_if_undisturbed(site, done):
    assert done.status == "complete"
    assert done.total_cost == pytest.approx(site.baseline.total_cost, rel=1e-9)
    for name, dso in site.dsos.items():
        assert dso.api.round(done.id).order.tie_mw == done.tie_mw[name]
        assert dso.api.setpoints(TURBINE).round_id == done.id
        assert applied(dso, done.id) == 1


def test_a_dso_keeps_bids_forecasts_tokens_and_setpoints(site):
    north = site.north
    token = north.api.issue_token(TURBINE)
    north.api.update_forecasts(ForecastUpdate(profiles={"load": [0.7] * 4}))
    north.api.withdraw_bid(SOLAR)
    north.api.submit_bid(TURBINE, Bid(cost=[(3, 11)]))

    def state():
        api = north.api
        return api.ders(), api.forecasts(), api.setpoints(TURBINE), list(api.rounds())

    before = state()
    north.restart()
    assert state() == before
    assert DsoClient(north.url, token).identity().der == TURBINE


def test_a_dso_killed_while_it_projects_resumes_from_the_same_inputs(site):
    def hook(_, forward):
        with site.cores_taken():
            assert forward(wait_s=0).status_code == 202
            site.north.api.withdraw_bid(TURBINE)
            site.north.kill()
        site.north.restart()
        return httpx.Response(202, json={})

    site.relays["north"].on("/v1/calls", hook, times=1)
    assert_as_if_undisturbed(site, site.tso.api.run_round())


def test_a_dso_killed_between_offer_and_order_delivers_from_the_same_inputs(site):
    def hook(*_):
        site.north.api.withdraw_bid(TURBINE)
        site.north.restart()

    site.relays["north"].on("/v1/orders", hook, times=1)
    assert_as_if_undisturbed(site, site.tso.api.run_round())


def test_a_dso_killed_while_it_works_on_an_order_applies_it_once(site):
    def hook(_, forward):
        with site.cores_taken():
            threading.Timer(0.3, site.north.process.kill).start()
            with pytest.raises(httpx.TransportError):
                forward()
        site.north.restart()

    site.relays["north"].on("/v1/orders", hook, times=1)
    assert_as_if_undisturbed(site, site.tso.api.run_round())


def test_a_dso_killed_before_its_confirmation_arrives_does_not_apply_the_order_again(site):
    def hook(_, forward):
        assert forward().status_code == 200
        site.north.restart()

    site.relays["north"].on("/v1/orders", hook, times=1)
    assert_as_if_undisturbed(site, site.tso.api.run_round())
    assert site.north.metric("tieline_orders_applied_total") == 0


def test_the_tso_keeps_rounds_forecasts_and_dsos(site):
    tso = site.tso
    tso.api.update_forecasts(ForecastUpdate(profiles={"load": [0.7] * 4}))
    tso.api.remove_dso("south")

    def state():
        api = tso.api
        return api.grid(), api.forecasts(), list(api.rounds()), api.offer(site.baseline.id, "north")

    before = state()
    tso.restart()
    assert state() == before
    assert list(tso.api.run_round().tie_mw) == ["north"]


def test_a_tso_killed_before_it_orders_fails_that_round_and_runs_the_queued_one(site):
    release = threading.Event()
    site.relays["north"].on("/v1/calls", lambda *_: release.wait() and None, times=1)
    first, queued = site.tso.api.start_round(), site.tso.api.start_round()
    until(lambda: "offered" in [dso.state for dso in site.tso.api.round(first.id).dsos.values()])
    offer = site.tso.api.offer(first.id, "south")

    site.tso.restart()
    release.set()

    failed = site.tso.api.wait(first.id)
    assert (failed.status, failed.error.kind) == ("failed", "interrupted")
    assert site.tso.api.offer(first.id, "south") == offer
    assert site.south.api.round(first.id).order is None
    assert_as_if_undisturbed(site, site.tso.api.wait(queued.id))


@pytest.mark.parametrize("delivered", [False, True])
def test_a_tso_killed_while_it_orders_sends_the_same_order_again(site, delivered):
    killed = threading.Event()

    def hook(_, forward):
        if delivered:
            forward()
        site.tso.kill()
        killed.set()

    relay = site.relays["north"]
    relay.on("/v1/orders", hook, times=1)
    started = site.tso.api.start_round()
    assert killed.wait(100)

    site.tso.restart()

    assert_as_if_undisturbed(site, site.tso.api.wait(started.id))
    first, again = relay.sent("/v1/orders")
    assert first.content == again.content
    assert len(relay.sent("/v1/calls")) == 1


def test_a_tso_killed_while_it_clears_orders_everyone_or_nobody(site):
    started = site.tso.api.start_round()
    while site.tso.api.round(started.id).phase in ("queued", "calling"):
        pass
    site.tso.restart()
    done = site.tso.api.wait(started.id)
    if done.status == "failed":
        assert [applied(dso, done.id) for dso in site.dsos.values()] == [0, 0]
    else:
        assert_as_if_undisturbed(site, done)
