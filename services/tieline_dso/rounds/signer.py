"""The signatures between a DSO and its TSO."""

from dataclasses import dataclass

from tieline.client import DsoRound, SignedMessage, Transcript
from tieline.client.transcript import TSO
from tieline.protocol import Order
from tieline.protocol.signatures import SignatureError, Signed, SignedKind, Subject
from tieline_dso.store import DsoStore
from tieline_service.keys import KeyBook
from tieline_service.problems import RefusalError


@dataclass(frozen=True)
class OfferSigner:
    """Its methods read the store and hash whole offers, so call them off the event loop."""

    keys: KeyBook
    store: DsoStore
    dso: str

    def sign(
        self, kind: SignedKind, round_id: str, body: bytes, order: SignedMessage | None = None
    ) -> Signed:
        answered = order.body.encode() if order else None
        return self.keys.sign(Subject.of(kind, self.dso, round_id, answered), body)

    def check(self, order: Order, sent: Signed, additions: str | None) -> SignedMessage:
        """The order as it came. One for an unknown offer is still checked for changes."""
        subject = None
        if now := self.store.round_of_offer(order.offer_id):
            subject = Subject.of("order", self.dso, now.id, self.store.record(now.id, "offer"))
        try:
            body, signature = self.keys.check(TSO, sent, subject, additions)
            parts = {"body": body.decode(), "additions": additions, "signature": signature}
        except SignatureError as error:
            raise RefusalError(403, f"the order is refused: {error}", "denied") from None
        except UnicodeError:
            raise RefusalError(422, "the order must be UTF-8") from None
        return SignedMessage(kind="order", dso=self.dso, **parts)

    def transcript(self, now: DsoRound) -> Transcript:
        messages = []

        def add_own(kind: SignedKind, body: bytes, order: SignedMessage | None = None) -> None:
            signature = self.sign(kind, now.id, body, order).signature
            message = SignedMessage(
                kind=kind, dso=self.dso, body=body.decode(), signature=signature
            )
            messages.append(message)

        if offer := self.store.record(now.id, "offer"):
            add_own("offer", offer)
        if order := self._order_as_sent(now):
            messages.append(order)
            if now.confirmation:
                add_own("confirmation", now.confirmation.model_dump_json().encode(), order)
            else:
                add_own("withdrawal", b"", order)
        return Transcript(round_id=now.id, exported_by="dso", messages=messages)

    def _order_as_sent(self, now: DsoRound) -> SignedMessage | None:
        if stored := self.store.record(now.id, "order" if now.order else "withdrawn"):
            return SignedMessage.model_validate_json(stored)
        if now.order:  # from a store of version 3 or earlier
            body = now.order.model_dump_json()
            return SignedMessage(kind="order", dso=self.dso, body=body, signature=None)
        return None
