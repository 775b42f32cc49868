"""Limits, and the shape of a refusal."""

from concurrent.futures import ThreadPoolExecutor, as_completed

import pytest

from tests.services import messages, tiny
from tieline.protocol import MAX_PERIODS

MAX_BODY_BYTES = 4 * 2**20
MAX_QUEUED = 8


def assert_problem(reply, status):
    assert reply.headers["content-type"] == "application/problem+json"
    assert reply.status_code == reply.json()["status"] == status
    assert reply.json()["detail"]


@pytest.mark.parametrize("side", ["tso", "north"])
def test_a_body_beyond_the_limit_gets_413_whether_or_not_it_states_its_length(site, side):
    http, body = getattr(site, side).http, b'{"profiles": {"load": [1, 1, 1, 1]}}'
    assert http.patch("/v1/forecasts", content=body.ljust(MAX_BODY_BYTES)).status_code == 200
    too_long = body.ljust(MAX_BODY_BYTES + 1)
    assert_problem(http.patch("/v1/forecasts", content=too_long), 413)
    assert_problem(http.patch("/v1/forecasts", content=iter([too_long[:99], too_long[99:]])), 413)


@pytest.mark.parametrize(
    ("method", "path", "body", "status"),
    [
        ("POST", "/v1/rounds", b"{", 422),
        ("POST", "/v1/rounds", b"\xff\xfe{", 400),
        ("POST", "/v1/rounds", b"[" * 100_000, 400),
        ("POST", "/v1/rounds", b'{"deadline_s": NaN}', 422),
        ("POST", "/v1/rounds", b'{"deadline_s": 3601}', 422),
        ("POST", "/v1/rounds", b'{"\\ud800": 1}', 422),
        ("PATCH", "/v1/forecasts", b'{"profiles": {"load": [%s1]}}' % (b"1," * MAX_PERIODS), 422),
        ("GET", "/v1/rounds?limit=201", None, 422),
        ("GET", "/v1/rounds/%00'%ff", None, 404),
        ("GET", "/v1/nothing", None, 404),
        ("PUT", "/v1/rounds", None, 405),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_bad_request_gets_a_problem_document(site, method, path, body, status):
    assert_problem(site.tso.http.request(method, path, content=body), status)


@pytest.mark.parametrize(
    ("side", "method", "path", "key", "meant"),
    [
        ("tso", "POST", "/v1/rounds", "deadline", "deadline_s"),
        ("tso", "PUT", "/v1/dsos/north", "import", "import_mw"),
        ("tso", "PATCH", "/v1/forecasts", "profile", "profiles"),
        ("north", "PUT", f"/v1/ders/{tiny.TURBINE}/bid", "pmax_mw", "p_max_mw"),
    ],
)
def test_an_unknown_key_is_refused_with_the_one_that_was_meant(
    site, side, method, path, key, meant
):
    reply = getattr(site, side).http.request(method, path, json={key: 5})
    assert_problem(reply, 422)
    assert reply.json()["detail"] == f"body: unknown key '{key}'; did you mean '{meant}'?"


def test_too_many_rounds_get_429(site):
    with site.cores_taken():
        queued = [site.tso.api.start_round() for _ in range(MAX_QUEUED)]
        refused = site.tso.http.post("/v1/rounds")
    assert_problem(refused, 429)
    assert "retry-after" in refused.headers
    assert {site.tso.api.wait(waiting.id).status for waiting in queued} == {"complete"}


def test_too_many_calls_or_orders_get_429(site):
    peer = site.north.session(site.north.token("peer"))
    with site.cores_taken():
        replies = [peer.post("/v1/calls", json=messages.call()) for _ in range(MAX_QUEUED + 1)]
    assert [reply.status_code for reply in replies] == [202] * MAX_QUEUED + [429]

    offer = peer.get(replies[-2].headers["location"], params={"wait_s": 60}).json()
    with ThreadPoolExecutor(MAX_QUEUED + 1) as pool, site.cores_taken():
        sent = [pool.submit(peer.post, "/v1/orders", json=messages.order(offer)) for _ in replies]
        assert_problem(next(as_completed(sent)).result(), 429)
    assert sorted(reply.result().status_code for reply in sent) == [200] * MAX_QUEUED + [429]
