"""A cursor over MATLAB text that knows comments, continuations and strings."""

import re
from pathlib import Path

from tieline.errors import InputError
from tieline.grid.problems import quoted

MAX_NESTING = 40
MAX_STEPS = 300_000

NAME = re.compile(r"[A-Za-z]\w*(?:\.[A-Za-z]\w*)*+", re.ASCII)
STRING = re.compile(r"'(?:[^'\n]|'')*+'|\"(?:[^\"\n]|\"\")*+\"")
_BLANK = r"[^\S\n]++|\.\.\.[^\n]*+\n?|[%#][^\n]*+"
_SPACE = re.compile(rf"(?:{_BLANK})*+")
_GAP = re.compile(rf"(?:[\s;,]++|{_BLANK})*+")
_BLOCK_MARK = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.MULTILINE)
# Up to the next bracket, or outside brackets the next separator. A quote after a value transposes.
_PASSED = rf"{_BLANK}|(?<=[\w)\]}}.'])'|{STRING.pattern}|\."
_INSIDE = re.compile(rf"(?:{_PASSED}|[^][(){{}}'\"%#.]++)*+")
_OUTSIDE = re.compile(rf"(?:{_PASSED}|[^][(){{}}'\"%#.;,\n]++)*+")


class LimitReached(InputError):
    """The file asks for more work than any real case does."""


class Scanner:
    """Reads ``text`` from ``at`` on. Every step takes time in proportion to what it passes."""

    def __init__(self, path: Path, text: str) -> None:
        self.path = path
        self.text = text
        self.at = 0
        self._blank_block_comments()

    def place(self, at: int) -> str:
        """The line that holds a position."""
        return "line " + str(self.text.count("\n", 0, at) + 1)

    def error(
        self, cause: str, at: int | None = None, kind: type[InputError] = InputError
    ) -> InputError:
        """An error at a position, by default the cursor."""
        return kind.at(self.path, self.place(self.at if at is None else at), cause)

    def unexpected(self) -> InputError:
        """An error that quotes what comes next."""
        rest = self.text[self.at : self.at + 70].partition("\n")[0].strip()
        return self.error(f"{quoted(rest)} is not understood" if rest else "ends too early")

    def match(self, pattern: re.Pattern[str]) -> str:
        """Pass and return what the pattern matches at the cursor, which may be nothing."""
        found = pattern.match(self.text, self.at)
        if found is None:
            return ""
        self.at = found.end()
        return found.group()

    def peek(self) -> str:
        """Pass spaces and comments, and return the next character, or "" at the end."""
        self.match(_SPACE)
        return self.text[self.at : self.at + 1]

    def accept(self, character: str) -> bool:
        """Pass the character if it comes next."""
        found = self.peek() == character
        self.at += found
        return found

    def expect(self, character: str) -> None:
        """Pass the character, which must come next."""
        if not self.accept(character):
            raise self.unexpected()

    def next_statement(self) -> bool:
        """Pass separators and empty lines, and say whether anything follows."""
        self.match(_GAP)
        return self.at < len(self.text)

    def skip_statement(self, closer: str = "") -> None:
        """Pass the rest of a statement, or of an argument before ``closer``, unread."""
        start, depth = self.at, 0
        for _ in range(MAX_STEPS):
            self.match(_INSIDE if depth else _OUTSIDE)
            character = self.text[self.at : self.at + 1]
            if not depth and character in ("", ";", ",", "\n", closer):
                return
            if not character:
                raise self.error("a bracket is never closed; is the file cut short?", start)
            depth += 1 if character in "([{" else -1
            if character in "'\"" or not 0 <= depth <= MAX_NESTING:
                raise self.unexpected()
            self.at += 1
        raise self.error(f"has more than the limit of {MAX_STEPS:,} brackets", start)

    def _blank_block_comments(self) -> None:
        parts, depth, done = [], 0, 0
        for mark in _BLOCK_MARK.finditer(self.text):
            if mark[1] == "{":
                if not depth:
                    parts.append(self.text[done : mark.start()])
                    done = mark.start()
                depth += 1
            elif depth:
                depth -= 1
                parts.append("\n" * self.text.count("\n", done, mark.end()))
                done = mark.end()
        if depth:
            raise self.error("a block comment is never closed", done)
        self.text = "".join([*parts, self.text[done:]])
