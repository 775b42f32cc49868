"""Signatures on messages: a JWS (RFC 7515) by an Ed25519 key (RFC 8037), sent beside the body.

It states the digest of the body and what the body is for. The body stays as it is, so a peer of a
release without signatures reads it all the same.
"""

import hashlib
from typing import Annotated, Final, Literal, NamedTuple

import jwt
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from jwt.algorithms import OKPAlgorithm
from jwt.utils import base64url_decode, base64url_encode
from pydantic import AfterValidator, BaseModel, ValidationError

from tieline.errors import TielineError

SIGNATURE_HEADER: Final = "Tieline-Signature"
_ALGORITHM, _TYPE = "EdDSA", "tieline+jwt"
# RFC 9864 calls the same algorithm "Ed25519". A signature is checked as a JWS and not as a JWT, so
# claims such as `exp` and `aud`, which other libraries add by themselves, have no effect.
_CHECKER = jwt.PyJWS([_ALGORITHM])
_CHECKER.register_algorithm("Ed25519", OKPAlgorithm())
_LONGEST = 4096  # characters of a signature

SignedKind = Literal["offer", "order", "confirmation", "withdrawal"]
# The message that each kind answers. A withdrawal says that an order will never be applied.
ANSWERED: dict[SignedKind, SignedKind] = {
    "order": "offer",
    "confirmation": "order",
    "withdrawal": "order",
}


def _public_key(text: str) -> str:
    raw = base64url_decode(text) if text.isascii() and len(text) == 43 else b""
    if len(raw) != 32 or base64url_encode(raw).decode() != text:
        raise ValueError("must be a public key of 43 characters, as GET /v1/keys gives it")
    return text


PublicKey = Annotated[str, AfterValidator(_public_key)]


class SignatureError(TielineError):
    """A message is not what the holder of a key signed. The text says how it differs."""


class Signed(NamedTuple):
    """A message as it travels. A sender without a key gives no signature."""

    body: bytes
    signature: str | None = None


class Subject(BaseModel):
    """What a message is for. `answers` is the digest of the message that it answers."""

    kind: str
    dso: str
    round: str
    answers: str | None = None

    @classmethod
    def of(
        cls, kind: SignedKind, dso: str, round_id: str, answered: bytes | None = None
    ) -> "Subject":
        answers = None if answered is None else digest(answered)
        return cls(kind=kind, dso=dso, round=round_id, answers=answers)


class _Claims(Subject):
    sha256: str
    additions: str | None = None  # the header of that name, if one was sent


def digest(body: bytes) -> str:
    return hashlib.sha256(body).hexdigest()


def new_signing_key() -> str:
    """A private key, as `openssl genpkey -algorithm ed25519` writes it."""
    form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    return Ed25519PrivateKey.generate().private_bytes(*form, serialization.NoEncryption()).decode()


class Signer:
    """Raises `ValueError` unless `pem` is an Ed25519 private key."""

    def __init__(self, pem: str) -> None:
        try:
            key = serialization.load_pem_private_key(pem.encode(), None)
        except (ValueError, TypeError, UnsupportedAlgorithm):
            key = None
        if not isinstance(key, Ed25519PrivateKey):
            raise ValueError("must be an unencrypted Ed25519 private key in PEM")
        self._key = key
        self.public_key = base64url_encode(key.public_key().public_bytes_raw()).decode()

    def sign(self, subject: Subject, body: bytes, additions: str | None = None) -> str:
        """The same message always gets the same signature."""
        claims = _Claims(**subject.model_dump(), sha256=digest(body), additions=additions)
        header = {"typ": _TYPE, "kid": self.public_key}
        return jwt.encode(claims.model_dump(exclude_none=True), self._key, _ALGORITHM, header)


def named_key(signature: str | None) -> str | None:
    """The public key that a signature says it was made with. That proves nothing."""
    if not signature or len(signature) > _LONGEST:
        return None
    try:
        return _public_key(jwt.get_unverified_header(signature).get("kid", ""))
    except (jwt.InvalidTokenError, ValueError, RecursionError):
        return None


def check(message: Signed, key: str, subject: Subject | None, additions: str | None = None) -> None:
    """Raise `SignatureError` unless the holder of `key` signed this very body for `subject`."""
    claims = _opened(message.signature, key)
    if subject and claims.round != subject.round:
        raise SignatureError(f"it is replayed from another round, {claims.round[:128]!r}")
    if subject and (claims.kind, claims.dso) != (subject.kind, subject.dso):
        raise SignatureError(f"it was signed as the {claims.kind[:20]} of {claims.dso[:128]!r}")
    if (claims.sha256, claims.additions) != (digest(message.body), additions):
        raise SignatureError("it was changed after it was signed")
    if subject and claims.answers != subject.answers:
        raise SignatureError("it answers another message than the one that came before it")


def _opened(signature: str | None, key: str) -> _Claims:
    if not signature:
        raise SignatureError("it is not signed, though its sender has a key")
    if (named := named_key(signature)) is None:
        raise SignatureError("its signature cannot be read")
    if named != key:
        raise SignatureError(f"it is signed with the wrong key, {named} and not {key}")
    public = Ed25519PublicKey.from_public_bytes(base64url_decode(key))
    try:
        return _Claims.model_validate_json(
            _CHECKER.decode(signature, public, [_ALGORITHM, "Ed25519"])
        )
    except (jwt.InvalidTokenError, ValidationError):
        raise SignatureError("its signature was changed, or made with the wrong key") from None
