"""What all messages share: the format version, strict fields and size limits."""

import json
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator
from pydantic_core import from_json

from tieline.grid.time.span import MAX_PERIODS as MAX_PERIODS
from tieline.protocol.versions import FORMAT_VERSION, VersionError, additions, without_unknown_keys

MAX_COORDINATES = 20_000  # in an offer
MAX_BLOCK_COORDINATES = 256
MAX_BLOCK_ROWS = 20_000  # facets of one period
MAX_LINKS = 20_000
MAX_COEFFICIENTS = 4_000_000  # in all blocks and links of an offer

Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
# Far above any real power or price, and far below what a solver reads as infinite.
Quantity = Annotated[Number, Field(ge=-1e11, le=1e11)]
Usd = Annotated[Number, Field(ge=-1e15, le=1e15)]
Series = Annotated[list[Quantity], Field(min_length=1, max_length=MAX_PERIODS)]
Name = Annotated[str, Field(min_length=1, max_length=128)]


class Part(BaseModel):
    """An immutable piece of a message. An unknown key is refused."""

    model_config = ConfigDict(frozen=True, extra="forbid")


class Message(Part):
    """A whole message. Its `version` is the oldest that has every key which it uses."""

    version: int = Field(
        default=1,
        strict=True,
        ge=1,
        description="The format's version.",
        json_schema_extra={"maximum": FORMAT_VERSION},
    )

    @classmethod
    def read(cls, body: bytes | str) -> Self:
        """Parse the JSON that a peer sent, ignoring the unknown keys that are safe to ignore.

        Raises:
            pydantic.ValidationError: It is malformed, of a newer version, or has an unknown key
                that could change its meaning.
        """
        try:
            return cls.model_validate_json(body)
        except ValidationError as error:
            return cls.model_validate(without_unknown_keys(cls, lambda: from_json(body), error))

    def for_version(self, version: int) -> Self:
        """The message for a peer that reads up to `version`, without the keys added since.

        Raises:
            VersionError: That peer would act wrongly without one of those keys.
        """
        if version >= self.version:
            return self
        newer = {key: since for key, since in additions(type(self)) if since.version > version}
        for key, since in newer.items():
            if since.essential and getattr(self, key) is not None:
                raise VersionError(
                    f"{key} needs messages of version {since.version}, and the peer reads up to "
                    f"{version}"
                )
        return self.model_copy(update=dict.fromkeys(newer) | {"version": version})

    def for_any_peer(self) -> tuple[str, str | None]:
        """JSON for a peer of unknown version: a body of version 1, and the newer keys if any.

        With an essential key the message stays whole, so that an older peer refuses it.
        """
        try:
            body = self.for_version(1).model_dump_json()
        except VersionError:
            return self.model_dump_json(), None
        newer = self.model_dump(mode="json", include={key for key, _ in additions(type(self))})
        return body, json.dumps(newer) if newer else None

    @model_validator(mode="after")
    def _mark_version(self) -> Self:
        used = [s.version for key, s in additions(type(self)) if getattr(self, key) is not None]
        self.__dict__["version"] = max([self.version, *used])  # The model is frozen.
        return self

    @field_validator("version")
    @classmethod
    def _readable(cls, version: int) -> int:
        if version > FORMAT_VERSION:
            raise ValueError(
                f"the message has version {version}, and this Tieline reads up to "
                f"{FORMAT_VERSION}; upgrade Tieline"
            )
        return version


def example(**fields: Any) -> ConfigDict:
    """The model configuration that shows these fields as the OpenAPI example."""
    return ConfigDict(json_schema_extra={"examples": [fields]})


def require_length(name: str, values: list[float] | None, periods: int) -> None:
    """Refuse a series that does not have one value for each period."""
    if values is not None and len(values) != periods:
        raise ValueError(f"{name} has {len(values)} values for {periods} periods")
