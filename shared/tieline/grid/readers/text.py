"""The one place where files are opened and decoded."""

import codecs
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from tieline.errors import InputError
from tieline.grid.problems import suggestion

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("gb18030", "cp932", "cp949", "cp950", "cp850", "mac_roman"),
)


class Text(NamedTuple):
    """A file's text, with ``\\n`` for every line end, and its code page if that was a guess."""

    content: str
    guessed_code_page: str | None = None


def missing(path: Path) -> str | None:
    """Why a path is not a regular file, or None if it is one."""
    try:
        if path.exists():
            return None if path.is_file() else "is not a file"
        others = path.parent.iterdir() if path.parent.is_dir() else ()
        alike = sorted(
            other.name for other in others if other.suffix.lower() == path.suffix.lower()
        )
    except OSError as error:
        return f"cannot be read: {error.strerror}"
    return "no such file" + suggestion(path.name, alike)


def read_bytes(path: Path, max_mb: int) -> bytes:
    """The content of a regular file that is neither empty nor too large."""
    if cause := missing(path):
        raise InputError.at(path, None, cause)
    try:
        if path.stat().st_size > max_mb * 10**6:
            raise InputError.at(path, None, f"is larger than the limit of {max_mb} MB")
        data = path.read_bytes()
    except OSError as error:
        raise InputError.at(path, None, f"cannot be read: {error.strerror}") from None
    if not data.strip():
        raise InputError.at(path, None, "is empty")
    return data


def read_text(path: Path, max_mb: int) -> Text:
    """The text of a file in any usual encoding."""
    return decode(path, read_bytes(path, max_mb))


def decode(path: Path, data: bytes, expected: Collection[str] = ()) -> Text:
    """Decode as Unicode, or else in the first code page that spells the ``expected`` words."""
    encoding = _declared_encoding(data)
    guessed = None
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError.at(path, f"byte {error.start}", f"is not valid {encoding}") from None
        words = [word.casefold() for word in expected if not word.isascii()]
        guessed = next((page for page in _CODE_PAGES if _spells(data, page, words)), "cp1252")
        text = data.decode(guessed, errors="replace")
    if "\0" in text:
        raise InputError.at(path, None, "is not a text file")
    for line_end in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(line_end, "\n")
    return Text(text.lstrip("\ufeff").removesuffix("\x1a"), guessed)


def _declared_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte of each ASCII character.
    head = data[:400]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[0::2], "utf-16-be")):
        if zeros.count(0) > len(head) / 4:
            return encoding
    return None


def _spells(data: bytes, code_page: str, words: list[str]) -> bool:
    text = data.decode(code_page, errors="replace").casefold() if words else ""
    return all(word in text for word in words)
