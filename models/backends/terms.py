"""Pyomo expressions as sums of small terms, grouped by shape.

A model of a grid has a great many terms but only a few dozen shapes, so each shape is differentiated just once.
"""

import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import expr as nodes

from gridverdict.models.numerics.arrays import Floats, Ints

VARIABLE = 0
DATUM = 1  # a parameter or a number
OPERATORS: dict[type, Callable[..., Any]] = {
    nodes.SumExpression: lambda *parts: reduce(operator.add, parts),
    nodes.ProductExpression: operator.mul,
    nodes.DivisionExpression: operator.truediv,
    nodes.NegationExpression: operator.neg,
}
OPERATORS[nodes.LinearExpression] = OPERATORS[nodes.SumExpression]
OPERATORS[nodes.MonomialTermExpression] = operator.mul
SUM = OPERATORS[nodes.SumExpression]

Term = tuple[int, list[int]]  # the number of its shape, and its leaves from left to right
Scales = tuple[tuple[Callable[..., Any], Term], ...]  # parameters that multiply or divide a term


@dataclass(frozen=True)
class Power:
    """The exponent is part of a shape, so that the derivatives of x² are 2x and 2 even at zero."""

    exponent: float

    def __call__(self, base: Any) -> Any:
        return base**self.exponent


@dataclass(frozen=True, eq=False)
class Group:
    """Terms of one shape. Term t adds `coefficients[t]` times the shape at `leaves[t]` to expression `rows[t]`."""

    shape: int
    rows: Ints
    coefficients: Floats
    leaves: Ints


class Terms:
    """Reads expressions of +, −, ×, ÷ and fixed powers. Leaves number the variables, the parameters, then `numbers`."""

    def __init__(self, variables: Sequence[Any], parameters: Sequence[Any]) -> None:
        self.numbers: list[float] = []
        self._first_number = len(variables) + len(parameters)
        self._known: dict[int, Term] = {
            id(leaf): (VARIABLE if index < len(variables) else DATUM, [index])
            for index, leaf in enumerate([*variables, *parameters])
        }
        self._shapes: list[tuple[Any, ...]] = [(), ()]  # an operator, then its operands' shapes
        self._shape_numbers: dict[tuple[Any, ...], int] = {}
        self._found: dict[int, tuple[list[int], list[float], list[int]]] = {}

    def read(self, expressions: Iterable[Any]) -> list[Group]:
        self._found = {}
        for row, expression in enumerate(expressions):
            self._split(expression, row, 1.0, ())
        return [
            Group(shape, np.array(rows), np.array(coefficients), np.array(leaves).reshape(len(rows), -1))
            for shape, (rows, coefficients, leaves) in self._found.items()
        ]

    def evaluate(self, shape: int, leaves: Sequence[Any]) -> Any:
        remaining = iter(leaves)

        def value(shape: int) -> Any:
            if shape in (VARIABLE, DATUM):
                return next(remaining)
            apply, *operands = self._shapes[shape]
            return apply(*map(value, operands))

        return value(shape)

    def _split(self, node: Any, row: int, coefficient: float, scales: Scales) -> None:
        """Multiply out what has no variable, as a long sum would make one huge shape."""
        apply = OPERATORS.get(type(node))
        if apply is SUM:
            for part in node.args:
                self._split(part, row, coefficient, scales)
        elif apply is operator.neg:
            self._split(node.args[0], row, -coefficient, scales)
        elif apply is None:
            self._add(node, row, coefficient, scales)
        else:
            left, right = node.args
            if apply is operator.mul and self._is_datum(left):
                left, right = right, left
            if type(right) in native_numeric_types:
                self._split(left, row, apply(coefficient, float(right)), scales)
            elif self._is_datum(right):
                self._split(left, row, coefficient, (*scales, (apply, self._term(right))))
            else:
                self._add(node, row, coefficient, scales)

    def _add(self, node: Any, row: int, coefficient: float, scales: Scales) -> None:
        shape, leaves = self._term(node)
        for apply, (scale, more) in scales:
            shape = self._shape((apply, shape, scale))
            leaves = leaves + more
        if shape not in self._found:
            self._found[shape] = ([], [], [])
        found = self._found[shape]
        found[0].append(row)
        found[1].append(coefficient)
        found[2].extend(leaves)

    def _is_datum(self, node: Any) -> bool:
        if known := self._known.get(id(node)):
            return known[0] == DATUM
        return type(node) in native_numeric_types or all(map(self._is_datum, node.args))

    def _term(self, node: Any) -> Term:
        if known := self._known.get(id(node)):
            return known
        if apply := OPERATORS.get(type(node)):
            key: list[Any] = [apply]
            leaves: list[int] = []
            for operand in node.args:
                shape, more = self._term(operand)
                key.append(shape)
                leaves += more
            return self._shape(tuple(key)), leaves
        if type(node) in native_numeric_types:
            self.numbers.append(float(node))
            return DATUM, [self._first_number + len(self.numbers) - 1]
        if type(node) is nodes.PowExpression and type(node.args[1]) in native_numeric_types:
            shape, leaves = self._term(node.args[0])
            return self._shape((Power(float(node.args[1])), shape)), leaves
        if node.is_named_expression_type():  # the model keeps it alive, so its id stays its own
            term = self._known[id(node)] = self._term(node.expr)
            return term
        if node.is_constant():
            return self._term(float(node()))
        raise TypeError(f"cannot differentiate {node}")

    def _shape(self, key: tuple[Any, ...]) -> int:
        number = self._shape_numbers.get(key)
        if number is None:
            number = self._shape_numbers[key] = len(self._shapes)
            self._shapes.append(key)
        return number
