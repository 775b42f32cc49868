"""Every route under every role."""

import pytest
from fastapi.routing import iter_route_contexts

from tests.services.tiny import BATTERY, TURBINE
from tieline.client import DerRegistration, DsoClient, Outage, ServiceError
from tieline.grid import load_dso, load_tso
from tieline_dso.app import create_app as dso_app
from tieline_dso.settings import DsoSettings
from tieline_tso.app import create_app as tso_app
from tieline_tso.settings import TsoSettings

OPEN = None
OPERATOR, PEER = {"operator"}, {"peer"}
READERS = {"operator", "viewer"}
ROUND = "/v1/rounds/{round_id}"
SPARE = DerRegistration(kind="storage", terms={"bus": 7702, "power_mw": 1, "energy_mwh": 1})
OUTAGE = Outage(branch=1, start="2021-01-01", end="2021-01-02")

SHARED = {
    "GET /healthz": OPEN,
    "GET /metrics": OPEN,
    "GET /v1/me": READERS | {"der", "other der"},
    "GET /v1/events": READERS | {"der", "other der"},
    "GET /v1/buses": READERS,
    "GET /v1/branches": READERS,
    "GET /v1/keys": READERS,
    f"GET {ROUND}/transcript": READERS,
    "GET /v1/forecasts": READERS,
    "PATCH /v1/forecasts": OPERATOR,
    "DELETE /v1/forecasts": OPERATOR,
    "GET /v1/measurements": READERS,
    "DELETE /v1/measurements": OPERATOR,
    "GET /v1/rounds": READERS,
    f"GET {ROUND}/starting": READERS,
    f"GET {ROUND}": READERS,
}
RULES = {
    "tso": SHARED
    | {
        "GET /v1/grid": READERS,
        "GET /v1/dsos": READERS,
        "PUT /v1/dsos/{dso}": OPERATOR,
        "DELETE /v1/dsos/{dso}": OPERATOR,
        "GET /v1/outages": READERS,
        "POST /v1/outages": OPERATOR,
        "DELETE /v1/outages/{outage_id}": OPERATOR,
        "GET /v1/generators": READERS,
        "PUT /v1/generators/{row}/cost": OPERATOR,
        "DELETE /v1/generators/{row}/cost": OPERATOR,
        "POST /v1/measurements": OPERATOR,
        "POST /v1/rounds": OPERATOR,
        f"GET {ROUND}/timeline": READERS,
        f"GET {ROUND}/dispatch": READERS,
        f"GET {ROUND}/settlement": READERS,
        f"GET {ROUND}/independent": READERS,
        f"GET {ROUND}/security": READERS,
        f"GET {ROUND}/{{table}}.csv": READERS,
        f"GET {ROUND}/calls/{{dso}}": READERS,
        f"GET {ROUND}/offers/{{dso}}": READERS,
        f"GET {ROUND}/offers/{{dso}}/band": READERS,
        f"GET {ROUND}/offers/{{dso}}/regions/{{period}}": READERS,
        f"GET {ROUND}/offers/{{dso}}/solids/{{period}}": READERS,
        f"GET {ROUND}/orders/{{dso}}": READERS,
        f"GET {ROUND}/confirmations/{{dso}}": READERS,
    },
    "north": SHARED
    | {
        "POST /v1/calls": PEER,
        "GET /v1/offers/{round_id}": PEER | READERS,
        "POST /v1/orders": PEER,
        "POST /v1/withdrawals": PEER,
        "GET /v1/feeder": READERS,
        f"GET {ROUND}/delivery": READERS,
        f"GET {ROUND}/setpoints": READERS,
        f"GET {ROUND}/setpoints.csv": READERS,
        f"GET {ROUND}/voltages.csv": READERS,
        "GET /v1/der-kinds": READERS | {"der", "other der"},
        "PUT /v1/branches/{row}": OPERATOR,
        "GET /v1/ders": READERS,
        "GET /v1/setpoints": READERS,
        "PUT /v1/ders/{der}/registration": OPERATOR,
        "DELETE /v1/ders/{der}/registration": OPERATOR,
        "POST /v1/ders/{der}/measurements": OPERATOR | {"der"},
        "GET /v1/ders/{der}/bid": READERS | {"der"},
        "PUT /v1/ders/{der}/bid": OPERATOR | {"der"},
        "DELETE /v1/ders/{der}/bid": OPERATOR | {"der"},
        "GET /v1/ders/{der}/setpoints": READERS | {"der"},
        "POST /v1/ders/{der}/token": OPERATOR,
        "DELETE /v1/ders/{der}/token": OPERATOR,
    },
}
# Outside the OpenAPI document are only that document and the pages' files, which hold no data.
UNDOCUMENTED = ("/openapi.json", "/docs", "/static")


@pytest.mark.parametrize("side", RULES)
def test_every_route_has_a_rule(site, side, tmp_path):
    if side == "tso":
        app = tso_app(load_tso(site.folder / "tso.toml"), TsoSettings(state_dir=tmp_path))
    else:
        app = dso_app(load_dso(site.folder / "north.toml"), DsoSettings(state_dir=tmp_path))
    routes = {
        f"{method} {route.path_format}"
        for route in iter_route_contexts(app.routes)
        for method in route.methods or ["MOUNT"]
        if route.path != "/" and not route.path.startswith(UNDOCUMENTED)
    }
    assert routes == set(RULES[side])


@pytest.mark.parametrize(
    ("side", "route"), [(side, route) for side, rules in RULES.items() for route in rules]
)
def test_a_route_admits_its_roles_and_no_other(site, side, route):
    service, allowed = getattr(site, side), RULES[side][route]
    other = site.north if side == "tso" else site.tso
    tokens = {"viewer": service.token("viewer")}
    strangers = [None, "x" * 48, other.token("operator"), site.south.token("peer")]
    ders = {"der": TURBINE, "other der": BATTERY}
    at_dso = {role: site.north.api.issue_token(der) for role, der in ders.items()}
    at_dso["peer"] = site.north.token("peer")
    if side == "tso":
        strangers += at_dso.values()
    else:
        tokens |= at_dso
    # The operator goes last, since it may end a token.
    tokens["operator"] = service.token("operator")
    method, template = route.split()
    names = {"round_id": site.baseline.id, "dso": "north", "der": TURBINE, "period": 1}
    if route == "DELETE /v1/ders/{der}/registration":
        names["der"] = site.north.api.register("spare", SPARE).id
    if "outage_id" in route:
        names["outage_id"] = site.tso.api.add_outage(OUTAGE).id
    path = template.format(**names, table="prices", row=1)
    path += "?wait_s=0" if path == "/v1/events" else ""

    def status(token):
        # No model takes this body, so a role that is let in changes as little as it can.
        with service.session(token) as http:
            return http.request(method, path, json={"unknown": 1}).status_code

    assert {status(token) for token in strangers} == {200 if allowed is OPEN else 401}
    for role, token in tokens.items():
        if allowed is OPEN or role in allowed:
            assert status(token) in ((200,) if method == "GET" else (201, 204, 422)), role
        else:
            assert status(token) == 403, role


def test_a_der_cannot_tell_which_other_ders_exist(site):
    own = site.north.session(site.north.api.issue_token(TURBINE))
    replies = [own.get(f"/v1/ders/{der}/bid") for der in (BATTERY, "nobody")]
    assert [reply.status_code for reply in replies] == [403, 403]
    assert replies[0].content == replies[1].content


def test_a_der_token_ends_when_it_is_replaced_or_revoked(site):
    old, new = (DsoClient(site.north.url, site.north.api.issue_token(TURBINE)) for _ in range(2))
    assert new.identity().der == TURBINE
    with pytest.raises(ServiceError, match="bearer"):
        old.identity()
    site.north.http.delete(f"/v1/ders/{TURBINE}/token")
    with pytest.raises(ServiceError, match="bearer"):
        new.identity()


def test_tokens_are_generated_private_and_never_read_back(site):
    files = [*site.tso.state.glob("secrets/*"), *site.north.state.glob("secrets/*")]
    assert len({file.read_text() for file in files}) == 5
    assert {file.stat().st_mode & 0o777 for file in files} == {0o600}
    assert site.north.token("peer") not in site.tso.http.get("/v1/dsos").text
    issued = site.north.api.issue_token(TURBINE).encode()
    assert not any(issued in file.read_bytes() for file in site.north.state.glob("*.sqlite*"))


def test_cors_is_open_only_to_the_origins_that_are_set(processes):
    def allowed(service, origin):
        asking = {
            "Origin": origin,
            "Access-Control-Request-Method": "POST",
            "Access-Control-Request-Headers": "authorization,content-type",
        }
        reply = service.session(None).options("/v1/rounds", headers=asking)
        return reply.is_success and reply.headers.get("access-control-allow-origin") == origin

    assert allowed(processes.tso, "https://control.example")
    assert not allowed(processes.tso, "https://other.example")
    assert not allowed(processes.north, "https://control.example")
