"""The arithmetic that case files use on their own tables, evaluated by MATLAB's rules."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gridils.arrays import Floats, Ints
from gridils.io.matpower.scanner import Scanner, Token

# A matrix (always 2-D; a bool matrix is a mask), a text, or the rows of a cell array.
Value = Any

_CONSTANTS = {"Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "pi": np.pi}
_TRUTHS = {"true": True, "false": False}
_FUNCTIONS: dict[str, Callable[[Floats], Any]] = {
    "sqrt": np.sqrt,
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "isinf": np.isinf,
    "isnan": np.isnan,
    "find": lambda values: np.flatnonzero(values.T)[:, None] + 1.0,
}
# From the loosest binding to the tightest.
_LEVELS: tuple[dict[str, Any], ...] = (
    {"||": np.logical_or},
    {"&&": np.logical_and},
    {"|": np.logical_or},
    {"&": np.logical_and},
    {
        "==": np.equal,
        "~=": np.not_equal,
        "!=": np.not_equal,
        "<": np.less,
        "<=": np.less_equal,
        ">": np.greater,
        ">=": np.greater_equal,
    },
    {"+": np.add, "-": np.subtract},
    {"*": np.multiply, ".*": np.multiply, "/": np.divide, "./": np.divide},
)
_SUM_LEVEL = 5
# Keeps a few lines of text from asking for all the memory there is.
_MOST_CELLS = 10_000_000


class Evaluator:
    """Evaluates expressions from a scanner. A struct's field is a variable with a dotted name."""

    def __init__(self, scanner: Scanner) -> None:
        self.scanner = scanner
        self.variables: dict[str, Value] = {}
        #: The last matrix that was written out, and where each of its rows starts.
        self.last_matrix: tuple[Value, list[Token]] = None, []
        self._in_brackets = False
        self._end: int | None = None

    def expression(self, level: int = 0) -> Value:
        if level == len(_LEVELS):
            return self._signed(self._power)
        scanner = self.scanner
        value = self.expression(level + 1)
        while scanner.token.text in _LEVELS[level] and not self._starts_next_cell():
            operator = scanner.take()
            right = self.expression(level + 1)
            value = self._combine(_LEVELS[level][operator.text], operator, value, right)
        return value

    def numbers(self, value: Value, at: Token) -> Floats:
        if not isinstance(value, np.ndarray):
            raise self.scanner.refuse("text stands where a number is needed", at)
        return value.astype(float, copy=False)

    def subscripts(self, name: Token) -> tuple[Ints, Ints]:
        """The 0-based rows and columns that `(rows, columns)` picks from a variable."""
        shape = self.numbers(self.variable(name), name).shape
        outer = self._in_brackets, self._end
        self._in_brackets = False
        self.scanner.expect("(")
        rows = self._subscript(name, shape[0])
        self.scanner.expect(",")
        columns = self._subscript(name, shape[1])
        self.scanner.expect(")")
        self._in_brackets, self._end = outer
        self._check_size(len(rows) * len(columns), name)
        return rows, columns

    def variable(self, name: Token) -> Value:
        if name.text not in self.variables:
            raise self.scanner.refuse(
                f"'{name.text}' is not defined above, and gridils runs no MATLAB code", name
            )
        return self.variables[name.text]

    def _starts_next_cell(self) -> bool:
        """In brackets `a -b` is two cells, while `a - b` and `a-b` are one."""
        token = self.scanner.token
        signed = self._in_brackets and token.text in ("+", "-") and token.after_space
        return signed and not self.scanner.space_follows()

    def _combine(self, function: Any, operator: Token, left: Value, right: Value) -> Value:  # noqa: ANN401
        left, right = self.numbers(left, operator), self.numbers(right, operator)
        scalars = left.size == 1, right.size == 1
        by_cell = {"*": any(scalars), "/": scalars[1], "^": all(scalars)}.get(operator.text, True)
        if not by_cell or not (any(scalars) or left.shape == right.shape):
            raise self.scanner.refuse(
                f"'{operator.text}' on matrices of these sizes is not understood", operator
            )
        return function(left, right)

    def _signed(self, operand: Callable[[], Value]) -> Value:
        if self.scanner.token.text not in ("+", "-", "~", "!"):
            return operand()
        sign = self.scanner.take()
        value = self.numbers(self._signed(operand), sign)
        return {"+": value, "-": -value}.get(sign.text, value == 0)

    def _power(self) -> Value:
        scanner = self.scanner
        value = self._atom()
        while scanner.token.text in ("^", ".^", "'", ".'"):
            operator = scanner.take()
            if operator.text.endswith("^"):
                value = self._combine(np.power, operator, value, self._signed(self._atom))
            elif isinstance(value, list):
                value = [list(row) for row in zip(*value, strict=True)]
            else:
                self.numbers(value, operator)
                value = value.T
        return value

    def _atom(self) -> Value:
        token = self.scanner.token
        if token.text == "(":
            return self._in_parentheses()
        if token.text in ("[", "{"):
            return self._literal()
        if token.kind not in ("number", "text", "name"):
            raise self.scanner.unexpected()
        self.scanner.take()
        if token.kind == "number":
            return np.array([[float(token.text.lower().replace("d", "e"))]])
        if token.kind == "text":
            return token.text[1:-1].replace(2 * token.text[0], token.text[0])
        return self._named(token)

    def _named(self, name: Token) -> Value:
        following = self.scanner.token
        called = following.text == "(" and not (self._in_brackets and following.after_space)
        if name.text not in self.variables:
            if called and name.text in _FUNCTIONS:
                return _FUNCTIONS[name.text](self.numbers(self._in_parentheses(), name))
            constants = _CONSTANTS | _TRUTHS | ({} if self._end is None else {"end": self._end})
            if not called and name.text in constants:
                return np.array([[constants[name.text]]])
        value = self.variable(name)
        return value[np.ix_(*self.subscripts(name))] if called else value

    def _in_parentheses(self) -> Value:
        outer, self._in_brackets = self._in_brackets, False
        self.scanner.expect("(")
        value = self.expression()
        self.scanner.expect(")")
        self._in_brackets = outer
        return value

    def _subscript(self, name: Token, length: int) -> Ints:
        if self.scanner.accept(":"):
            return np.arange(length)
        self._end = length
        value = self._range_or_expression(name)
        if isinstance(value, np.ndarray) and value.dtype == bool:
            value = np.flatnonzero(value.T) + 1
        picked = self.numbers(value, name).ravel(order="F")
        if not np.all((picked >= 1) & (picked <= length) & (picked == np.floor(picked))):
            raise self.scanner.refuse(f"a subscript of {name.text} is outside 1 to {length}", name)
        return picked.astype(np.int64) - 1

    def _range_or_expression(self, name: Token) -> Value:
        start = self.scanner.token
        first = self.expression(_SUM_LEVEL)
        if not self.scanner.accept(":"):
            if self.scanner.token.text in (",", ")"):
                return first
            self.scanner.token = start
            return self.expression()
        ends = [self.numbers(end, name) for end in (first, self.expression(_SUM_LEVEL))]
        if any(end.size != 1 or not abs(end.item()) < _MOST_CELLS for end in ends):
            raise self.scanner.refuse("this range is not understood", start)
        return np.arange(ends[0].item(), np.floor(ends[1].item()) + 1)

    def _literal(self) -> Value:
        scanner = self.scanner
        opening = scanner.take()
        is_matrix = opening.text == "["
        if is_matrix and (table := scanner.take_plain_table()) is not None:
            return table
        closing = "]" if is_matrix else "}"
        outer, self._in_brackets = self._in_brackets, True
        rows: list[list[Any]] = []
        starts = []
        while not scanner.accept(closing):
            if scanner.token.kind == "finish":
                raise scanner.cut_off(f"this '{opening.text}' is never closed", opening)
            if not scanner.accept(";", "\n"):
                starts.append(scanner.token)
                rows.append((is_matrix and scanner.take_plain_row()) or self._row(closing))
        self._in_brackets = outer
        widths = [len(row) for row in rows]
        if len(set(widths)) > 1:
            usual = int(np.bincount(widths).argmax())
            odd = next(number for number, width in enumerate(widths) if width != usual)
            raise scanner.refuse(
                f"row {odd + 1} of this table has {widths[odd]} values where others have {usual}",
                starts[odd],
                "Give every row the same number of values, with a point as the decimal mark",
            )
        if not is_matrix:
            return rows
        self.last_matrix = np.array(rows, dtype=float) if rows else np.zeros((0, 0)), starts
        return self.last_matrix[0]

    def _row(self, closing: str) -> list[Any]:
        scanner = self.scanner
        cells: list[Any] = []
        separated = True
        while scanner.token.text not in (";", "\n", closing, ""):
            start = scanner.token
            if not (separated or start.after_space):
                raise scanner.unexpected()
            value = self.expression()
            if closing == "}":
                cells.append(value)
            elif len(self.numbers(value, start)) == 1:
                cells.extend(value[0].tolist())
            else:
                raise scanner.refuse("joining matrices is not understood", start)
            self._check_size(len(cells), start)
            separated = scanner.accept(",")
        return cells

    def _check_size(self, cells: int, at: Token) -> None:
        if cells > _MOST_CELLS:
            raise self.scanner.refuse("this matrix is too large for a case file", at)
