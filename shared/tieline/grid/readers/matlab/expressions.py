"""MATLAB expressions over real matrices. Every value is a 2-D array."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tieline.grid.readers.matlab.scanner import MAX_NESTING, MAX_STEPS, NAME, LimitReached, Scanner

Matrix = NDArray[Any]
Subscripts = tuple[NDArray[np.intp], ...]

MAX_CELLS = 50_000_000
_ROW_CELLS = 40  # A row takes as long to read as this many numbers.
_LONGEST_PLAIN_ROW = 100_000

_NUMBER = re.compile(r"(?:\d+(?:\.(?![*/^']|\.\.)\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?", re.ASCII)
_PLAIN_ROW = re.compile(
    r"((?:[-+\d.eE \t,]++|Inf)++)(?:;[ \t]*+(?:%[^\n]*+)?\n?|(?:%[^\n]*+)?\n)", re.ASCII
)
_OPERATOR = re.compile(r"\|\|?|&&?|[=~!<>]=|[<>:+-]|\.?[*/^]")
_WHOLE_AXIS = re.compile(r":(?=\s*[,)])")

_RANGE, _SIGN = 4, 7
_OPERATORS: dict[str, tuple[int, Callable[..., Any]]] = {
    **dict.fromkeys(("|", "||"), (1, np.logical_or)),
    **dict.fromkeys(("&", "&&"), (2, np.logical_and)),
    **dict.fromkeys(("~=", "!="), (3, np.not_equal)),
    "==": (3, np.equal),
    "<": (3, np.less),
    "<=": (3, np.less_equal),
    ">": (3, np.greater),
    ">=": (3, np.greater_equal),
    ":": (_RANGE, np.arange),
    "+": (5, np.add),
    "-": (5, np.subtract),
    **dict.fromkeys(("*", ".*"), (6, np.multiply)),
    **dict.fromkeys(("/", "./"), (6, np.divide)),
    **dict.fromkeys(("^", ".^"), (8, np.power)),
}
_CONSTANTS = {
    **{"Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan},
    **{"pi": np.pi, "true": True, "false": False},
}
_FUNCTIONS: dict[str, Callable[[Matrix], Matrix]] = {
    name: getattr(np, name)
    for name in (
        *("sqrt", "abs", "exp", "log", "sin", "cos", "tan", "asin", "acos", "atan"),
        *("deg2rad", "rad2deg", "isinf", "isnan"),
    )
}


class Evaluator:
    """Evaluates the expression at the scanner's cursor."""

    def __init__(self, scanner: Scanner) -> None:
        self.scanner = scanner
        self.variables: dict[str, Matrix] = {}
        self.row_positions: list[int] = []  # of the rows of the last table that was written out
        self._ends: list[int] = []
        self._depth = self._steps = self._cells = 0

    def spend(self, cells: float = 0, steps: int = 1) -> None:
        """Count steps and the numbers they make, so that no file can keep the reader busy."""
        self._steps += steps
        if self._steps > MAX_STEPS or not self._cells + cells <= MAX_CELLS:
            limits = f"the limit of {MAX_STEPS:,} steps or {MAX_CELLS:,} numbers"
            raise self.scanner.error(f"computes more than {limits}", kind=LimitReached)
        self._cells += int(cells)

    def expression(self, above: int = 0, in_table: bool = False) -> Matrix:
        """The value up to the first operator that binds no tighter than ``above``."""
        self._depth += 1
        try:
            if self._depth > MAX_NESTING:
                cause = f"is nested deeper than the limit of {MAX_NESTING}"
                raise self.scanner.error(cause, kind=LimitReached)
            value = self._operand(above, in_table)
            while operator := self._operator(above, in_table):
                right = self.expression(_OPERATORS[operator][0], in_table)
                if operator != ":":
                    value = self._apply(operator, value, right)
                elif self._operator(_RANGE - 1, in_table):
                    value = self._range(value, right, self.expression(_RANGE, in_table))
                else:
                    value = self._range(value, np.ones((1, 1)), right)
            return value
        finally:
            self._depth -= 1

    def subscripts(self, name: str, *, growing: bool = False) -> Subscripts:
        """The rows and columns of a variable that the brackets at the cursor choose.

        With ``growing``, they may go on from its end.
        """
        scanner, shape = self.scanner, self.variables[name].shape
        scanner.expect("(")
        start = scanner.at
        scanner.skip_statement(closer=")")
        self.spend(scanner.at - start)
        single = scanner.peek() == ")"
        scanner.at = start
        if not single:
            rows = self._axis(name, shape[0], growing)
            scanner.expect(",")
            chosen = (rows, self._axis(name, shape[1], growing))
        elif shape[0] == 1:
            chosen = (np.arange(1), self._axis(name, shape[1], growing))
        elif shape[1] == 1:
            chosen = (self._axis(name, shape[0], growing), np.arange(1))
        else:
            raise scanner.error(f"{name} needs both a row and a column")
        scanner.expect(")")
        self.spend(len(chosen[0]) * len(chosen[1]))
        return np.ix_(*chosen)

    def _axis(self, name: str, length: int, growing: bool) -> NDArray[np.intp]:
        self.scanner.peek()
        self.spend(length)
        if self.scanner.match(_WHOLE_AXIS):
            return np.arange(length)
        self._ends.append(length)
        try:
            index = self.expression().ravel(order="F")
        finally:
            self._ends.pop()
        if index.dtype == bool:
            index = np.flatnonzero(index) + 1
        length += growing * np.unique(index[index > length]).size
        if not np.all((index >= 1) & (index <= length) & (index == np.floor(index))):
            raise self.scanner.error(f"an index of {name} is not a whole number from 1 to {length}")
        return index.astype(np.intp) - 1

    def _operator(self, above: int, in_table: bool) -> str:
        scanner = self.scanner
        start = scanner.at
        scanner.peek()
        spaced = scanner.at > start
        operator = scanner.match(_OPERATOR)
        # In a table, "1 -2" is two cells and "1 - 2" is one.
        is_sign = in_table and spaced and operator in ("+", "-")
        is_sign = is_sign and not scanner.text[scanner.at : scanner.at + 1].isspace()
        if not operator or is_sign or _OPERATORS[operator][0] <= above:
            scanner.at = start
            return ""
        return operator

    def _apply(self, operator: str, left: Matrix, right: Matrix) -> Matrix:
        scalars = (left.size == 1, right.size == 1)
        if not {"*": any(scalars), "/": scalars[1], "^": all(scalars)}.get(operator, True):
            raise self.scanner.error(f"'{operator}' between matrices is not supported")
        try:
            rows, columns = np.broadcast_shapes(left.shape, right.shape)
        except ValueError:
            raise self.scanner.error(f"the two sides of '{operator}' differ in size") from None
        self.spend(rows * columns)
        return np.asarray(_OPERATORS[operator][1](left.astype(float), right.astype(float)))

    def _range(self, *parts: Matrix) -> Matrix:
        if any(part.size != 1 or not np.isfinite(part).all() for part in parts):
            raise self.scanner.error("a range needs single, finite numbers")
        first, step, last = (float(part.item()) for part in parts)
        count = max(0, np.floor((last - first) / step + 1e-10) + 1) if step else 0
        self.spend(count)
        return first + step * np.arange(count, dtype=float).reshape(1, -1)

    def _operand(self, above: int, in_table: bool) -> Matrix:
        scanner = self.scanner
        self.spend()
        first = scanner.peek()
        if first in ("-", "+", "~", "!"):
            scanner.at += 1
            value = self.expression(max(above, _SIGN), in_table)
            self.spend(value.size)
            return value * float(first + "1") if first in "-+" else np.equal(value, 0)
        if number := scanner.match(_NUMBER):
            value = np.array([[float(number.lower().replace("d", "e"))]])
        elif name := scanner.match(NAME):
            value = self._named(name, in_table)
        elif scanner.accept("("):
            value = self.expression()
            scanner.expect(")")
        elif scanner.accept("["):
            value = self._table()
        else:
            raise scanner.unexpected()
        if scanner.text.startswith("'", scanner.at):
            scanner.at += 1
            return value.T
        return value

    def _named(self, name: str, in_table: bool) -> Matrix:
        scanner = self.scanner
        if not in_table:
            scanner.peek()
        called = scanner.text.startswith("(", scanner.at)
        if name in self.variables:
            return self.variables[name][self.subscripts(name) if called else ...]
        if name == "end" and self._ends:
            return np.array([[float(self._ends[-1])]])
        if name in _CONSTANTS and not called:
            return np.array([[_CONSTANTS[name]]])
        if not called or name not in (*_FUNCTIONS, "find", "size", "zeros", "ones"):
            raise scanner.error(f"{name[:60]!r} is not a known variable or function")
        scanner.expect("(")
        arguments = [self.expression()]
        while scanner.accept(","):
            arguments.append(self.expression())
        scanner.expect(")")
        return self._call(name, arguments)

    def _call(self, name: str, arguments: list[Matrix]) -> Matrix:
        first = arguments[0]
        counts = [int(a.item()) for a in arguments if a.size == 1 and _is_count(a.item())]
        self.spend(0 if name == "size" else first.size)
        if len(arguments) == 1 and name in _FUNCTIONS:
            return _FUNCTIONS[name](first.astype(float))
        if len(arguments) == 1 and name == "find":
            found = np.flatnonzero(first.ravel(order="F")) + 1.0
            return found.reshape((1, -1) if len(first) == 1 else (-1, 1))
        if len(arguments) == 2 and name == "size" and arguments[1].tolist() in ([[1]], [[2]]):
            return np.array([[float(first.shape[counts[-1] - 1])]])
        if len(arguments) == len(counts) == 2 and name in ("zeros", "ones"):
            self.spend(counts[0] * counts[1])
            return np.full(counts, float(name == "ones"))
        raise self.scanner.error(f"this use of {name} is not supported")

    def _table(self) -> Matrix:
        scanner = self.scanner
        opened = scanner.at
        rows: list[list[float] | Matrix] = []
        positions, width = [], 0
        while scanner.next_statement() and not scanner.accept("]"):
            start = scanner.at
            row = self._plain_row() or self._row()
            columns = len(row) if isinstance(row, list) else row.shape[1]
            if columns and rows and columns != width:
                cause = f"this row has {columns} columns, but those above it have {width}"
                raise scanner.error(cause, start)
            if columns:
                rows.append(row)
                positions.append(start)
                width = columns
        if scanner.text[scanner.at - 1] != "]":
            raise scanner.error("a table is never closed; is the file cut short?", opened)
        self.row_positions = positions
        if all(isinstance(row, list) for row in rows):
            return np.array(rows, dtype=float).reshape(len(rows), width)
        return np.vstack(rows)

    def _plain_row(self) -> list[float]:
        """A row of bare numbers, as nearly all are, or else nothing."""
        found = _PLAIN_ROW.match(self.scanner.text, self.scanner.at)
        if found is None or ",," in found[1] or len(found[1]) > _LONGEST_PLAIN_ROW:
            return []
        try:
            row = list(map(float, found[1].replace(",", " ").split()))
        except ValueError:
            return []
        self.spend(len(row) + _ROW_CELLS, steps=0)
        self.scanner.at = found.end()
        return row

    def _row(self) -> Matrix:
        scanner = self.scanner
        cells = []
        while scanner.peek() not in ("", ";", "\n", "]"):
            cell = self.expression(in_table=True)
            if cell.size:
                cells.append(cell)
            end = scanner.at
            if not scanner.accept(",") and scanner.at == end and scanner.peek() not in ";\n]":
                raise scanner.unexpected()
        if len({len(cell) for cell in cells}) > 1:
            raise scanner.error("the parts of this row differ in height")
        self.spend(sum(cell.size for cell in cells))
        return np.hstack(cells) if cells else np.zeros((0, 0))


def _is_count(value: float) -> bool:
    return 0 <= value <= MAX_CELLS and value == int(value)
