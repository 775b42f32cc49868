"""An operator's own signing key, and its peers' public keys."""

from collections.abc import Mapping

from fastapi import APIRouter

from tieline.client import Keys
from tieline.protocol.signatures import Signed, Signer, Subject, check
from tieline_service.access import READERS
from tieline_service.store import Store

# `configured` is the key that the settings last gave, so that only a change of it counts as news.
KEY_TABLE = "CREATE TABLE peer_keys (peer TEXT PRIMARY KEY, key TEXT NOT NULL, configured TEXT)"
REGISTER = "INSERT INTO peer_keys VALUES (?1, ?2, NULL) ON CONFLICT (peer) DO UPDATE SET key = ?2"


class KeyBook:
    """A peer's key stays in the store when its setting goes. Only another key replaces it."""

    def __init__(self, store: Store, own_pem: str | None, configured: Mapping[str, str]) -> None:
        self._store = store
        self._signer = Signer(own_pem) if own_pem else None
        before = dict(store.rows("SELECT peer, configured FROM peer_keys"))
        for peer, key in configured.items():
            if before.get(peer) != key:
                store.write("REPLACE INTO peer_keys VALUES (?, ?, ?)", peer, key, key)

    def of(self, peer: str) -> str | None:
        key: str | None = self._store.value("SELECT key FROM peer_keys WHERE peer = ?", peer)
        return key

    def sign(self, subject: Subject, body: bytes, additions: str | None = None) -> Signed:
        return Signed(body, self._signer.sign(subject, body, additions) if self._signer else None)

    def check(
        self, peer: str, message: Signed, subject: Subject | None, additions: str | None = None
    ) -> Signed:
        """The message, with its signature only if the peer has a key. Raises `SignatureError`."""
        if (key := self.of(peer)) is None:
            return Signed(message.body)
        check(message, key, subject, additions)
        return message

    def view(self) -> Keys:
        peers = dict(self._store.rows("SELECT peer, key FROM peer_keys ORDER BY peer"))
        return Keys(own=self._signer.public_key if self._signer else None, peers=peers)


def key_routes(keys: KeyBook) -> APIRouter:
    router = APIRouter(tags=["service"])

    @router.get("/v1/keys", dependencies=READERS)
    def read_keys() -> Keys:
        """This operator's public key, and those of the peers that must sign."""
        return keys.view()

    return router
