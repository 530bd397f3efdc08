"""The value of one MATLAB expression: arithmetic on tables, with a fixed list of pure functions."""

from collections import Counter
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from gridverdict.models.numerics.arrays import Ints
from gridverdict.models.readers.matpower.m_tokens import Rows, Token

Value = Any  # a two-dimensional array, a string, a list of names, a dict for a struct, or OPAQUE

OPAQUE = object()  # a value that could not be worked out
MOST_CELLS = 20_000_000  # keeps a mistyped index or range from exhausting the memory
NEVER_RUN = "a case file is never run, so save its result with MATPOWER's savecase"
_RANGE_ROUNDING = 1e-10  # keeps the last value of a range such as 0:0.1:0.3


class Unreadable(ValueError):
    """Code in an .m file whose effect cannot be worked out without running it."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


def table(value: Value) -> np.ndarray:
    if not isinstance(value, np.ndarray | np.generic | int | float):
        raise Unreadable("a number is needed here, not text, a cell array or a struct")
    return np.atleast_2d(value)


def _floats(value: Value) -> np.ndarray:
    return table(value).astype(float, copy=False)


def require_small(*shape: float) -> None:
    if not np.prod(shape, dtype=float) <= MOST_CELLS:
        raise Unreadable("the table would be too large")


def _filled(value: float) -> Callable[..., np.ndarray]:
    def fill(*sizes: np.ndarray) -> np.ndarray:
        shape = [int(size) for part in sizes for size in part.flat]
        require_small(shape[0], shape[-1])
        return np.full((shape[0], shape[-1]), value)

    return fill


def _reduced(reduce: Callable[..., Any], of_two: Callable[..., Any] | None = None) -> Callable[..., Any]:
    def apply(values: np.ndarray, other: np.ndarray | None = None) -> Any:
        if other is None:
            return reduce(values, axis=int(len(values) == 1))
        return of_two(values, other) if of_two else reduce(values, axis=int(other.item()) - 1, keepdims=True)

    return apply


def _find(values: np.ndarray) -> np.ndarray:
    found = np.flatnonzero(values.T) + 1.0
    return found[None, :] if len(values) == 1 else found[:, None]


def _size(values: np.ndarray, axis: np.ndarray | None = None) -> np.ndarray:
    return np.array(values.shape if axis is None else values.shape[int(axis.item()) - 1], dtype=float)


def _unary(function: Callable[..., Any]) -> Callable[[np.ndarray], Any]:
    return lambda values: function(values)  # NumPy would take a second argument as the place to write to


_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "true": True, "false": False}
_SAME_IN_NUMPY = ("sqrt", "abs", "exp", "log", "log10", "sin", "cos", "tan", "asin", "acos", "atan", "floor", "ceil")
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _unary(getattr(np, name)) for name in (*_SAME_IN_NUMPY, "isinf", "isnan", "deg2rad", "rad2deg")},
    "zeros": _filled(0.0),
    "ones": _filled(1.0),
    "sum": _reduced(np.sum),
    "min": _reduced(np.nanmin, np.fmin),
    "max": _reduced(np.nanmax, np.fmax),
    "find": _find,
    "size": _size,
    "length": lambda values: max(values.shape) if values.size else 0,
    "numel": lambda values: values.size,
    "isempty": lambda values: not values.size,
}
# From the loosest binding to the tightest. Ranges bind between comparisons and sums.
_LEVELS: tuple[dict[str, Callable[..., Any]], ...] = (
    {"||": np.logical_or},
    {"&&": np.logical_and},
    {"|": np.logical_or},
    {"&": np.logical_and},
    {
        "==": np.equal,
        "~=": np.not_equal,
        "<": np.less,
        "<=": np.less_equal,
        ">": np.greater,
        ">=": np.greater_equal,
    },
    {"+": np.add, "-": np.subtract},
    {"*": np.multiply, "/": np.divide, ".*": np.multiply, "./": np.divide},
)
_SUMS = 5  # the level of + and - among the operators


class Expression:
    """One MATLAB expression, evaluated as it is parsed. `ragged` pads short rows with NaN, as cost tables need."""

    def __init__(self, tokens: list[Token], variables: dict[str, Value], *, ragged: bool = False) -> None:
        self._tokens = [*tokens, Token("symbol", "", tokens[-1].line if tokens else 0, False)]
        self._variables = variables
        self._ragged = ragged
        self._at = 0
        self._in_brackets = False
        self._end: int | None = None

    def value(self) -> Value:
        value = self._binary(0)
        self._expect("")
        return value

    def subscripts(self, shape: tuple[int, ...]) -> list[Ints | None]:
        """The whole text as "(rows, columns)" or "(cells)", from 0. None stands for a bare colon."""
        self._expect("(")
        found = self._subscripts(shape)
        self._expect("")
        return found

    @property
    def _next(self) -> Token:
        return self._tokens[self._at]

    def _take(self, *symbols: str) -> str | None:
        if self._next.text not in symbols:
            return None
        self._at += 1
        return self._tokens[self._at - 1].text

    def _expect(self, symbol: str) -> None:
        if self._take(symbol) is None:
            raise self._unexpected()

    def _unexpected(self) -> Unreadable:
        text = self._next.text.strip()
        return Unreadable(f"{text[:30]!r} is not expected here" if text else "a value is missing", self._next.line)

    def _begins_cell(self) -> bool:
        """In brackets `a -b` and `a (b)` are two cells, while `a - b` is one."""
        token = self._next
        signed = token.text in ("+", "-") and not self._tokens[self._at + 1].spaced
        return self._in_brackets and token.spaced and (signed or token.text == "(")

    def _binary(self, level: int) -> Value:
        if level == len(_LEVELS):
            return self._signed(self._power)
        operand = self._range if level + 1 == _SUMS else lambda: self._binary(level + 1)
        left = operand()
        while not self._begins_cell() and (symbol := self._take(*_LEVELS[level])):
            left = _operate(symbol, _LEVELS[level][symbol], left, operand())
        return left

    def _range(self) -> Value:
        parts = [self._binary(_SUMS)]
        while len(parts) < 3 and self._take(":"):
            parts.append(self._binary(_SUMS))
        if len(parts) == 1:
            return parts[0]
        first, *steps, last = (_floats(part).item() for part in parts)
        step = steps[0] if steps else 1.0
        count = np.floor((last - first) / step + _RANGE_ROUNDING) + 1 if step else 0
        require_small(count)
        return table(first + step * np.arange(count))

    def _signed(self, operand: Callable[[], Value]) -> Value:
        if not (sign := self._take("-", "+", "~")):
            return operand()
        value = _floats(self._signed(operand))
        return {"-": -value, "+": value, "~": value == 0}[sign]

    def _power(self) -> Value:
        value = self._primary()
        while symbol := self._take("^", ".^", "'"):
            value = table(value).T if symbol == "'" else _operate(symbol, np.power, value, self._signed(self._primary))
        return value

    def _primary(self) -> Value:
        token = self._next
        if token.kind == "symbol" and token.text not in ("(", "[", "{"):
            raise self._unexpected()
        self._at += 1
        if token.kind == "number":
            return table(float(token.text.lower().replace("d", "e")))
        if token.kind == "string":
            return token.text[1:-1]
        if token.kind == "name":
            return self._named(token)
        if token.rows:
            return self._stacked(token.rows)
        if token.text == "[":
            return self._matrix()
        if token.text == "{":
            return self._labels()
        value = self._inside(False, self._end)
        self._expect(")")
        return value

    def _labels(self) -> list[str]:
        """Of a cell array only the first text of each row is kept: it can hold names, and no data that are modelled."""
        start = self._at
        self._at = self._closing()[0] + 1
        return [
            token.text[1:-1].replace("''", "'")
            for before, token in pairwise(self._tokens[start - 1 : self._at])
            if token.kind == "string" and before.text in ("{", ";", "\n")
        ]

    def _inside(self, in_brackets: bool, end: int | None) -> Value:
        outer = self._in_brackets, self._end
        self._in_brackets = in_brackets
        self._end = end
        value = self._binary(0)
        self._in_brackets, self._end = outer
        return value

    def _closing(self) -> tuple[int, int]:
        """Where the bracket just opened closes, and how many commas lie directly inside it."""
        depth = commas = 0
        for at in range(self._at, len(self._tokens)):
            text = self._tokens[at].text
            depth += (text in ("(", "[", "{")) - (text in (")", "]", "}"))
            commas += depth == 0 and text == ","
            if depth < 0:
                return at, commas
        raise self._unexpected()

    def _named(self, token: Token) -> Value:
        name = token.text
        if name == "end" and self._end is not None:
            return table(float(self._end))
        if name in self._variables:
            return self._selected(name)
        if name in _CONSTANTS:
            return table(_CONSTANTS[name])
        if name in _FUNCTIONS and self._take("("):
            arguments = [_floats(self._inside(False, self._end))]
            while self._take(","):
                arguments.append(_floats(self._inside(False, self._end)))
            self._expect(")")
            return table(_FUNCTIONS[name](*arguments))
        if self._in_brackets and self._next.text != "(":
            raise Unreadable(f"{name[:30]!r} is neither a number nor a variable of this file", token.line)
        raise Unreadable(f"{name[:30]!r} is not known: {NEVER_RUN}", token.line)

    def _selected(self, name: str) -> Value:
        value = self._variables[name]
        while self._take("."):
            name = f"{name}.{self._next.text}"
            if not (isinstance(value, dict) and self._next.text in value):
                raise Unreadable(f"{name} is not set")
            value = value[self._next.text]
            self._at += 1
        if self._begins_cell() or not self._take("("):
            return value
        values = table(value)
        found = self._subscripts(values.shape)
        source = values if len(found) == 2 else values.T.ravel()
        if any(part is not None and (part >= size).any() for part, size in zip(found, source.shape, strict=True)):
            raise Unreadable(f"an index lies outside {name}, which is {values.shape[0]} by {values.shape[1]}")
        picked = source[np.ix_(*spelled_out(found, source.shape))]
        if len(found) == 2:
            return picked
        return picked[None, :] if len(values) == 1 and found[0] is not None else picked[:, None]

    def _subscripts(self, shape: tuple[int, ...]) -> list[Ints | None]:
        found: list[Ints | None] = []
        for size in shape if self._closing()[1] else (shape[0] * shape[1],):
            if found:
                self._expect(",")
            found.append(None if self._take(":") else _positions(table(self._inside(False, size))))
        self._expect(")")
        return found

    def _matrix(self) -> Value:
        rows: Rows = []
        blocks: list[np.ndarray] = []
        while True:
            line = self._next.line
            if not (symbol := self._take(";", "\n", "]")):
                blocks.append(table(self._inside(True, self._end)))
                if not (self._take(",") or self._next.spaced or self._next.text in (";", "\n", "]")):
                    raise self._unexpected()
                continue
            if blocks := [block for block in blocks if block.size]:
                require_small(sum(block.size for block in blocks) + len(rows) * len(rows[0][1] if rows else ()))
                rows += [(line, cells) for cells in np.hstack(blocks).tolist()]
            blocks = []
            if symbol == "]":
                return self._stacked(rows) if rows else np.zeros((0, 0))

    def _stacked(self, rows: Rows) -> np.ndarray:
        widths = Counter(len(cells) for _, cells in rows)
        if len(widths) == 1:
            return np.array([cells for _, cells in rows])
        if self._ragged:
            return np.array([cells + [np.nan] * (max(widths) - len(cells)) for _, cells in rows])
        usual = widths.most_common(1)[0][0]
        row, (line, cells) = next(item for item in enumerate(rows, 1) if len(item[1][1]) != usual)
        raise Unreadable(f"row {row} has {len(cells)} columns where other rows have {usual}", line)


def spelled_out(subscripts: list[Ints | None], shape: tuple[int, ...]) -> list[Ints]:
    return [np.arange(size) if part is None else part for part, size in zip(subscripts, shape, strict=True)]


def _positions(index: np.ndarray) -> Ints:
    cells = index.T.ravel()
    if cells.dtype == bool:
        return np.flatnonzero(cells)
    if not ((cells >= 1) & (cells <= MOST_CELLS) & (cells == np.round(cells))).all():
        raise Unreadable("an index must be a whole number from 1 up")
    return cells.astype(np.int64) - 1


def _operate(symbol: str, operation: Callable[..., Any], left: Value, right: Value) -> np.ndarray:
    left = _floats(left)
    right = _floats(right)
    if symbol == "*" and left.size != 1 and right.size != 1:
        require_small(left.shape[0], right.shape[1])
        return left @ right
    if (symbol in ("/", "^") and right.size != 1) or (symbol == "^" and left.size != 1):
        raise Unreadable(f"{symbol} on whole matrices is not supported; .{symbol} works cell by cell")
    require_small(*np.maximum(left.shape, right.shape))
    return operation(left, right)
