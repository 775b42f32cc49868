"""The statements of a case file. One that is not understood is an error with its line."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np

from tieline.errors import InputError
from tieline.grid.problems import quoted
from tieline.grid.readers.matlab.expressions import Evaluator, Matrix
from tieline.grid.readers.matlab.scanner import NAME, STRING, LimitReached, Scanner

_OUTPUT = re.compile(r"[A-Za-z]\w*|~", re.ASCII)
_NO_ARGUMENTS = re.compile(r"[ \t]*\([ \t]*\)")
_EMPTY_STRUCT = re.compile(r" *= *(?:struct(?: *\( *\))?|\[\])(?= *[;\n%])")
_EQUALS = re.compile(r"=(?!=)")
_ONLY_PRINT = ("clc", "disp", "format", "fprintf", "warning")
_OPEN_BLOCK = ("if", "for", "while", "switch", "try")
_CLOSE_BLOCK = ("end", "endif", "endfor", "endwhile", "endswitch", "endfunction")


class Script:
    """The fields that a case file returns, as ``fields``.

    ``needed`` names the fields that the caller reads. Any other may hold something that is not
    a matrix, such as a cell array of names, and is then None, with any text in ``texts``.
    ``constants`` gives the named
    outputs, in order, of the functions that only return column numbers.
    """

    def __init__(
        self,
        path: Path,
        text: str,
        needed: Collection[str],
        constants: Mapping[str, Mapping[str, int]],
    ) -> None:
        self._scanner = Scanner(path, text)
        self._evaluator = Evaluator(self._scanner)
        self._variables = self._evaluator.variables
        self._needed, self._constants = needed, constants
        self._prefix = "mpc."
        self._unread: set[str] = set()
        self.texts: dict[str, str] = {}
        self._row_positions: dict[str, list[int]] = {}
        self._open_ifs: list[int] = []
        with np.errstate(all="ignore"):
            self._run()
        names = [n for n in (*self._variables, *sorted(self._unread)) if n.startswith(self._prefix)]
        self.fields = {n.removeprefix(self._prefix): self._variables.get(n) for n in names}

    @property
    def returns_struct(self) -> bool:
        """Whether the fields come in one structure, as from version 2 of the format on."""
        return bool(self._prefix)

    def place(self, field: str, row: int) -> str:
        """Where a row of a field is, with its line if the row was written out."""
        name = self._prefix + field
        positions = self._row_positions.get(name, [])
        line = f"{self._scanner.place(positions[row])}, " if row < len(positions) else ""
        return f"{line}{name} row {row + 1}"

    def _run(self) -> None:
        scanner = self._scanner
        first = True
        while scanner.next_statement():
            self._evaluator.spend()
            start = scanner.at
            word = scanner.match(NAME)
            if word == "function" and first:
                self._header()
            elif word in ("function", "return"):
                return
            elif word in ("if", "elseif", "else", *_CLOSE_BLOCK):
                self._branch(word, start)
            else:
                self._statement(word, start)
            first = False
        if self._open_ifs:
            raise scanner.error("this 'if' has no 'end'", self._open_ifs[-1])

    def _header(self) -> None:
        scanner = self._scanner
        outputs = self._outputs() if scanner.accept("[") else [scanner.match(NAME)]
        if scanner.accept("="):
            # Version 1 of the format returns each table by itself.
            self._prefix = f"{outputs[0]}." if len(outputs) == 1 else ""
        scanner.skip_statement()

    def _outputs(self) -> list[str]:
        scanner, names = self._scanner, []
        while not scanner.accept("]"):
            self._evaluator.spend()
            if not (name := scanner.match(_OUTPUT)):
                raise scanner.unexpected()
            names.append(name)
            scanner.accept(",")
        return names

    def _branch(self, word: str, start: int) -> None:
        if word == "if":
            self._open_ifs.append(start)
            while word in ("if", "elseif") and not self._condition():
                word = self._skip_block(("elseif", "else"))
        elif word in ("elseif", "else"):
            if not self._open_ifs:
                raise self._scanner.error(f"this '{word}' has no 'if'")
            word = self._skip_block(())
        if word in _CLOSE_BLOCK and self._open_ifs:
            self._open_ifs.pop()

    def _condition(self) -> bool:
        value = self._evaluator.expression()
        return bool(value.size and np.all(value != 0))

    def _skip_block(self, until: tuple[str, ...]) -> str:
        """Pass a branch that is not taken, and return the word that ends it."""
        scanner, depth = self._scanner, 0
        while scanner.next_statement():
            self._evaluator.spend()
            word = scanner.match(NAME)
            if not depth and word in (*until, *_CLOSE_BLOCK):
                return word
            depth += (word in _OPEN_BLOCK) - (word in _CLOSE_BLOCK)
            if word != "else":
                scanner.skip_statement()
        raise scanner.error("this 'if' has no 'end'", self._open_ifs[-1])

    def _statement(self, word: str, start: int) -> None:
        scanner = self._scanner
        if word == "define_constants":
            for outputs in self._constants.values():
                self._define(list(outputs), outputs)
        elif self._is_harmless(word):
            scanner.skip_statement()
        elif not word and scanner.accept("["):
            self._named_constants(start)
        elif self._is_optional(word):
            self._assign_or_skip(word, start)
        else:
            self._assign(word, start)
        self._finish()

    def _is_harmless(self, word: str) -> bool:
        """Whether a statement only prints, or clears what has not yet been set."""
        if word in _ONLY_PRINT:
            return word not in self._variables and self._scanner.peek() != "="
        if self._variables:
            return False
        if word + "." == self._prefix:
            return bool(self._scanner.match(_EMPTY_STRUCT))
        return word in ("clear", "close")

    def _finish(self) -> None:
        if self._scanner.peek() not in ("", ";", ",", "\n"):
            raise self._scanner.unexpected()

    def _named_constants(self, start: int) -> None:
        scanner = self._scanner
        names = self._outputs()
        scanner.expect("=")
        scanner.peek()
        outputs = self._constants.get(scanner.match(NAME), {})
        scanner.match(_NO_ARGUMENTS)
        if len(names) > len(outputs):
            raise self._not_understood(start)
        self._define(names, outputs)

    def _define(self, names: list[str], outputs: Mapping[str, int]) -> None:
        for name, number in zip(names, outputs.values(), strict=False):
            self._evaluator.spend()
            self._variables[name] = np.array([[float(number)]])

    def _is_optional(self, name: str) -> bool:
        field = name.removeprefix(self._prefix).partition(".")[0]
        return self.returns_struct and name.startswith(self._prefix) and field not in self._needed

    def _assign_or_skip(self, name: str, start: int) -> None:
        scanner = self._scanner
        scanner.skip_statement()
        end, scanner.at = scanner.at, start + len(name)
        try:
            self._assign(name, start)
            self._finish()
        except LimitReached:
            raise
        except InputError:
            self._evaluator.spend(end // 100)  # Wording the error counted the lines up to here.
            self._forget(name)
            scanner.at = end

    def _forget(self, name: str) -> None:
        self._variables.pop(name, None)
        self._unread.add(name)

    def _assign(self, name: str, start: int) -> None:
        scanner, evaluator = self._scanner, self._evaluator
        indexed = name in self._variables and scanner.peek() == "("
        subscripts = evaluator.subscripts(name, growing=True) if indexed else None
        scanner.peek()
        is_target = name and name + "." != self._prefix
        if (
            not is_target
            or name.rpartition(".")[0] in self._variables
            or not scanner.match(_EQUALS)
        ):
            raise self._not_understood(start)
        written_out = scanner.peek() == "["
        if subscripts is None and (text := scanner.match(STRING)):
            self._forget(name)
            self.texts[name.removeprefix(self._prefix)] = text[1:-1]
            return
        value = evaluator.expression()
        if subscripts is not None:
            self._variables[name] = self._changed(name, subscripts, value)
            return
        self._variables[name] = value
        known = written_out and len(evaluator.row_positions) == len(value)
        self._row_positions[name] = evaluator.row_positions if known else []

    def _changed(self, name: str, subscripts: tuple[Matrix, ...], value: Matrix) -> Matrix:
        self._evaluator.spend(self._variables[name].size // 8)
        table = self._variables[name].astype(float)
        rows, columns = (axis.ravel() for axis in subscripts)
        shape = (len(rows), len(columns))
        needed = np.array([rows.max(initial=-1), columns.max(initial=-1)]) + 1
        more = (needed - table.shape).clip(0)
        if (
            value.shape == (0, 0)
            and len(set(columns.tolist())) == table.shape[1]
            and not more.any()
        ):
            self._row_positions.pop(name, None)
            return np.delete(table, rows, axis=0)
        if value.size != 1 and value.shape != shape and not (1 in shape and value.T.shape == shape):
            raise self._scanner.error(f"the two sides of the assignment to {name} differ in size")
        self._evaluator.spend(int(np.prod(more + table.shape)) * bool(more.any()))
        table = np.pad(table, [(0, value) for value in more])
        table[subscripts] = value.item() if value.size == 1 else value.reshape(shape)
        return table

    def _not_understood(self, start: int) -> InputError:
        text = self._scanner.text[start : start + 70].partition("\n")[0].strip()
        return self._scanner.error(
            f"the statement {quoted(text)} is not understood, and Tieline never runs a case file; "
            "write the result out with MATPOWER's savecase",
            start,
        )
