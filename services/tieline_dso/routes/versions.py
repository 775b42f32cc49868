"""Reads a message of any release, and tells a route which version its caller reads."""

from typing import Annotated, Any

from fastapi import Depends, Header
from pydantic import ValidationError, ValidatorFunctionWrapHandler, WrapValidator

from tieline.protocol import VERSION_HEADER
from tieline.protocol.message import Message
from tieline.protocol.versions import stated_version, without_unknown_keys


def from_any_release(message: type[Message]) -> WrapValidator:
    """Makes a route read its body as `Message.read` does."""

    def read(data: Any, validate: ValidatorFunctionWrapHandler) -> Any:
        try:
            return validate(data)
        except ValidationError as error:
            return validate(without_unknown_keys(message, lambda: data, error))

    return WrapValidator(read)


async def _version(
    stated: Annotated[
        str | None,
        Header(alias=VERSION_HEADER, description="The newest messages that the caller reads"),
    ] = None,
) -> int:
    return stated_version(stated)


CallersVersion = Annotated[int, Depends(_version)]
