"""Bearer tokens and the roles they carry."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated, Any

from fastapi import Depends, Request, Security
from fastapi.security import HTTPBearer, SecurityScopes

from tieline_service.problems import RefusalError


class Role(StrEnum):
    OPERATOR = "operator"
    VIEWER = "viewer"
    PEER = "peer"
    DER = "der"


@dataclass(frozen=True)
class Caller:
    role: Role
    der: str | None = None


def digest(token: str) -> str:
    """Tokens are stored and looked up by digest, so neither a file nor a timing gives one away."""
    return hashlib.sha256(token.encode()).hexdigest()


class Keyring:
    """Finds who holds a token. ``der_of`` maps a digest to the DER it was issued to."""

    def __init__(
        self,
        tokens: Mapping[Role, str | None],
        der_of: Callable[[str], str | None] = lambda _: None,
    ) -> None:
        self._roles = {digest(token): role for role, token in tokens.items() if token}
        self._der_of = der_of

    def identify(self, authorization: str) -> Caller | None:
        scheme, _, token = authorization.partition(" ")
        if scheme.lower() != "bearer":
            return None
        key = digest(token.strip())
        if role := self._roles.get(key):
            return Caller(role)
        der = self._der_of(key)
        return None if der is None else Caller(Role.DER, der)


async def _caller(request: Request) -> Caller:
    caller: Caller = request.state.caller
    return caller


Calling = Annotated[Caller, Depends(_caller)]
_bearer = HTTPBearer(
    scheme_name="token", description="Each route lists the roles that may use it", auto_error=False
)


async def _admit(
    request: Request, rule: SecurityScopes, _: Annotated[object, Depends(_bearer)]
) -> None:
    caller = await _caller(request)
    if caller.role not in rule.scopes:
        raise RefusalError(403, f"this route is for these roles: {', '.join(rule.scopes)}")
    if caller.role is Role.DER and request.path_params.get("der", caller.der) != caller.der:
        raise RefusalError(403, "a DER's token opens only that DER")


def allow(*roles: Role) -> list[Any]:
    """The ``dependencies`` of a route that only these roles may use."""
    return [Security(_admit, scopes=[role.value for role in roles])]


OPERATOR = allow(Role.OPERATOR)
READERS = allow(Role.OPERATOR, Role.VIEWER)
