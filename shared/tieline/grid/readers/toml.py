"""Operators' files: from TOML to a checked model, with messages that name the key."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar, get_args

import tomli  # Unlike tomllib before Python 3.15, it reads TOML 1.1, where seconds are optional.
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from tieline.errors import InputError
from tieline.grid.case.config import FORMAT
from tieline.grid.problems import Problems, quoted, suggestion
from tieline.grid.readers.text import read_text

MAX_MB = 2
MAX_NESTING = 40

Document = dict[str, Any]
Model = TypeVar("Model", bound=BaseModel)

_KEY_PART = r"""[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'"""
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+(?:{_KEY_PART})[ \t]*+){{{MAX_NESTING}}}")
_BACKSLASH = r"""write a path with forward slashes, or in 'single quotes'"""
_HINTS = (
    (r"[“”„\u2018\u2019]", 'use straight quotes (")'),
    (r"=\s*-?\d+,\d", "write decimals with a point"),
    (r"=\s*-?[\d.]+\s*%", "write a share, such as 0.2 for 20%"),
    (r"\\", _BACKSLASH),
    (r"=\s*(\d+[./]\d+[./]|\d:\d\d|24:00|\d+(:\d\d)? ?[AaPp][Mm])", "put such a time in quotes"),
    (r"=\s*[A-Za-z]", "put text in quotes"),
)
_WORDING = {
    "missing": "is missing",
    "model_type": "must be a table",
    "tuple_type": "must be a list",
    "float_type": "must be a number",
    "int_type": "must be a whole number",
    "string_type": "must be text in quotes",
    "string_pattern_mismatch": (
        "must be at most 63 letters, digits, '.', '_' or '-', the first a letter or digit"
    ),
}


def read_toml(path: Path) -> tuple[Document, tuple[str, ...]]:
    """The keys of a file in a format that this version reads, and notes on how it was read."""
    text, code_page = read_text(path, MAX_MB)
    too_deep = InputError.at(path, None, f"is nested deeper than the limit of {MAX_NESTING}")
    if _DEEP_KEY.search(text):
        raise too_deep
    try:
        document = tomli.loads(text.replace("\xa0", " "))  # Web pages put in no-break spaces.
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise _syntax_error(path, text, str(error)) from None
    version = document.get("format")
    if isinstance(version, int) and version > FORMAT:
        cause = f"this file needs a newer Tieline; this one reads format {FORMAT}"
        raise InputError.at(path, "format", cause)
    notes = (f"{path.name} is not Unicode, and was read as {code_page}",) if code_page else ()
    return document, notes


def _syntax_error(path: Path, text: str, message: str) -> InputError:
    found = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", message, re.S)
    if found is None:
        return InputError.at(path, None, f"is not valid TOML: {message[:200]}")
    line = text.split("\n")[int(found[2]) - 1].strip()[:200]
    hint = next((f"; {hint}" for pattern, hint in _HINTS if re.search(pattern, line)), "")
    cause = f"{quoted(line)} is not valid TOML ({found[1][:100]}){hint}"
    return InputError.at(path, f"line {found[2]}", cause)


def named_file(file: Path, document: Document, key: str) -> Path | None:
    """The file that a key names, relative to the operator's file, if the key holds a name."""
    name = document.get(key)
    if not isinstance(name, str) or not name:
        return None
    if not name.isprintable():
        raise InputError.at(file, key, f"{quoted(name)} has a control character; {_BACKSLASH}")
    return file.parent / name.replace("\\", "/")


def validated(model: type[Model], document: Document, problems: Problems) -> Model | None:
    """The model of a document, or None after recording what is wrong with it."""
    try:
        return model.model_validate(document)
    except ValidationError as failure:
        errors = failure.errors(include_url=False)
    inner = {error["loc"][:k] for error in errors for k in range(len(error["loc"]))}
    for error in errors:
        # A list whose items were refused is not also too short.
        if _is_meant(error) and not (error["type"] == "too_short" and error["loc"] in inner):
            location = [
                part for part in error["loc"] if not (_is_alternative(part) or is_tag(part))
            ]
            problems.add(key_place(document, location), _cause(model, error))
    return None


def key_place(document: Document, location: Sequence[str | int]) -> str:
    """A key's path, such as ``generator['gt-1'].bus``. Items without an id count from 1."""
    place = ""
    value: Any = document
    for part in location:
        try:
            value = value[part]
        except (LookupError, TypeError):
            value = None
        if isinstance(part, str):
            place += "." + (part if re.fullmatch(r"[\w-]{1,60}", part) else quoted(part))
        elif isinstance(value, dict) and isinstance(value.get("id"), str):
            place += f"[{quoted(value['id'])}]"
        else:
            place += f"[{part + 1}]"
    return place.removeprefix(".")


def _is_alternative(part: str | int) -> bool:
    """Whether pydantic added this part to name one of "a number or a list"."""
    return isinstance(part, str) and part.startswith(("constrained-float", "tuple["))


def is_tag(part: str | int) -> bool:
    """Whether pydantic added this part to name the kind of table that it chose."""
    return isinstance(part, str) and part.startswith("kind:")


def _is_meant(error: ErrorDetails) -> bool:
    last = error["loc"][-1] if error["loc"] else ""
    if not _is_alternative(last) or error["type"] == "extra_forbidden":
        return True
    return str(last).startswith("tuple") == isinstance(error["input"], list)


def _cause(model: type[BaseModel], error: ErrorDetails) -> str:
    kind, given, location = error["type"], error["input"], error["loc"]
    if kind == "extra_forbidden":
        return "unknown key" + _nearest_key(model, location)
    if kind == "tuple_type" and isinstance(given, dict):
        return f"must be a list of tables, each headed [[{location[-1]}]]"
    if kind == "value_error":
        return error["msg"].removeprefix("Value error, ")
    cause = _WORDING.get(kind) or re.sub(r"^\w+ should", "must", error["msg"])
    if kind == "missing" or isinstance(given, dict | list | tuple):
        return cause.replace(" after validation", "")
    if isinstance(given, int) and given.bit_length() > 64:
        return cause
    return f"{cause}, not {quoted(given) if isinstance(given, str) else given}"


def _nearest_key(model: type[BaseModel], location: Sequence[str | int]) -> str:
    key, table = str(location[-1]), model
    for part in location[:-1]:
        if isinstance(part, str) and not is_tag(part):
            table = next(_tables(table.model_fields[part].annotation))
    homes = [
        name
        for name, field in model.model_fields.items()
        if any(key in other.model_fields for other in _tables(field.annotation))
    ]
    nearest = suggestion(key, table.model_fields)
    if key in model.model_fields:
        return "; it belongs at the top of the file, above the first table"
    return f"; it belongs under [{homes[0]}]" if homes and "?" not in nearest else nearest


def _tables(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for option in get_args(annotation):
        yield from _tables(option)
