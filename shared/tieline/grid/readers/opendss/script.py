"""Feeds a script to the engine line by line, with only what `allowed.py` lists.

The engine never sees a line of the file itself. Each is split, checked, and written anew with
every name in full and every path resolved.
"""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from dss import DSSException

from tieline.errors import InputError
from tieline.grid.problems import quoted, suggestion
from tieline.grid.readers.opendss import allowed
from tieline.grid.readers.opendss.paths import located
from tieline.grid.readers.opendss.syntax import ScriptError, Syntax, Token, in_full, written
from tieline.grid.readers.text import missing, read_text

MAX_MB, MAX_FILES_RUN = 200, 10_000
_REMOVE = "remove it, or comment it out with !"


class Script:
    """Runs scripts.

    Attributes:
        files: All that were read.
        places: The file and line that define each object, by `class.name`.
        given: The properties that were given to each object.
        skipped: The commands, options and meters that were not passed on.
    """

    def __init__(self, engine: Any) -> None:
        self._engine, self._syntax = engine, Syntax(engine.NewContext())
        self.files: dict[str, None] = {}
        self.places: dict[str, tuple[str, str]] = {}
        self.given: dict[str, set[str]] = {}
        self.skipped: dict[str, None] = {}
        self.notes: dict[str, None] = {}
        self._running: list[Path] = []
        self._folder, self._place, self._active, self._runs = Path(), ("", ""), "", 0

    def run(self, file: Path) -> None:
        self._runs += 1
        if file.resolve() in self._running or self._runs > MAX_FILES_RUN:
            raise ScriptError(f"{quoted(file.name)} redirects to itself, or too often; {_REMOVE}")
        self._running.append(file.resolve())
        self.files[os.path.normpath(file.absolute())], self._folder = None, file.parent
        for number, line in _lines(file):
            self._place = str(file), f"line {number}"
            try:
                self._execute(self._syntax.tokens(line))
            except ScriptError as error:
                raise InputError.at(file, f"line {number}", str(error)) from None
            except DSSException as error:
                raise InputError.at(file, f"line {number}", engine_says(error)) from None
        self._running.pop()

    def _execute(self, tokens: list[Token]) -> None:
        if not tokens:
            return
        (name, word), *rest = tokens
        if name:  # such as Line.L1.Length=2, or Length=2
            target, _, key = name.rpartition(".")
            self._edit("edit", target or self._active, [Token(key, word), *rest])
            return
        command, first = in_full(word, self._syntax.commands), rest[0].value if rest else ""
        if command in ("new", "edit", "batchedit"):
            self._edit(command, first, rest[1:])
        elif command in ("more", "m", "~"):
            self._edit("~", self._active, rest)
        elif command in ("redirect", "compile"):
            folder = self._folder
            self.run(self._file(first, ".dss"))
            self._folder = folder if command == "redirect" else self._folder
        elif command in ("set", "solve"):
            self._set(rest)
            if command == "solve":
                with suppress(DSSException):  # It only moves the controls. The last one counts.
                    self._engine.ActiveCircuit.Solution.Solve()
        elif command in ("buscoords", "latlongcoords"):
            self._coordinates(command, first)
        elif command == "cd":
            self._change_folder(first)
        elif command == "var":
            self._syntax.variables.update(rest)
        elif command == "select" or command in allowed.PASSED_COMMANDS:
            self._pass(command, rest)
        elif command in allowed.SKIPPED_COMMANDS or word.lower() in allowed.SKIPPED_COMMANDS:
            self.skipped[command or word.lower()] = None
        elif command:
            raise ScriptError(
                f"the command {quoted(word)} is not allowed, as it may run a program, write a file "
                f"or change the model in a way that Tieline does not follow; {_REMOVE}"
            )
        else:
            raise ScriptError(f"{quoted(word)} is no command of OpenDSS; {_REMOVE}")

    def _pass(self, command: str, tokens: list[Token]) -> None:
        target = tokens[0].value.lower() if tokens else ""
        if command in ("select", "enable", "disable", "open", "close"):
            self._active = target
        if target.partition(".")[0] not in allowed.METERS:
            self._engine.Text.Command = f"{command} {written(tokens)}"

    def _edit(self, command: str, target: str, tokens: list[Token]) -> None:
        kind, dot, name = target.lower().partition(".")
        if not dot:
            kind, name = self._active.partition(".")[0], kind
        active = self._active = "vsource.source" if kind == "circuit" else f"{kind}.{name}"
        if kind in allowed.METERS:
            self.skipped[kind] = None
            return
        if not name or kind not in (*self._syntax.classes, "circuit"):
            hint = suggestion(kind, self._syntax.classes) if kind and name else f"; {_REMOVE}"
            raise ScriptError(
                f"{quoted(target)} names no kind of element that the engine has{hint}"
            )
        properties = list(self._properties(active.partition(".")[0], tokens))
        given = self.given.setdefault(kind if command == "batchedit" else active, set())
        for key, value in properties:
            given |= self.given.get(f"{kind}.{value.lower()}", set()) if key == "like" else {key}
        if command == "new":
            self.places[active] = self._place
        named = [] if command == "~" else [Token("", f"{kind}.{name}")]
        self._engine.Text.Command = f"{command} {written(named + properties)}"

    def _properties(self, kind: str, tokens: list[Token]) -> Iterator[Token]:
        known, position = self._syntax.properties(kind), -1
        for name, value in tokens:
            if name and not in_full(name, known):
                raise ScriptError(f"a {kind} has no {quoted(name)}{suggestion(name, known)}")
            position = known.index(in_full(name, known) or "") if name else position + 1
            if position == len(known):
                raise ScriptError(f"{quoted(value)} follows the last property; give it a name")
            key = known[position]
            if key in allowed.LIBRARIES:
                raise ScriptError(f"{key} would load a library, which is not allowed; remove it")
            if key == "action" and kind in allowed.SHAPES and value[0] not in "nN":
                raise ScriptError(
                    f"action={value} would write a file, which is not allowed; remove it"
                )
            if key.endswith("file"):
                yield Token(key, str(self._file(value)))
            elif key not in allowed.DROPPED_PROPERTIES:
                yield Token(key, self._with_data_file(value) if "=" in value else value)

    def _with_data_file(self, value: str) -> str:
        inner = self._syntax.tokens(value)
        if not inner or not (key := inner[0].name and in_full(inner[0].name, allowed.DATA_FILES)):
            raise ScriptError(
                f"{quoted(value)} is neither a value nor a file, as in (file=day.csv)"
            )
        return written([Token(key, str(self._file(inner[0].value))), *inner[1:]])

    def _set(self, tokens: list[Token]) -> None:
        for name, value in tokens:
            option = in_full(name, self._syntax.options) if name else None
            if option == "datapath":
                self._change_folder(value)
            elif option in ("element", "object"):
                self._pass("select", [Token("", value)])
            elif option in allowed.PASSED_OPTIONS:
                self._engine.Text.Command = f"set {written([Token(option, value)])}"
                self.given.setdefault(option, set()).add(value.lower())
            else:
                self.skipped[f"set {option or name or value}"] = None

    def _coordinates(self, command: str, name: str) -> None:
        try:
            self._pass(command, [Token("", str(self._file(name)))])
        except (ScriptError, DSSException):
            self.notes[f"the coordinates in {quoted(name)} cannot be read, and are not used"] = None

    def _change_folder(self, name: str) -> None:
        if (folder := located(self._folder, name)) and folder.is_dir():
            self._folder = folder
        else:
            self.notes[f"there is no folder {quoted(name)}, so the script's own is used"] = None

    def _file(self, name: str, suffix: str = "") -> Path:
        file = located(self._folder, name) or located(self._folder, name + suffix)
        if cause := missing(file or self._folder / name.replace("\\", "/")):
            remedy = "" if "?" in cause else "; put it there, or correct the path"
            raise ScriptError(f"{quoted(name)}: {cause}{remedy}")
        assert file
        self.files[path := os.path.normpath(file.absolute())] = None
        return Path(path)


def engine_says(error: DSSException) -> str:
    return f"OpenDSS says: {' '.join(str(error.args[-1]).split())[:300]}"


def _lines(file: Path) -> Iterator[tuple[int, str]]:
    """Without the block comments, which must begin a line."""
    text = read_text(file, MAX_MB).content if file.read_bytes().strip() else ""
    in_comment = False
    for number, line in enumerate(text.split("\n"), 1):
        in_comment |= line.lstrip().startswith("/*")
        if not in_comment:
            yield number, line
        in_comment &= "*/" not in line
