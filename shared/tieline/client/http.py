"""How Tieline connects to a service."""

import ipaddress
import ssl
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import httpx

from tieline.errors import InputError
from tieline.protocol import FORMAT_VERSION, VERSION_HEADER


def connection(url: str, token: str | None, ca_file: Path | str | None) -> dict[str, Any]:
    """Arguments for an httpx client.

    The environment's proxy is used only for TLS to another machine: it cannot reach our loopback,
    and it would read the token in plain HTTP.
    """
    address = httpx.URL(url)
    secure = address.scheme == "https"
    signed_in = {"Authorization": f"Bearer {token}"} if token else {}
    return {
        "base_url": address,
        "headers": {VERSION_HEADER: str(FORMAT_VERSION), **signed_in},
        "trust_env": secure and not _is_loopback(address.host),
        # Loading the public roots is slow, so plain HTTP gets a context that trusts nobody.
        "verify": trust(ca_file) if secure else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT),
    }


@cache
def trust(ca_file: Path | str | None) -> ssl.SSLContext:
    """Trusts the certificates in ``ca_file`` alone, or the public roots if there is none."""
    if ca_file is None:
        return httpx.create_ssl_context()
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise InputError.at(ca_file, None, f"not a file of PEM certificates ({error})") from None


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"
