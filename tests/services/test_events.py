"""Server-sent events, and the fixed addresses of the latest round."""

import re
import socket
import tracemalloc
from contextlib import ExitStack, closing, contextmanager
from itertools import groupby

import httpx
import pytest

from tests.services import tiny
from tests.services.processes import Service, until
from tests.services.tiny import BATTERY, FEEDER_BUSES, TURBINE
from tieline.client import Bid, DsoClient, ForecastUpdate, RoundSummary, ServiceError, TsoClient
from tieline_service.event_log import KEPT_EVENTS, EventLog
from tieline_service.events import STREAMS_PER_DER


def since(client, event_id):
    return list(client.events(after=event_id, wait_s=0))


def position(client):
    [reset] = client.events(wait_s=0)
    assert reset.name == "reset"
    return reset.id


@contextmanager
def stalled_stream(service, token):
    """A stream that is never read beyond its status, which is given."""
    address = httpx.URL(service.url)
    with closing(socket.socket()) as connection:
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
        connection.connect((address.host, address.port))
        request = f"GET /v1/events HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {token}\r\n\r\n"
        connection.sendall(request.encode())
        yield int(connection.recv(12, socket.MSG_WAITALL).split()[1])


def test_a_stream_follows_a_round_as_it_runs(site):
    with TsoClient(site.tso.url, site.tso.token("viewer")) as viewer:
        stream, seen = viewer.events(), []
        assert next(stream).name == "reset"
        started = site.tso.api.start_round()
        while not seen or seen[-1]["status"] == "running":
            seen.append(next(stream).data)
        stream.close()
    assert {one["id"] for one in seen} == {started.id}
    phases = [phase for phase, _ in groupby(one["phase"] for one in seen)]
    assert phases == ["queued", "calling", "clearing", "ordering", "done"]
    steps = [state for state, _ in groupby(one["dsos"]["north"]["state"] for one in seen[1:])]
    assert steps == ["called", "offered", "ordered", "confirmed"]
    assert RoundSummary(**seen[-1]) == next(site.tso.api.rounds())
    assert not re.search(rf"secret|\b({'|'.join(map(str, FEEDER_BUSES))})\b", str(seen))


def test_a_stream_resumes_after_any_event_and_says_when_it_cannot(site):
    api, before = site.north.api, position(site.north.api)
    api.submit_bid(TURBINE, Bid())
    done = site.tso.api.run_round()
    events = since(api, before)
    assert events[0].data == {"method": "PUT", "path": f"/v1/ders/{TURBINE}/bid"}
    assert [(one.name, one.data["id"], one.data["state"]) for one in events[1:]] == [
        ("round", done.id, state) for state in ("projecting", "offered", "confirmed")
    ]
    for k, event in enumerate(events, 1):
        assert since(api, event.id) == events[k:]
    start = before.partition("-")[0]
    for unknown in ("other-1", f"{start}-999999", f"{start}--1", f"{start}-{'9' * 5000}", "-"):
        assert [(one.name, one.id) for one in since(api, unknown)] == [("reset", events[-1].id)]


def test_a_refused_change_is_no_event(site):
    before = position(site.north.api)
    with pytest.raises(ServiceError):
        site.north.api.submit_bid(TURBINE, Bid(power_mw=1))
    assert since(site.north.api, before) == []


def test_a_der_hears_of_rounds_and_of_itself_until_its_token_ends(site):
    with DsoClient(site.north.url, site.north.api.issue_token(TURBINE)) as der:
        before = position(der)
        for other in (BATTERY, TURBINE):
            site.north.api.submit_bid(other, Bid())
        site.north.api.reset_forecasts()
        site.tso.api.run_round()
        own, *rounds = since(der, before)
        assert own.data["path"] == f"/v1/ders/{TURBINE}/bid"
        assert [set(one.data) for one in rounds] == [{"id", "state", "horizon"}] * 3

        stream = der.events()
        next(stream)
        site.north.http.delete(f"/v1/ders/{TURBINE}/token")
        assert list(stream) == []


def test_a_der_cannot_take_all_the_streams(site):
    token = site.north.api.issue_token(BATTERY)
    with ExitStack() as streams:
        opened = (stalled_stream(site.north, token) for _ in range(STREAMS_PER_DER + 1))
        assert [*map(streams.enter_context, opened)] == [200] * STREAMS_PER_DER + [429]
        assert position(site.north.api)


def test_stalled_streams_hold_up_no_round_and_past_the_limit_one_is_refused(tmp_path):
    file = tiny.write_case(tmp_path / "case", ()) / "tso.toml"
    with Service("tso", file, tmp_path / "tso", max_streams=200) as tso, ExitStack() as streams:
        token = tso.ready().token("viewer")
        assert {streams.enter_context(stalled_stream(tso, token)) for _ in range(200)} == {200}
        refused = tso.http.get("/v1/events")
        assert (refused.status_code, refused.headers["retry-after"]) == (429, "5")
        assert "200 streams are open" in refused.json()["detail"]
        assert tso.api.run_round().status == "complete"
        assert tso.http.head("/v1/events").headers["content-type"].startswith("text/event-stream")
        streams.close()
        until(lambda: tso.http.get("/v1/events?wait_s=0").status_code == 200)


@pytest.mark.anyio
@pytest.mark.parametrize("anyio_backend", ["asyncio"])
async def test_a_reader_that_falls_behind_costs_no_memory_and_is_told(anyio_backend):
    log = EventLog()
    reader = log.follow("", None, lambda: True, until=0)
    await anext(reader)
    tracemalloc.start()
    for _ in range(20 * KEPT_EVENTS):
        log.publish("round", "x" * 10_000)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 2 * KEPT_EVENTS * 10_000
    assert [text.split(b"\n")[1] async for text in reader] == [b"event: reset"]


def test_the_latest_round_has_fixed_addresses(site):
    good = site.tso.api.run_round()
    site.tso.api.update_forecasts(ForecastUpdate(profiles={"load": [0.5, 3.0, 0.5, 0.5]}))
    failed = site.tso.api.run_round()
    assert failed.status == "failed"
    assert site.tso.api.round("latest") == failed
    assert site.tso.api.round("latest-cleared") == good
    assert site.tso.http.get("/v1/rounds/latest/prices.csv").status_code == 404
    prices = site.tso.http.get("/v1/rounds/latest-cleared/prices.csv")
    assert prices.headers["content-location"] == f"/v1/rounds/{good.id}/prices.csv"
    assert prices.content == site.tso.http.get(prices.headers["content-location"]).content
    assert site.north.api.round("latest").id == failed.id
    assert site.north.api.round("latest-cleared").id == good.id
    assert site.tso.session(None).get("/v1/rounds/latest").status_code == 401


def test_a_page_on_a_listed_origin_may_send_json_and_resume_a_stream(processes):
    asked = {"Access-Control-Request-Method": "POST", "Origin": "https://control.example"}
    asked["Access-Control-Request-Headers"] = "authorization,content-type,last-event-id"
    assert processes.tso.session(None).options("/v1/events", headers=asked).status_code == 200
