"""Listening, serving and stopping."""

import logging
import os
import signal
import socket
import ssl
import threading
import time
from collections.abc import Callable
from typing import NoReturn

import uvicorn
from starlette.types import ASGIApp
from threadpoolctl import threadpool_limits

from tieline.errors import InputError
from tieline_service.loop import ServiceLoop
from tieline_service.memory import keep_flat
from tieline_service.settings import Settings

log = logging.getLogger(__name__)

GRACE_S = 1


def serve(settings: Settings, build: Callable[[], ASGIApp]) -> NoReturn:
    """Listen, print the address, build the application and serve it until told to stop.

    Clients may connect as soon as the address is printed; they wait until the application is up.
    """
    if settings.exit_with_stdin:
        threading.Thread(target=_stop_when_stdin_closes, daemon=True).start()
    _check_certificate(settings)
    listener = listen(settings.host, settings.port)
    host = f"[{settings.host}]" if ":" in settings.host else settings.host
    url = f"{'https' if settings.tls_cert else 'http'}://{host}:{listener.getsockname()[1]}"
    print(url, flush=True)
    app = build()
    # The cores are shared out by slots, so a BLAS call must not start threads of its own.
    threadpool_limits(1)
    keep_flat()
    server = configured_server(app, settings)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, server.handle_exit)
    log.info("serving", extra={"url": url, "secrets_dir": settings.secrets_dir})
    ServiceLoop().run_until_complete(server.serve([listener]))
    log.info("stopped")
    # A solver cannot be interrupted, and both `asyncio.run` and a normal exit would wait for its
    # thread. The store is closed, and an unfinished job is taken up at the next start.
    os._exit(0 if server.started else 1)


def exit_on_sigterm() -> None:
    """For the time before it serves. As a container's first process it would ignore the signal."""
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))


def configured_server(app: ASGIApp, settings: Settings) -> uvicorn.Server:
    """A server that has not started, and leaves logging as it is."""
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        server_header=False,
        lifespan="on",
        ws="none",
        timeout_keep_alive=75,
        timeout_graceful_shutdown=GRACE_S,
        ssl_certfile=settings.tls_cert,
        ssl_keyfile=settings.tls_key,
    )
    return uvicorn.Server(config)


def listen(host: str, port: int, patience_s: float = 0) -> socket.socket:
    """A listening socket. ``patience_s`` allows for a service that is just leaving the port."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    give_up = time.monotonic() + patience_s
    while True:
        try:
            listener = socket.create_server((host, port), family=family, backlog=2048)
            # Connections inherit this; without it, each reply's body waits for a delayed ACK.
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return listener
        except OSError as error:
            if time.monotonic() >= give_up:
                cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error
                raise InputError(f"cannot listen on {host} port {port}: {cause}") from None
        time.sleep(0.1)


def _check_certificate(settings: Settings) -> None:
    if settings.tls_cert:
        try:
            context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
            context.load_cert_chain(settings.tls_cert, settings.tls_key, password="")
        except OSError as error:
            cause = f"not a PEM certificate with its unencrypted key ({error})"
            raise InputError.at(settings.tls_cert, None, cause) from None


def _stop_when_stdin_closes() -> None:
    """The launcher holds the other end of the pipe, which closes however the launcher ends."""
    while os.read(0, 1024):
        pass
    signal.raise_signal(signal.SIGTERM)
    time.sleep(GRACE_S + 2)
    os._exit(1)
