"""How Tieline connects to a service."""

import ipaddress
import os
import ssl
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any
from urllib.request import getproxies, proxy_bypass

import httpx

from tieline.errors import InputError
from tieline.protocol import FORMAT_VERSION, VERSION_HEADER


def connection(url: str, token: str | None, ca_file: Path | str | None) -> dict[str, Any]:
    """Arguments for an httpx client. Raises `InputError` for a variable that it cannot use.

    The environment's proxy is used only for TLS to another machine: it cannot reach our loopback,
    and it would read the token in plain HTTP.
    """
    address = httpx.URL(url)
    secure = address.scheme == "https"
    signed_in = {"Authorization": f"Bearer {token}"} if token else {}
    return {
        "base_url": address,
        "headers": {VERSION_HEADER: str(FORMAT_VERSION), **signed_in},
        "trust_env": False,  # httpx would fail on variables that do not concern this address.
        "proxy": _proxy_for(address) if secure and not _is_loopback(address.host) else None,
        # Loading the public roots is slow, so plain HTTP gets a context that trusts nobody.
        "verify": trust(ca_file) if secure else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT),
    }


@cache
def trust(ca_file: Path | str | None) -> ssl.SSLContext:
    """Trusts the certificates in ``ca_file`` alone, or the public roots if there is none."""
    try:
        return ssl.create_default_context(cafile=ca_file) if ca_file else httpx.create_ssl_context()
    except OSError as error:
        cause = f"not a file of PEM certificates ({error})"
        if ca_file:
            raise InputError.at(ca_file, None, cause) from None
        named = os.environ.get("SSL_CERT_FILE")
        raise InputError.at(None, "SSL_CERT_FILE", f"{named} is {cause}") from None


def _proxy_for(address: httpx.URL) -> httpx.Proxy | None:
    proxies = getproxies()
    kind = "https" if "https" in proxies else "all"
    if kind not in proxies or _is_exempt(address, proxies.get("no", "")):
        return None
    try:
        proxy = httpx.Proxy(proxies[kind] if "://" in proxies[kind] else f"http://{proxies[kind]}")
        if proxy.url.host:
            return proxy
    except (ValueError, httpx.InvalidURL):
        pass  # Its text is not repeated, since it may hold a password.
    cause = "must be the address of an http, https, socks5 or socks5h proxy"
    raise InputError.at(None, f"{kind.upper()}_PROXY", cause)


def _is_exempt(address: httpx.URL, no_proxy: str) -> bool:
    """By `NO_PROXY`: domains, hosts with or without a port, and networks as in `10.0.0.0/8`."""
    for entry in map(str.strip, no_proxy.split(",")):
        with suppress(ValueError):
            network = ipaddress.ip_network(entry.replace("[", "").replace("]", ""), strict=False)
            if ipaddress.ip_address(address.host) in network:
                return True
        if entry in ("*", f"https://{address.netloc.decode()}"):
            return True
    host = f"[{address.host}]" if ":" in address.host else address.host
    return bool(proxy_bypass(f"{host}:{address.port or 443}"))


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"
