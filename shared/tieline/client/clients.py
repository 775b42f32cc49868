"""Typed clients for the two services."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self, TypeVar
from urllib.parse import quote

import httpx
from pydantic import BaseModel, TypeAdapter, ValidationError

from tieline.client.dso_resources import Bid, Der, DsoRound, Feeder, IssuedToken, Setpoints
from tieline.client.http import connection
from tieline.client.resources import (
    Forecasts,
    ForecastUpdate,
    Health,
    Identity,
    Page,
    ProblemDocument,
)
from tieline.client.tso_resources import DsoRegistration, Grid, Round, RoundRequest, RoundSummary
from tieline.errors import TielineError
from tieline.protocol import Offer

M = TypeVar("M", bound=BaseModel)
LONG_POLL_S = 20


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
        try:
            reply = self._http.request(
                method,
                path,
                json=body.model_dump(mode="json", exclude_unset=True) if body else None,
                params={name: value for name, value in query.items() if value is not None},
            )
        except httpx.HTTPError as error:
            raise ServiceError(f"no reply from {self._http.base_url}: {error}") from error
        if reply.is_success:
            return reply
        try:
            problem = ProblemDocument.model_validate_json(reply.content)
        except ValidationError:
            raise ServiceError(f"HTTP status {reply.status_code}", reply.status_code) from None
        raise ServiceError(problem.detail, reply.status_code, problem.code)

    def health(self) -> Health:
        """Answers once the service is ready. It needs no token."""
        return self._read(Health, "GET", "/healthz")

    def identity(self) -> Identity:
        """The role of the token, and its DER if it has one."""
        return self._read(Identity, "GET", "/v1/me")

    def forecasts(self) -> Forecasts:
        """The horizon and the profiles, in per unit, that the next round will use."""
        return self._read(Forecasts, "GET", "/v1/forecasts")

    def update_forecasts(self, update: ForecastUpdate) -> Forecasts:
        """Replace some profiles, and return all of them."""
        return self._read(Forecasts, "PATCH", "/v1/forecasts", update)

    def reset_forecasts(self) -> None:
        """Go back to the profiles of the operator's file."""
        self.request("DELETE", "/v1/forecasts")

    def _read(
        self, model: type[M], method: str, path: str, body: BaseModel | None = None, **query: Any
    ) -> M:
        return model.model_validate_json(self.request(method, path, body, **query).content)

    def _pages(self, model: type[Page[M]], path: str) -> Iterator[M]:
        page = self._read(model, "GET", path)
        yield from page.items
        while page.next is not None:
            page = self._read(model, "GET", path, before=page.next)
            yield from page.items


class TsoClient(Client):
    """The transmission operator's API."""

    def grid(self) -> Grid:
        """The grid's size and horizon, and its DSOs."""
        return self._read(Grid, "GET", "/v1/grid")

    def start_round(self, request: RoundRequest | None = None) -> Round:
        """Queue a round, and return it while it is still running."""
        return self._read(Round, "POST", "/v1/rounds", request or RoundRequest())

    def round(self, round_id: str, wait_s: float = 0) -> Round:
        """The round as it is when it ends or after ``wait_s``, whichever is first."""
        return self._read(Round, "GET", f"/v1/rounds/{_part(round_id)}", wait_s=wait_s)

    def wait(self, round_id: str) -> Round:
        """The round once it has ended."""
        while (found := self.round(round_id, LONG_POLL_S)).status == "running":
            pass
        return found

    def run_round(self, request: RoundRequest | None = None) -> Round:
        """Start a round and wait for its end. One that fails is returned, not raised."""
        return self.wait(self.start_round(request).id)

    def rounds(self) -> Iterator[RoundSummary]:
        """Every round, newest first."""
        return self._pages(Page[RoundSummary], "/v1/rounds")

    def offer(self, round_id: str, dso: str) -> Offer:
        """The offer that the DSO of this id made in a round."""
        path = f"/v1/rounds/{_part(round_id)}/offers/{_part(dso)}"
        return Offer.read(self.request("GET", path).content)

    def put_dso(self, dso: str, registration: DsoRegistration) -> None:
        """Add the DSO of this id, or change its tie."""
        self.request("PUT", f"/v1/dsos/{_part(dso)}", registration)

    def remove_dso(self, dso: str) -> None:
        """Leave the DSO of this id out of every later round."""
        self.request("DELETE", f"/v1/dsos/{_part(dso)}")


class DsoClient(Client):
    """A distribution operator's API, for its operator and its DERs."""

    def feeder(self) -> Feeder:
        """The DSO's id, horizon and size."""
        return self._read(Feeder, "GET", "/v1/feeder")

    def ders(self) -> list[Der]:
        """Every DER with its bid."""
        return TypeAdapter(list[Der]).validate_json(self.request("GET", "/v1/ders").content)

    def issue_token(self, der: str) -> str:
        """A new token for the DER of this id, which ends its earlier one."""
        return self._read(IssuedToken, "POST", f"/v1/ders/{_part(der)}/token").token

    def bid(self, der: str) -> Der:
        """The terms on which the DER enters the next offer."""
        return self._read(Der, "GET", f"/v1/ders/{_part(der)}/bid")

    def submit_bid(self, der: str, bid: Bid) -> Der:
        """Replace the DER's bid, and return its terms. One that is refused changes nothing."""
        return self._read(Der, "PUT", f"/v1/ders/{_part(der)}/bid", bid)

    def withdraw_bid(self, der: str) -> None:
        """Leave the DER out of every offer until it bids again."""
        self.request("DELETE", f"/v1/ders/{_part(der)}/bid")

    def setpoints(self, der: str, round_id: str | None = None) -> Setpoints:
        """From this round, or from the latest confirmed order."""
        return self._read(Setpoints, "GET", f"/v1/ders/{_part(der)}/setpoints", round_id=round_id)

    def round(self, round_id: str) -> DsoRound:
        """The call, order and confirmation of a round, and the full cause of any fault."""
        return self._read(DsoRound, "GET", f"/v1/rounds/{_part(round_id)}")

    def rounds(self) -> Iterator[DsoRound]:
        """Every round, newest first."""
        return self._pages(Page[DsoRound], "/v1/rounds")


def _part(name: str) -> str:
    return quote(name, safe="")
