"""What the clients of the two services share."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any, Self, TypeVar
from urllib.parse import quote

import httpx
from pydantic import BaseModel, TypeAdapter, ValidationError
from pydantic_core import to_jsonable_python

from tieline.client.http import connection
from tieline.client.resources import (
    Event,
    Forecasts,
    ForecastUpdate,
    Health,
    Identity,
    Page,
    ProblemDocument,
    Reading,
    StartingValue,
)
from tieline.client.transcript import Keys, Transcript
from tieline.errors import TielineError

M = TypeVar("M", bound=BaseModel)
T = TypeVar("T")


class ServiceError(TielineError):
    """A service refused a request. ``status`` is None if it did not answer at all."""

    def __init__(self, detail: str, status: int | None = None, code: str | None = None) -> None:
        super().__init__(detail)
        self.status, self.code = status, code


class Client:
    """What both services offer. Use it in a ``with`` block, or call ``close``.

    Args:
        url: The service's address.
        token: A bearer token, whose role decides what is allowed.
        ca_file: PEM certificates to trust in place of the public roots.
        timeout_s: The longest wait for a reply, in seconds.

    Every method raises `ServiceError` if the service refuses or does not answer. Power is in MW and
    money in USD.
    """

    def __init__(
        self,
        url: str,
        token: str | None = None,
        *,
        ca_file: Path | str | None = None,
        timeout_s: float = 90,
    ) -> None:
        self._http = httpx.Client(**connection(url, token, ca_file), timeout=timeout_s)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connections."""
        self._http.close()

    def request(
        self, method: str, path: str, body: BaseModel | None = None, **query: Any
    ) -> httpx.Response:
        """Any route, including those with no method here. Raises `ServiceError` on a refusal."""
        with self._explaining():
            reply = self._http.request(
                method,
                path,
                json=body.model_dump(mode="json", exclude_unset=True) if body else None,
                params=to_jsonable_python(
                    {k: value for k, value in query.items() if value is not None}
                ),
            )
        return _accepted(reply)

    def events(self, after: str | None = None, wait_s: float | None = None) -> Iterator[Event]:
        """Rounds, their progress and changes of the inputs, as they happen.

        Args:
            after: The ``id`` of the last event that was seen, to resume after a break.
            wait_s: How long to listen. By default, until the connection breaks.
        """
        headers = {"Last-Event-ID": after} if after else {}
        query = {} if wait_s is None else {"wait_s": wait_s}
        with (
            self._explaining(),
            self._http.stream("GET", "/v1/events", headers=headers, params=query) as reply,
        ):
            fields: dict[str, str] = {}
            for line in _accepted(reply).iter_lines():
                key, _, fields[key] = line.partition(": ")
                if key == "data":  # The service sends it last, and on one line.
                    yield Event(id=fields["id"], name=fields["event"], data=json.loads(fields[key]))

    def health(self) -> Health:
        """Answers once the service is ready. It needs no token."""
        return self._read(Health, "GET", "/healthz")

    def identity(self) -> Identity:
        """The role of the token, and its DER if it has one."""
        return self._read(Identity, "GET", "/v1/me")

    def forecasts(self, start: datetime | None = None, periods: int | None = None) -> Forecasts:
        """The profiles, in per unit, over some periods or else over the present horizon."""
        return self._read(Forecasts, "GET", "/v1/forecasts", start=start, periods=periods)

    def update_forecasts(self, update: ForecastUpdate) -> Forecasts:
        """Replace some profiles in some periods, and return all over the present horizon."""
        return self._read(Forecasts, "PATCH", "/v1/forecasts", update)

    def reset_forecasts(self) -> None:
        """Go back to the profiles of the operator's file."""
        self.request("DELETE", "/v1/forecasts")

    def measurements(self) -> list[Reading]:
        """The latest measurements of each unit."""
        return self._read(list[Reading], "GET", "/v1/measurements")

    def clear_measurements(self) -> None:
        """Forget every measurement."""
        self.request("DELETE", "/v1/measurements")

    def starting_values(self, round_id: str) -> dict[str, StartingValue]:
        """Where each of the operator's units began in a round, by its row or its id."""
        return self._read(dict[str, StartingValue], "GET", f"/v1/rounds/{part(round_id)}/starting")

    def keys(self) -> Keys:
        """The operator's public key, and those of the peers that must sign."""
        return self._read(Keys, "GET", "/v1/keys")

    def transcript(self, round_id: str) -> Transcript:
        """A round's offers, orders and confirmations with their signatures, to `verify`."""
        return self._read(Transcript, "GET", f"/v1/rounds/{part(round_id)}/transcript")

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except httpx.HTTPError as error:
            raise ServiceError(f"no reply from {self._http.base_url}: {error}") from error

    def _read(
        self, model: type[T], method: str, path: str, body: BaseModel | None = None, **query: Any
    ) -> T:
        return TypeAdapter(model).validate_json(self.request(method, path, body, **query).content)

    def _pages(self, model: type[Page[M]], path: str) -> Iterator[M]:
        page = self._read(model, "GET", path)
        yield from page.items
        while page.next is not None:
            page = self._read(model, "GET", path, before=page.next)
            yield from page.items


def _accepted(reply: httpx.Response) -> httpx.Response:
    if reply.is_success:
        return reply
    try:
        problem = ProblemDocument.model_validate_json(reply.read())
    except ValidationError:
        raise ServiceError(f"HTTP status {reply.status_code}", reply.status_code) from None
    raise ServiceError(problem.detail, reply.status_code, problem.code)


def part(name: str) -> str:
    """A name as one part of a path."""
    return quote(name, safe="")
