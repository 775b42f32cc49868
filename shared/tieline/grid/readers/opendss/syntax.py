"""Splits a line with the engine's own parser, and writes what was checked back as a line."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

_AT = "\x01"  # It stands in for "@", since the parser alone crashes on a variable.
_QUOTES = ("[]", '""', "()", "{}", "''")
_PLAIN = re.compile(r"[^\s,=!/\[\](){}\"']+")
_VARIABLE = re.compile(r"@[^.^]*")


class ScriptError(Exception):
    """What is wrong with the present line."""


class Token(NamedTuple):
    name: str  # empty if it is given by its position
    value: str


class Syntax:
    """It has an engine of its own, from which it learns the names of things."""

    def __init__(self, engine: Any) -> None:
        self._engine, executive = engine, engine.Executive
        self.commands = [executive.Command(k + 1).lower() for k in range(executive.NumCommands)]
        self.options = [executive.Option(k + 1).lower() for k in range(executive.NumOptions)]
        self.classes = [name.lower() for name in engine.Classes]
        self.variables: dict[str, str] = {}
        self._properties: dict[str, list[str]] = {}
        engine.Text.Command = "new circuit.names"

    def tokens(self, line: str) -> list[Token]:
        """Up to a comment, or to an empty value, at which the engine stops too."""
        parser, found = self._engine.Parser, []
        parser.CmdString = line.replace("@", _AT)
        while (token := Token(parser.NextParam, parser.StrValue)).value:
            name, value = (text.replace(_AT, "@") for text in token)
            found.append(Token(name.lower(), self._expanded(value)))
        return found

    def properties(self, kind: str) -> list[str]:
        if kind not in self._properties:
            with suppress(Exception):  # A control that watches nothing is made all the same.
                self._engine.Text.Command = f"new {kind}.names"
            names = self._engine.ActiveCircuit.ActiveDSSElement.AllPropertyNames
            self._properties[kind] = [name.lower() for name in names]
        return self._properties[kind]

    def _expanded(self, value: str) -> str:
        if not (variable := _VARIABLE.match(value)):
            return value
        if variable[0].lower() not in self.variables:
            raise ScriptError(f"{variable[0]} has no value; give it one with Var before this line")
        return self.variables[variable[0].lower()] + value[variable.end() :]


def in_full(word: str, known: Sequence[str]) -> str | None:
    """A name may be cut short. It is then the first that begins so."""
    word = word.lower()
    return word if word in known else next((name for name in known if name.startswith(word)), None)


def written(tokens: Iterable[Token]) -> str:
    return " ".join(
        f"{name}={_quoted(value)}" if name else _quoted(value) for name, value in tokens
    )


def _quoted(value: str) -> str:
    if _PLAIN.fullmatch(value):
        return value
    for opening, closing in (tuple(pair) for pair in _QUOTES):
        if closing not in value:
            return opening + value + closing
    raise ScriptError("a value has every kind of quote and bracket in it; remove some")
