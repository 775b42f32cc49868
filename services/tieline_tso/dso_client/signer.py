"""The signatures between the TSO and one DSO in one round."""

from dataclasses import dataclass

from tieline.client import SignedMessage, Transcript
from tieline.protocol import Order
from tieline.protocol.signatures import SignatureError, Signed, SignedKind, Subject
from tieline_service.keys import KeyBook
from tieline_service.problems import found
from tieline_tso.dso_client.replies import FaultError
from tieline_tso.store import SIGNATURE_OF, TsoStore


@dataclass(frozen=True)
class OrderSigner:
    """Its methods read the store and hash whole offers, so call them off the event loop."""

    keys: KeyBook
    store: TsoStore
    round_id: str
    dso: str

    def sign(self, order: Order) -> tuple[Signed, str | None]:
        """The order in a form that a DSO of any release reads, and its additions."""
        body, additions = order.for_any_peer()
        offer = self.store.record(self.round_id, "offer", self.dso)
        subject = Subject.of("order", self.dso, self.round_id, offer)
        return self.keys.sign(subject, body.encode(), additions), additions

    def check(self, kind: SignedKind, reply: Signed, answered: bytes | None = None) -> Signed:
        try:
            subject = Subject.of(kind, self.dso, self.round_id, answered)
            return self.keys.check(self.dso, reply, subject)
        except SignatureError as error:
            raise FaultError("malformed", f"its {kind} is refused: {error}") from None

    def messages(self) -> list[SignedMessage]:
        """All that crossed, in order."""
        crossed = []
        for kind in ("offer", "order", "confirmation", "withdrawal"):
            if (body := self.store.record(self.round_id, kind, self.dso)) is None:
                continue
            if kind == "order":
                (body, signature), additions = self.sign(Order.read(body))
            else:
                stored = self.store.record(self.round_id, SIGNATURE_OF[kind], self.dso)
                signature, additions = stored.decode() if stored else None, None
            parts = {"body": body.decode(), "additions": additions, "signature": signature}
            crossed.append(SignedMessage(kind=kind, dso=self.dso, **parts))
        return crossed


def transcript(keys: KeyBook, store: TsoStore, round_id: str, only: str | None) -> Transcript:
    dsos = found(store.round(round_id), "such round").dsos
    if only is not None:
        dsos = {only: found(dsos.get(only), "such DSO in that round")}
    messages = [one for dso in dsos for one in OrderSigner(keys, store, round_id, dso).messages()]
    return Transcript(round_id=round_id, exported_by="tso", messages=messages)
