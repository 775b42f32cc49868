"""The signed messages of a round, as an operator exports them, and their check."""

from collections.abc import Mapping
from typing import Final, Literal, NamedTuple

from pydantic import Field, field_validator

from tieline.client.resources import Resource
from tieline.protocol.signatures import (
    ANSWERED,
    SignatureError,
    Signed,
    SignedKind,
    Subject,
    check,
    named_key,
)

TRANSCRIPT_FORMAT: Final = 1
TSO: Final = "tso"  # A DSO is never told its TSO's id, so both sides file its key under this.


class Keys(Resource):
    """Ed25519 public keys, each as the `x` of a JSON Web Key."""

    own: str | None = Field(description="To give to peers. None if this operator does not sign.")
    peers: dict[str, str] = Field(description="By a DSO's id, or `tso`. These must sign.")


class SignedMessage(Resource):
    """One message, byte for byte as it crossed."""

    kind: SignedKind
    dso: str
    body: str
    additions: str | None = None
    signature: str | None

    @property
    def sender(self) -> str:
        """`tso`, or the DSO's id."""
        return TSO if self.kind == "order" else self.dso


class Verdict(NamedTuple):
    """What the check of one message found."""

    message: SignedMessage
    key: str | None
    fault: str | None


class Transcript(Resource):
    """The offers, orders and confirmations of a round that one operator holds."""

    format: int = Field(default=TRANSCRIPT_FORMAT, ge=1)
    round_id: str
    exported_by: Literal["tso", "dso"]
    messages: list[SignedMessage]

    def verify(self, keys: Mapping[str, str] | None = None) -> list[Verdict]:
        """Check each message's signature, and that it answers the message before it.

        Args:
            keys: Public keys by sender. For any other sender, the key that its first signature
                names is taken, and is then for the reader to recognise.
        """
        known: dict[str, str | None] = dict(keys or {})
        bodies = {(one.kind, one.dso): one.body.encode() for one in self.messages}
        verdicts, seen = [], set()
        for one in self.messages:
            key = known[one.sender] = known.get(one.sender) or named_key(one.signature)
            fault = self._fault(one, key, bodies)
            if (one.kind, one.dso) in seen:
                fault = "it stands twice"
            seen.add((one.kind, one.dso))
            verdicts.append(Verdict(one, key, fault))
        return verdicts

    def _fault(
        self, one: SignedMessage, key: str | None, bodies: dict[tuple[SignedKind, str], bytes]
    ) -> str | None:
        if not one.signature:
            return "it is not signed"
        answered = None
        if (before := ANSWERED.get(one.kind)) and not (answered := bodies.get((before, one.dso))):
            return f"the {before} that it answers is missing"
        subject = Subject.of(one.kind, one.dso, self.round_id, answered)
        try:
            check(Signed(one.body.encode(), one.signature), key or "", subject, one.additions)
        except SignatureError as error:
            return str(error)
        return None

    @field_validator("format")
    @classmethod
    def _readable(cls, version: int) -> int:
        if version > TRANSCRIPT_FORMAT:
            raise ValueError(f"this Tieline reads up to {TRANSCRIPT_FORMAT}; upgrade Tieline")
        return version
