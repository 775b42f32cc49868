"""What all messages share: the format version, strict fields and size limits."""

from typing import Annotated, Any, Final, Literal

from pydantic import BaseModel, ConfigDict, Field

FORMAT_VERSION: Final = 1

MAX_PERIODS = 672  # a week of quarter hours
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
    """A whole message."""

    version: Literal[1] = Field(default=FORMAT_VERSION, description="The format's version.")


def example(**fields: Any) -> ConfigDict:
    """The model configuration that shows these fields as the OpenAPI example."""
    return ConfigDict(json_schema_extra={"examples": [fields]})


def require_length(name: str, values: list[float] | None, periods: int) -> None:
    """Refuse a series that does not have one value for each period."""
    if values is not None and len(values) != periods:
        raise ValueError(f"{name} has {len(values)} values for {periods} periods")
