"""Serves an application on loopback from a thread of the calling process."""

import asyncio
import threading
from contextlib import ExitStack
from typing import Self

from starlette.applications import Starlette

from tieline.errors import TielineError
from tieline_service.loop import ServiceLoop
from tieline_service.server import configured_server, listen
from tieline_service.settings import Settings

_POLL_S = 0.005


class Host:
    """A service on a free port, with its own event loop and threads as a process would have."""

    def __init__(self, app: Starlette, settings: Settings) -> None:
        _build_routes(app)
        self._server = configured_server(app, settings)
        self._listener = listen("127.0.0.1", 0)
        self._thread = threading.Thread(target=self._serve, name="tieline", daemon=True)
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}"

    def __enter__(self) -> Self:
        with ExitStack() as unless_started:
            unless_started.callback(self._listener.close)
            self._thread.start()
            while not self._server.started:
                self._thread.join(_POLL_S)
                if not self._thread.is_alive():
                    raise TielineError("a service stopped as it started; the log has the cause")
            unless_started.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._thread.join()

    def stop(self) -> None:
        """Begin to stop. A solver that is running is left to finish."""
        self._server.should_exit = True

    def _serve(self) -> None:
        with asyncio.Runner(loop_factory=ServiceLoop) as runner:
            runner.run(self._server.serve([self._listener]))


def _build_routes(app: Starlette) -> None:
    """Build now what FastAPI leaves to the first request.

    It swaps the process's warning filters as it does so, which two threads cannot do at once.
    """
    for route in app.routes:
        route.matches({"type": "http", "method": "GET", "path": "/no-such-path", "headers": []})
