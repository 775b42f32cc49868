"""Every error leaves a service as an RFC 9457 problem document."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from http import HTTPStatus
from itertools import islice
from typing import Any, TypeVar

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError
from starlette.exceptions import HTTPException

from tieline.client.resources import ProblemDocument
from tieline.errors import InputError, Problem
from tieline.grid.readers.toml import is_tag
from tieline_service.store import DiskError

log = logging.getLogger(__name__)

T = TypeVar("T")
MEDIA_TYPE = "application/problem+json"
SHOWN_FAULTS = 20
DOCUMENTED: dict[int | str, dict[str, Any]] = {
    "4XX": {
        "description": "The request was refused and changed nothing",
        "content": {MEDIA_TYPE: {"schema": ProblemDocument.model_json_schema()}},
    }
}


class RefusalError(Exception):
    """Ends a request. ``code`` tells a program why, where the status does not."""

    def __init__(self, status: int, detail: str, code: str | None = None) -> None:
        super().__init__(detail)
        self.status, self.detail, self.code = status, detail, code


def found(value: T | None, what: str) -> T:
    """The value, or a 404 if it is None."""
    if value is None:
        raise RefusalError(404, f"there is no {what}")
    return value


def printable(text: str) -> str:
    """Somebody else's text, with a space for each character that could steer a terminal."""
    return "".join(c if c.isprintable() else " " for c in text)


def describe(faults: Sequence[Any]) -> str:
    """Pydantic's faults, one a line, each with its place and without the value."""
    paths = ([str(part) for part in fault["loc"] if not is_tag(part)] for fault in faults)
    places = [".".join(path)[:200] for path in islice(paths, SHOWN_FAULTS)]
    causes = (fault["msg"].removeprefix("Value error, ") for fault in faults)
    return "\n".join(str(Problem(c, place=p)) for p, c in zip(places, causes, strict=False))


@contextmanager
def refusing_bad_input() -> Iterator[None]:
    """Turn a fault in what the caller sent into a 422 that names no file."""
    try:
        yield
    except ValidationError as error:
        raise RefusalError(422, describe(error.errors())) from None
    except InputError as error:
        lines = (str(Problem(fault.cause, place=fault.place)) for fault in error.problems)
        raise RefusalError(422, "\n".join(lines)) from None


def problem(
    status: int, detail: str, code: str | None = None, headers: Mapping[str, str] | None = None
) -> Response:
    text = detail.encode(errors="replace").decode()
    document = ProblemDocument(
        title=HTTPStatus(status).phrase, status=status, detail=text, code=code
    )
    advice = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "5"}}.get(status, {})
    body = document.model_dump_json(exclude_none=True)
    return Response(body, status, {**advice, **(headers or {})}, MEDIA_TYPE)


def handle_errors(app: FastAPI) -> None:
    @app.exception_handler(RefusalError)
    async def refused(_: Request, error: RefusalError) -> Response:
        return problem(error.status, error.detail, error.code)

    @app.exception_handler(DiskError)
    async def unsaved(_: Request, error: DiskError) -> Response:
        log.error("a request could not be stored", extra={"cause": error})
        return problem(503, f"nothing was changed: {error}")

    @app.exception_handler(HTTPException)
    async def unrouted(_: Request, error: HTTPException) -> Response:
        return problem(error.status_code, error.detail, headers=error.headers)

    @app.exception_handler(RequestValidationError)
    async def invalid(_: Request, error: RequestValidationError) -> Response:
        return problem(422, describe(error.errors()))
