"""The tokens that a DSO has issued to its DERs."""

import secrets
import threading

from tieline_dso.store import DsoStore
from tieline_service.access import digest


class DerTokens:
    def __init__(self, store: DsoStore) -> None:
        self._store, self._lock = store, threading.Lock()
        self._reload()

    def der_of(self, token_digest: str) -> str | None:
        return self._ders.get(token_digest)

    def issue(self, der: str) -> str:
        """A new token, which ends the DER's earlier one."""
        token = secrets.token_hex(24)
        with self._lock:
            self._store.write("REPLACE INTO der_tokens VALUES (?, ?)", der, digest(token))
            self._reload()
        return token

    def revoke(self, der: str) -> None:
        with self._lock:
            self._store.write("DELETE FROM der_tokens WHERE der = ?", der)
            self._reload()

    def _reload(self) -> None:
        self._ders: dict[str, str] = dict(self._store.rows("SELECT digest, der FROM der_tokens"))
