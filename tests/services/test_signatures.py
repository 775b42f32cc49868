"""Signed offers, orders and confirmations, and `tieline verify`."""

import json
import sqlite3
from base64 import urlsafe_b64decode, urlsafe_b64encode
from contextlib import ExitStack, closing
from hashlib import sha256

import httpx
import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from tests.services import messages, tiny
from tests.services.conftest import in_process
from tests.services.processes import tieline, until
from tieline.client import DsoRegistration, ServiceError, Transcript
from tieline.errors import InputError
from tieline.protocol.signatures import (
    SIGNATURE_HEADER,
    SignatureError,
    Signed,
    Signer,
    Subject,
    check,
    new_signing_key,
)
from tieline_federation import Federation
from tieline_tso.settings import TsoSettings

STRANGER = Signer(new_signing_key())
TIE = {"bus": 3, "import_mw": 5, "export_mw": 5, "fallback_mw": 1.5}


@pytest.fixture(scope="module")
def running_signed(tmp_path_factory):
    with ExitStack() as stack:
        yield in_process(stack, tmp_path_factory.mktemp("signed"), signed=True)


@pytest.fixture
def signed(running_signed):
    running_signed.reset()
    return running_signed


def decoded(text):
    return urlsafe_b64decode(text + "==")


def resent(reply, body=None, signature=None):
    """The reply with another body or signature, and with none for an empty one."""
    signature = reply.headers[SIGNATURE_HEADER] if signature is None else signature
    headers = {SIGNATURE_HEADER: signature} if signature else {}
    return httpx.Response(200, content=body or reply.content, headers=headers)


def one_digit_changed(body):
    at = max(k for k, byte in enumerate(body) if chr(byte) in "12345678")
    return body[:at] + bytes([body[at] + 1]) + body[at + 1 :]


def by_a_stranger(signature, body):
    return STRANGER.sign(Subject.model_validate_json(decoded(signature.split(".")[1])), body)


SPOILT = {
    "changed after it was signed": lambda now, then: Signed(
        one_digit_changed(now.body), now.signature
    ),
    "replayed from another round": lambda now, then: then,
    "wrong key": lambda now, then: Signed(now.body, by_a_stranger(now.signature, now.body)),
    "not signed": lambda now, then: Signed(now.body, ""),
    "cannot be read": lambda now, then: Signed(now.body, "a.b.c"),
}


def earlier(site, kind):
    messages = site.north.api.transcript(site.baseline.id).messages
    return next(Signed(m.body.encode(), m.signature) for m in messages if m.kind == kind)


def test_both_sides_hold_the_same_messages_as_plain_jws(signed):
    done, keys = signed.baseline, signed.tso.api.keys()
    assert all(dso.signed for dso in done.dsos.values())
    assert signed.north.api.round(done.id).signed
    assert signed.north.api.keys().peers == {"tso": keys.own}
    ours = signed.north.api.transcript(done.id).messages
    theirs = signed.tso.http.get(f"/v1/rounds/{done.id}/transcript", params={"dso": "north"})
    assert Transcript(**theirs.json()).messages == ours
    assert [message.kind for message in ours] == ["offer", "order", "confirmation"]
    answered = None
    for message in ours:  # by RFC 7515 and RFC 8037, with neither Tieline nor its JWS library
        header, claims, signature = message.signature.split(".")
        key = (keys.peers | {"tso": keys.own})[message.sender]
        public = Ed25519PublicKey.from_public_bytes(decoded(key))
        public.verify(decoded(signature), f"{header}.{claims}".encode())
        assert json.loads(decoded(header))["alg"] == "EdDSA"
        said = json.loads(decoded(claims))
        assert (said["round"], said["dso"], said.get("answers")) == (done.id, "north", answered)
        assert said["sha256"] == (answered := sha256(message.body.encode()).hexdigest())


def test_no_byte_of_a_body_or_a_signature_can_change():
    subject, body = Subject.of("order", "north", "round-1", b"offer"), b'{"tie_mw": [1.5]}'
    signature = STRANGER.sign(subject, body)
    check(Signed(body, signature), STRANGER.public_key, subject)
    bodies = (body[:k] + bytes([body[k] ^ 1]) + body[k + 1 :] for k in range(len(body)))
    changed = [Signed(other, signature) for other in bodies] + [
        Signed(body, signature[:k] + chr(ord(signature[k]) + step) + signature[k + 1 :])
        for k in range(len(signature))
        for step in (-1, 1)
    ]
    for message in changed:
        with pytest.raises(SignatureError):
            check(message, STRANGER.public_key, subject)
    for other in ({"kind": "offer"}, {"dso": "south"}, {"round": "round-2"}, {"answers": "0"}):
        with pytest.raises(SignatureError):
            check(Signed(body, signature), STRANGER.public_key, subject.model_copy(update=other))
    with pytest.raises(SignatureError, match="changed"):
        check(Signed(body, signature), STRANGER.public_key, subject, additions='{"version": 2}')


@pytest.mark.parametrize("says", SPOILT)
@pytest.mark.parametrize(
    ("kind", "path", "state"),
    [("offer", "/v1/calls", "held"), ("confirmation", "/v1/orders", "unconfirmed")],
)
def test_the_tso_refuses_and_names(signed, kind, path, state, says):
    def hook(_, forward):
        reply = forward()
        now = Signed(reply.content, reply.headers[SIGNATURE_HEADER])
        return resent(reply, *SPOILT[says](now, earlier(signed, kind)))

    signed.relays["north"].on(path, hook)
    done = signed.tso.api.run_round()
    north = done.dsos["north"]
    assert (north.state, north.fault.kind) == (state, "malformed")
    assert f"its {kind} is refused" in north.fault.detail
    assert says in north.fault.detail
    assert done.dsos["south"].state == "confirmed"


@pytest.mark.parametrize("says", SPOILT)
def test_the_dso_refuses_and_names(signed, says):
    peer = signed.north.session(signed.north.token("peer"))

    def hook(request, _):
        now = Signed(request.content, request.headers[SIGNATURE_HEADER])
        # An earlier order whole would only get its earlier confirmation again.
        then = Signed(now.body, earlier(signed, "order").signature)
        body, signature = SPOILT[says](now, then)
        return peer.post("/v1/orders", content=body, headers={SIGNATURE_HEADER: signature})

    signed.relays["north"].on("/v1/orders", hook)
    done = signed.tso.api.run_round()
    fault = done.dsos["north"].fault
    assert (fault.kind, says in fault.detail) == ("denied", True), fault
    assert signed.north.api.round(done.id).order is None


def test_a_withdrawal_needs_a_signature_too_and_is_kept(signed):
    relay, peer = signed.relays["north"], signed.north.session(signed.north.token("peer"))
    unsigned = messages.order(messages.offered(peer))
    assert peer.post("/v1/withdrawals", json=unsigned).status_code == 403
    relay.on("/v1/orders", lambda *_: None)
    done = signed.tso.api.run_round()
    until(lambda: signed.tso.api.round(done.id).warnings)
    for side in (signed.tso, signed.north):
        verdicts = [v for v in side.api.transcript(done.id).verify() if v.message.dso == "north"]
        kinds = [(verdict.message.kind, verdict.fault) for verdict in verdicts]
        assert kinds == [("offer", None), ("order", None), ("withdrawal", None)]


def test_a_key_outlives_its_setting_and_its_dso_and_can_be_replaced(tmp_path):
    case, state = tiny.write_case(tmp_path / "case", ("north",)), tmp_path / "state"
    with Federation(case, state=state, signed=True) as fed:
        key = fed.tso.get("/v1/keys").json()["peers"]["north"]
    (state / "north" / "secrets" / "tieline_signing_key").unlink()
    with Federation(case, state=state) as fed:
        assert "not signed" in fed.run_round().dsos["north"].fault.detail
        fed.tso.delete("/v1/dsos/north").raise_for_status()
        fed.tso.put("/v1/dsos/north", json=TIE | {"public_key": None}).raise_for_status()
        assert fed.tso.get("/v1/keys").json()["peers"] == {"north": key}
        assert "not signed" in fed.run_round().dsos["north"].fault.detail
    with Federation(case, state=state, signed=True) as fed:
        assert fed.run_round().status == "complete"
        other = TIE | {"public_key": STRANGER.public_key}
        fed.tso.put("/v1/dsos/north", json=other).raise_for_status()
    with Federation(case, state=state, signed=True) as fed:
        assert "wrong key" in fed.run_round().dsos["north"].fault.detail


def test_without_a_key_nothing_is_asked_and_nothing_is_proved(site):
    assert not any(dso.signed for dso in site.baseline.dsos.values())
    faults = {verdict.fault for verdict in site.tso.api.transcript(site.baseline.id).verify()}
    assert faults == {"it is not signed"}


def test_a_bad_key_is_named_and_a_private_one_never_shown(signed):
    with pytest.raises(ServiceError, match="public_key: must be a public key"):
        bad = DsoRegistration.model_construct(**TIE, public_key=STRANGER.public_key[1:])
        signed.tso.api.put_dso("north", bad)
    with pytest.raises(InputError, match=r"TIELINE_SIGNING_KEY: .*Ed25519") as refusal:
        TsoSettings.read(signing_key="a-secret")
    assert "a-secret" not in str(refusal.value)
    file = signed.tso.state / "secrets" / "tieline_signing_key"
    assert file.stat().st_mode & 0o777 == 0o600
    with closing(sqlite3.connect(signed.tso.state / "tso.sqlite")) as db:
        assert file.read_text().split("\n")[1] not in "".join(db.iterdump())


def test_a_run_is_verified_offline(tmp_path):
    file = tmp_path / "round.json"
    assert tieline("run", tiny.write_case(tmp_path / "case"), "--transcript", file).returncode == 0
    done = tieline("verify", file)
    assert (done.returncode, "all 6 messages are valid" in done.stdout) == (0, True)
    assert "proves no identity" in done.stdout
    listed = json.loads(tieline("verify", file, "--json").stdout)["messages"]
    known = tieline("verify", file, *{f"--key={m['sender']}={m['key']}" for m in listed})
    assert (known.returncode, "proves no identity" in known.stdout) == (0, False)
    wrong = tieline("verify", file, "--key", f"north={STRANGER.public_key}")
    assert (
        wrong.returncode,
        "offer of north: it is signed with the wrong key" in wrong.stderr,
    ) == (
        1,
        True,
    )
    assert tieline("verify", file, "--key", f"nort={STRANGER.public_key}").returncode == 2
    file.write_text(file.read_text().replace('"format":1', '"format":2'))
    newer = tieline("verify", file)
    assert (newer.returncode, "upgrade Tieline" in newer.stderr) == (2, True)


@pytest.mark.parametrize("kind", ["offer", "order", "confirmation"])
@pytest.mark.parametrize("says", SPOILT)
@pytest.mark.sweep
def test_verify_names_the_message_and_the_fault(signed, kind, says):
    export = signed.north.api.transcript(signed.tso.api.run_round().id)
    keys = {"tso": signed.tso.api.keys().own, "north": signed.north.api.keys().own}
    [one] = [message for message in export.messages if message.kind == kind]
    spoilt = SPOILT[says](Signed(one.body.encode(), one.signature), earlier(signed, kind))
    one.body, one.signature = spoilt.body.decode(), spoilt.signature
    [fault] = [verdict.fault for verdict in export.verify(keys) if verdict.message is one]
    assert says in fault


def test_verify_sees_a_message_that_is_missing_or_doubled(signed):
    export = signed.north.api.transcript(signed.baseline.id)
    offer, order, confirmation = export.messages
    export.messages = [offer, confirmation]
    assert export.verify()[1].fault == "the order that it answers is missing"
    export.messages = [offer, order, confirmation, confirmation]
    assert export.verify()[3].fault == "it stands twice"


@pytest.mark.parametrize(
    ("algorithm", "claims"),
    [("Ed25519", {}), ("EdDSA", {"iat": 2**33}), ("EdDSA", {"aud": "x", "exp": 1, "nbf": 2**33})],
)
def test_another_librarys_signature_is_checked_as_a_jws(algorithm, claims):
    def encoded(data):
        return urlsafe_b64encode(data).rstrip(b"=").decode()

    key, subject = Ed25519PrivateKey.generate(), Subject.of("offer", "north", "r1")
    public = encoded(key.public_key().public_bytes_raw())
    claims = claims | subject.model_dump() | {"sha256": sha256(b"{}").hexdigest()}
    parts = ".".join(
        encoded(json.dumps(p).encode()) for p in ({"alg": algorithm, "kid": public}, claims)
    )
    check(Signed(b"{}", f"{parts}.{encoded(key.sign(parts.encode()))}"), public, subject)
    with pytest.raises(SignatureError, match="was changed"):
        check(Signed(b"{}", f"{parts}.{encoded(key.sign(b'other'))}"), public, subject)
