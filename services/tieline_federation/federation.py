"""A whole federation inside the calling process, for tests and notebooks."""

import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Literal, Self, TypeVar

import httpx
from starlette.applications import Starlette
from threadpoolctl import threadpool_limits

from tieline.client import Round, RoundRequest, TsoClient
from tieline.client.http import connection
from tieline.errors import InputError
from tieline.grid import FederationCase, load_federation
from tieline.grid.case.config import PhysicsName
from tieline_dso.app import create_app as dso_app
from tieline_dso.settings import DsoSettings
from tieline_federation.bundled import resolve_case
from tieline_federation.host import Host
from tieline_federation.provision import public_key
from tieline_service.settings import Settings, ensure_signing_key, ensure_token, secret_file
from tieline_tso.app import create_app as tso_app
from tieline_tso.settings import TsoSettings

S = TypeVar("S", bound=Settings)
TIMEOUT_S = 90  # above the longest `wait_s`


class Federation:
    """The real TSO and DSO services of a case, on loopback for the length of a ``with`` block.

    Args:
        case: A case's folder, a bundled case's name, or what ``load_federation`` gives.
        physics: ``"ac"`` or ``"linear"`` for every DSO, in place of its file's.
        state: A folder for the stores and tokens, which a later block finds again. By default
            they are temporary.
        signed: Give every operator a key that its peers know. A test that stands in for the TSO
            must then sign its orders.

    Attributes:
        tso: A client of the TSO, signed in as its operator.
        dsos: The same for each DSO, by its id.

    Raises:
        InputError: The case, the folder or a ``TIELINE_*`` setting cannot be used.

    Settings come from the environment, except those for addresses, tokens, keys, folders and TLS.
    Within the block, BLAS runs on one thread, as it does in a service.
    """

    tso: httpx.Client
    dsos: dict[str, httpx.Client]

    def __init__(
        self,
        case: str | Path | FederationCase,
        *,
        physics: PhysicsName | None = None,
        state: str | Path | None = None,
        signed: bool = False,
    ) -> None:
        self._case = (
            case if isinstance(case, FederationCase) else load_federation(resolve_case(case))
        )
        self._state, self._chosen = state, {"physics": physics} if physics else {}
        self._signed, self._running = signed, ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._root = Path(
                self._state or stack.enter_context(tempfile.TemporaryDirectory(prefix="tieline-"))
            )
            stack.enter_context(threadpool_limits(1))
            self._hosts: dict[str, Host] = {}
            self.dsos = {}
            tso, slots = self._case.tso.config.id, self._root / ".slots"
            for case in self._case.dsos:
                dso = case.config.id
                dso_settings = self._settings(
                    DsoSettings, dso, slots_dir=slots, tso_key=self._key(tso), **self._chosen
                )
                self.dsos[dso] = self._start(stack, dso, dso_app(case, dso_settings), dso_settings)
            settings = self._settings(
                TsoSettings,
                tso,
                dso_urls={dso: host.url for dso, host in self._hosts.items()},
                dso_tokens={dso: self.token(dso, "peer") for dso in self.dsos},
                dso_keys={dso: key for dso in self.dsos if (key := self._key(dso))},
            )
            self.tso = self._start(stack, tso, tso_app(self._case.tso, settings), settings)
            self._api = stack.enter_context(TsoClient(self._hosts[tso].url, self.token(tso)))
            for host in self._hosts.values():
                stack.callback(host.stop)  # all at once, before any is waited for
            self._running = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._running.close()

    def run_round(self, **request: Any) -> Round:
        """Run a round to its end. One that fails or is degraded is returned, too.

        Args:
            **request: The keys of ``POST /v1/rounds``, such as ``offer`` and ``deadline_s``.

        Raises:
            pydantic.ValidationError: A key is unknown, or its value is out of range.
            ServiceError: The TSO refused to start the round.
        """
        return self._api.run_round(RoundRequest(**request))

    def token(self, operator: str, role: Literal["operator", "viewer", "peer"] = "operator") -> str:
        """An operator's token for a role. With a DSO's ``peer`` token, a test can be its TSO.

        Raises:
            InputError: There is no such operator, or it has no such role.
        """
        roles = {case.config.id: DsoSettings.tokens for case in self._case.dsos}
        roles[self._case.tso.config.id] = TsoSettings.tokens
        if f"{role}_token" not in roles.get(operator, ()):
            raise InputError(f"the federation has no operator {operator!r} with a {role} token")
        return ensure_token(self._root / operator / "secrets", f"{role}_token")

    def _key(self, operator: str) -> str | None:
        return public_key(self._root / operator / "secrets") if self._signed else None

    def _settings(self, kind: type[S], operator: str, **given: Any) -> S:
        folder = self._root / operator
        tokens = {name: ensure_token(folder / "secrets", name) for name in kind.tokens}
        signs = self._signed or secret_file(folder / "secrets", "signing_key").exists()
        secrets = tokens | {
            "signing_key": ensure_signing_key(folder / "secrets") if signs else None
        }
        return kind.read(state_dir=folder, tls_cert=None, tls_key=None, **secrets, **given)

    def _start(
        self, stack: ExitStack, operator: str, app: Starlette, settings: Settings
    ) -> httpx.Client:
        host = self._hosts[operator] = stack.enter_context(Host(app, settings))
        options = connection(host.url, settings.operator_token, None)
        return stack.enter_context(httpx.Client(**options, timeout=TIMEOUT_S))
