"""Requests generated from each service's own OpenAPI document."""

import itertools
import json

import pytest
import requests
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from tests.services import messages, tiny
from tests.services.processes import Service

EXAMPLES = 10
CHECKS = [
    not_a_server_error,
    status_code_conformance,
    content_type_conformance,
    response_schema_conformance,
]


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """A TSO and a DSO of their own, since the generated requests leave them in any state."""
    root = tmp_path_factory.mktemp("fuzzed")
    folder = tiny.write_case(root / "case", ("north",))
    with Service("dso", folder / "north.toml", root / "north") as dso:
        peers = {"dso_urls": {"north": dso.url}, "dso_tokens": {"north": dso.token("peer")}}
        peers = {name: json.dumps(value) for name, value in peers.items()}
        with Service("tso", folder / "tso.toml", root / "tso", retry_s=0, **peers) as tso:
            dso.ready()
            yield {"tso": tso, "dso": dso}, tso.api.run_round().id


@pytest.mark.parametrize("side", ["tso", "dso"])
@pytest.mark.sweep
def test_no_request_gets_a_server_error_or_an_undocumented_reply(pair, side):
    services, round_id = pair
    service = services[side]
    schema = schemathesis.openapi.from_dict(service.http.get("/openapi.json").json())
    real = {"round_id": round_id, "dso": "north", "der": tiny.TURBINE, "period": 1}
    operations = [result.ok() for result in schema.get_all_operations()]
    assert len(operations) > 20
    serial = itertools.count()

    def exercise(operation):
        [rule] = operation.definition.raw.get("security", [{"token": ["operator"]}])
        http = service.session(service.token("operator" if "operator" in rule["token"] else "peer"))
        kinds = [operation.as_strategy(GenerationMode.POSITIVE)]
        if operation.body or operation.query:
            kinds.append(operation.as_strategy(GenerationMode.NEGATIVE))

        @settings(
            max_examples=EXAMPLES * (5 if operation.body else 1),
            derandomize=True,
            deadline=None,
            phases=[Phase.generate],
            suppress_health_check=list(HealthCheck),
        )
        @given(st.one_of(kinds), st.booleans())
        def check(case, existing):
            if operation.path == "/v1/events":  # It would not end.
                case.query = {"wait_s": 0}
            if existing:
                case.path_parameters = {
                    name: real.get(name, made) for name, made in case.path_parameters.items()
                }
            if existing and isinstance(case.body, dict) and "horizon" in case.body:
                case.body |= {"horizon": messages.HORIZON, "round_id": f"round-{next(serial)}"}
            # The TSO would call a generated address, so only our own DSO's may reach it.
            if isinstance(case.body, dict) and "url" in case.body:
                case.body["url"] = services["dso"].url
            headers = {"Authorization": http.headers["Authorization"]}
            case.call_and_validate(service.url, session, headers, checks=CHECKS)

        check()

    with requests.Session() as session:
        session.trust_env = False
        for operation in operations:
            exercise(operation)
    assert [event for event in service.events if "traceback" in event] == []
