"""Projections on a Dask cluster, which may be empty or may stop at any time."""

import logging
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, InvalidStateError
from contextlib import suppress
from functools import partial
from typing import Any, ParamSpec, TypeVar

from tieline.errors import TielineError

log = logging.getLogger(__name__)

ANSWER_S = 5
WATCH_S = 1
P = ParamSpec("P")
T = TypeVar("T")


def check_address(address: str) -> None:
    """Raise `ValueError` unless Dask can read it as a scheduler's address."""
    from distributed.comm.addressing import get_address_host_port

    try:
        host, port = get_address_host_port(address)
    except (ValueError, NotImplementedError):
        host, port = "", 0
    if not (host and 0 < port < 2**16) or any(c.isspace() or c == "/" for c in host):
        raise ValueError("must be a scheduler's address, such as tcp://scheduler:8786")


def connect(address: str) -> Any:
    """A client of the cluster, or None if that cannot work now."""
    from distributed import Client

    try:
        client = Client(address, timeout=ANSWER_S, set_as_default=False)
    except Exception as error:
        log.warning("the Dask cluster does not answer; projecting here", extra={"cause": error})
        return None
    if _has_workers(client):
        return client
    log.warning("the Dask cluster has no workers; projecting here")
    _close(client)
    return None


class ClusterPool(Executor):
    """Runs tasks on the cluster, and hands `here` those that it does not bring to an end."""

    def __init__(self, client: Any, here: Executor) -> None:
        self._client, self._here = client, here
        self._guard, self._ended, self._lost = threading.Lock(), threading.Event(), False
        self._away: dict[Future[Any], tuple[Callable[[], Any], Any]] = {}
        threading.Thread(target=self._watch, name="cluster", daemon=True).start()

    def submit(self, fn: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        future: Future[T] = Future()
        work, sent = partial(fn, *args, **kwargs), None
        with self._guard:
            if not self._lost:
                with suppress(Exception):
                    sent = self._client.submit(work, pure=False)
            self._away[future] = work, sent
        if sent is None:
            self._take_back(future)
        else:
            sent.add_done_callback(partial(self._returned, future))
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        with self._guard:
            self._ended.set()
            self._away.clear()
        _close(self._client)

    def _returned(self, future: Future[Any], sent: Any) -> None:
        try:
            _settle(future, partial(sent.result, ANSWER_S), TielineError)
        except BaseException:  # Dask's cancellations among them
            self._take_back(future)

    def _take_back(self, future: Future[Any]) -> None:
        with self._guard:
            if (task := self._away.pop(future, None)) and not future.done():
                self._here.submit(_settle, future, task[0], Exception)

    def _watch(self) -> None:
        while not self._ended.wait(WATCH_S):
            if not (_has_workers(self._client) or self._ended.is_set()):
                log.warning("the Dask cluster has stopped working; projecting here")
                with self._guard:
                    self._lost, away = True, list(self._away)
                for future in away:
                    self._take_back(future)
                return


def _settle(future: Future[Any], work: Callable[[], Any], passed_on: type[Exception]) -> None:
    """Give the future the result of the work, unless it has one or was cancelled."""
    try:
        outcome = partial(future.set_result, work())
    except passed_on as error:
        outcome = partial(future.set_exception, error)
    with suppress(InvalidStateError):
        outcome()


def _has_workers(client: Any) -> bool:
    try:
        return bool(client.sync(client.scheduler.ncores, callback_timeout=ANSWER_S))
    except Exception:
        return False


def _close(client: Any) -> None:
    """A scheduler that has frozen must not hold up the offer."""

    def close() -> None:
        with suppress(Exception):
            client.close(timeout=ANSWER_S)

    closing = threading.Thread(target=close, name="cluster", daemon=True)
    closing.start()
    closing.join(WATCH_S)
