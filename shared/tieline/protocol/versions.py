"""How operators of different releases understand each other.

Each request and reply says in `VERSION_HEADER` which version its sender reads, and one without it
reads version 1. A reply is written for the version that was stated. A request comes before any
reply, so its body is of version 1 and its newer keys go in `ADDITIONS_HEADER`, which an older peer
never looks at.

Version 1 refuses any key that it does not know. Later services ignore such a key, but the typed
clients do not, so each release's additions take a new version. One that is not safe to ignore is
essential.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache
from typing import Any, Final

from pydantic import BaseModel, Field, ValidationError

from tieline.errors import InputError

log = logging.getLogger(__name__)

FORMAT_VERSION: Final = 3
VERSION_HEADER: Final = "Tieline-Version"
ADDITIONS_HEADER: Final = "Tieline-Additions"

# An unknown key within these could narrow what is offered, or move it in time.
_BINDING = ("horizon", "coordinates", "blocks", "links")
_MISSPELT = 0.85  # how like a key that is absent an unknown one must be, to be taken for it


class VersionError(InputError):
    """A message cannot be put in a version that its peer reads."""


@dataclass(frozen=True)
class Since:
    """Marks a key that was added in `version`. It is `essential` if no peer may go without it."""

    version: int
    essential: bool = False


def added(description: str) -> Any:
    """The field of a key marked `Since`: None unless it is used, and then left out of the JSON."""
    return Field(default=None, description=description, exclude_if=lambda value: value is None)


@cache
def additions(message: type[BaseModel]) -> list[tuple[str, Since]]:
    """The keys that a message has gained since version 1."""
    fields = message.model_fields.items()
    return [(key, m) for key, field in fields for m in field.metadata if isinstance(m, Since)]


def stated_version(header: str | None) -> int:
    """The newest version that both we and the sender of this header read."""
    text = (header or "").strip()
    return min(max(int(text), 1), FORMAT_VERSION) if text.isdecimal() and len(text) < 10 else 1


def without_unknown_keys(
    message: type[BaseModel], load: Callable[[], Any], error: ValidationError
) -> Any:
    """What `load` gives, less the keys that `error` blames. Raises it if that is unsafe."""
    faults = error.errors(include_input=False, include_url=False)
    if any(fault["type"] != "extra_forbidden" or fault["loc"][0] in _BINDING for fault in faults):
        raise error
    data = load()
    absent = message.model_fields.keys() - data.keys()
    for *path, key in (fault["loc"] for fault in faults):
        if not path and get_close_matches(str(key)[:100], absent, 1, _MISSPELT):
            raise error
        part = data
        for step in path:
            part = part[step]
        del part[key]
    log.info("unknown keys were ignored", extra={"kind": message.__name__, "keys": len(faults)})
    return data
