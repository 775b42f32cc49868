"""Reads a message of any release, and tells a route which version its caller reads."""

import json
from typing import Annotated, Any, TypeVar

from fastapi import Depends, Header, Request
from pydantic import TypeAdapter, ValidationError, ValidatorFunctionWrapHandler, WrapValidator

from tieline.protocol import VERSION_HEADER
from tieline.protocol.message import Message
from tieline.protocol.versions import ADDITIONS_HEADER, stated_version, without_unknown_keys
from tieline_service.problems import RefusalError, describe

M = TypeVar("M", bound=Message)
_KEYS = TypeAdapter(dict[str, Any])


def from_any_release(message: type[Message]) -> WrapValidator:
    """Makes a route read its body as `Message.read` does."""

    def read(data: Any, validate: ValidatorFunctionWrapHandler) -> Any:
        try:
            return validate(data)
        except ValidationError as error:
            return validate(without_unknown_keys(message, lambda: data, error))

    return WrapValidator(read)


def with_additions(message: M, request: Request) -> M:
    """The message with the newer keys that came beside it. They never replace one of its own."""
    if not (sent := request.headers.get(ADDITIONS_HEADER)):
        return message
    try:
        keys = _KEYS.validate_json(sent) | message.model_dump(mode="json", exclude_unset=True)
        return message.read(json.dumps(keys))
    except ValidationError as error:
        raise RefusalError(422, f"{ADDITIONS_HEADER}: {describe(error.errors())}") from None


async def _version(
    stated: Annotated[
        str | None,
        Header(alias=VERSION_HEADER, description="The newest messages that the caller reads"),
    ] = None,
) -> int:
    return stated_version(stated)


CallersVersion = Annotated[int, Depends(_version)]
