"""Turns a Pyomo model into polynomials, with no rounding."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core import expr
from pyomo.core.base.param import ParamData
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.core.expr.numvalue import native_numeric_types

from gridverdict.models.contract.errors import InputError
from gridverdict.models.numerics.arrays import Floats, Ints
from gridverdict.models.numerics.polynomial import Polynomial
from gridverdict.models.numerics.problem import Problem
from gridverdict.models.pop.exact import ExactPolynomial, rounded

MAX_DEGREE = 32  # with the next limit, stops an expression whose expansion would exhaust the memory
MAX_PRODUCT_TERMS = 1_000_000
MAX_EXACT_POWER = 1024  # of a constant; the digits of a higher one would exhaust the memory too


@dataclass(frozen=True, eq=False)
class Model:
    """A problem whose first variables are its inputs, each held at its value by its bounds."""

    problem: Problem
    names: list[str]
    input_count: int
    start: Floats
    sign: float  # −1 where the model maximises; the problem always minimises

    @property
    def inputs(self) -> Ints:
        return np.arange(self.input_count)

    def input_values(self, point: Floats) -> dict[str, float]:
        return {self.names[i]: float(point[i]) for i in self.inputs}

    def variable_values(self, point: Floats) -> dict[str, float]:
        return {self.names[i]: float(point[i]) for i in range(self.input_count, len(self.names))}


class _Refused(Exception):
    """What is wrong with an expression, worded to follow the name of its component."""


def read_model(model: Any, inputs: Any = ()) -> Model:
    """Read the active objective and constraints. Other parameters and fixed variables become constants."""
    if not isinstance(model, pyo.Block) or not model.is_constructed():
        raise InputError("expected a concrete Pyomo model; call create_instance() on an abstract one")
    _refuse_other_constraints(model)
    parameters = _parameters(model, inputs)
    reader = _Reader(parameters)
    for variable in model.component_data_objects(pyo.Var, active=True):
        if not variable.fixed:
            reader.column(variable)

    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) > 1:
        raise InputError(f"the model has {len(objectives)} active objectives: {', '.join(o.name for o in objectives)}")
    sign = -1.0 if objectives and objectives[0].sense == pyo.maximize else 1.0
    objective = ExactPolynomial.sum(reader.read(o.expr, f"objective {o.name}") for o in objectives)

    equalities = []
    inequalities = []
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        owner = f"constraint {constraint.name}"
        low, body, high = constraint.to_bounded_expression()
        middle = reader.read(body, owner)
        below = reader.bound(low, owner, -1)
        above = reader.bound(high, owner, 1)
        if below is not None and above is not None and below.exact == above.exact:
            equalities.append(middle - below)
        else:
            inequalities += _between(below, middle, above)

    values = [reader.number(parameter, f"input {parameter.name}") for parameter in parameters]
    lower = list(values)
    upper = list(values)
    start = list(values)
    for index, variable in enumerate(reader.components[len(parameters) :], len(parameters)):
        low, high, moving = _bounds(reader, variable)
        inequalities += _between(moving[0], Polynomial.variable(index), moving[1])
        lower.append(low)
        upper.append(high)
        start.append(_start(variable, low, high))
    problem = Problem(
        objective if sign > 0 else -objective, tuple(equalities), tuple(inequalities), np.array(lower), np.array(upper)
    )
    if problem.size == len(parameters):
        raise InputError("the model has no free variable")
    return Model(problem, [component.name for component in reader.components], len(parameters), np.array(start), sign)


def _refuse_other_constraints(model: Any) -> None:
    """Refuse components that cannot be read, since leaving one out would change the problem."""
    harmless = (pyo.Var, pyo.Param, pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Expression, pyo.Suffix, pyo.ExternalFunction)
    known = (*harmless, pyo.Objective, pyo.Constraint, pyo.Block, pyo.BuildAction, pyo.BuildCheck)
    for component in model.component_objects(active=True):
        if component.ctype not in known:
            raise InputError(f"{component.name} is a {component.ctype.__name__}, which is not polynomial")


def _parameters(model: Any, inputs: Any) -> list[Any]:
    listed = inputs if isinstance(inputs, Iterable) and not isinstance(inputs, str | pyo.Component) else [inputs]
    found = {}
    for given in listed:
        if not isinstance(given, pyo.Param | ParamData) or not given.parent_component().mutable:
            raise InputError(f"input {getattr(given, 'name', repr(given))} is not a Param with mutable=True")
        if given.model() is not model.model():
            raise InputError(f"input {given.name} belongs to another model")
        members = [given[key] for key in given.index_set()] if given.is_indexed() else [given]
        found.update({id(member): member for member in members})
    return list(found.values())


def _between(below: Polynomial | None, middle: Polynomial, above: Polynomial | None) -> list[Polynomial]:
    return ([] if below is None else [middle - below]) + ([] if above is None else [above - middle])


def _bounds(reader: "_Reader", variable: Any) -> tuple[float, float, list[Polynomial | None]]:
    """A variable's constant bounds, and those that move with an input."""
    if not variable.is_continuous():
        raise InputError(f"variable {variable.name} is not continuous; write a binary one as x * (1 - x) == 0")
    owner = f"a bound of variable {variable.name}"
    sides = [reader.bound(variable.lower, owner, -1), reader.bound(variable.upper, owner, 1)]
    fixed = [
        None if side is None or side.degree else _outwards(side, sign)
        for side, sign in zip(sides, (-1, 1), strict=True)
    ]
    floor, ceiling = variable.domain.bounds()
    low = max(value for value in (fixed[0], floor, -math.inf) if value is not None)
    high = min(value for value in (fixed[1], ceiling, math.inf) if value is not None)
    if low > high:
        raise InputError(f"variable {variable.name}: lower bound {low:g} is above upper bound {high:g}")
    return float(low), float(high), [side if side is not None and side.degree else None for side in sides]


def _outwards(bound: ExactPolynomial, side: int) -> float:
    """A constant bound as a float that cuts nothing off."""
    cuts = side * (Fraction(bound.constant) - bound.exact_constant) < 0
    return math.nextafter(bound.constant, side * math.inf) if cuts else bound.constant


def _start(variable: Any, low: float, high: float) -> float:
    if variable.value is None:
        return (low + high) / 2 if math.isfinite(high - low) else min(max(0.0, low), high)
    if not math.isfinite(variable.value):
        raise InputError(f"variable {variable.name} has the value {variable.value}")
    return float(variable.value)


class _Reader:
    """Numbers the inputs and variables, and expands expressions in them."""

    def __init__(self, parameters: list[Any]) -> None:
        self.components = list(parameters)
        self._columns = {id(parameter): index for index, parameter in enumerate(parameters)}
        self._walker = expr.StreamBasedExpressionVisitor(
            initializeWalker=self._enter, beforeChild=lambda _, child, __: self._enter(child), exitNode=_apply
        )

    def column(self, variable: Any) -> int:
        if id(variable) not in self._columns:
            self._columns[id(variable)] = len(self.components)
            self.components.append(variable)
        return self._columns[id(variable)]

    def read(self, expression: Any, owner: str) -> ExactPolynomial:
        try:
            polynomial: ExactPolynomial = self._walker.walk_expression(expression)
        except _Refused as refusal:
            raise InputError(f"{owner} {refusal}") from None
        if not all(map(math.isfinite, polynomial.terms.values())):
            raise InputError(f"{owner} has a coefficient that is not finite")
        return polynomial

    def bound(self, expression: Any, owner: str, side: int) -> ExactPolynomial | None:
        if expression is None or pyo.value(expression, exception=False) == side * math.inf:
            return None
        return self.read(expression, owner)

    def number(self, component: Any, owner: str) -> float:
        value = pyo.value(component, exception=False)
        if type(value) not in native_numeric_types or not math.isfinite(value):
            raise InputError(f"{owner} needs a finite value, and has {value!r}")
        return float(value)

    def _enter(self, node: Any) -> tuple[bool, Polynomial | None]:
        if type(node) in native_numeric_types:
            return False, _constant(node)
        if node.is_expression_type():
            return True, None
        if id(node) in self._columns or (node.is_variable_type() and not node.fixed):
            return False, ExactPolynomial.of(Polynomial.variable(self.column(node)))
        return False, _constant(self.number(node, getattr(node, "name", str(node))))


def _constant(value: Any) -> ExactPolynomial:
    if isinstance(value, int | np.integer):
        return ExactPolynomial.of(int(value))
    if not math.isfinite(value):
        raise _Refused("has a coefficient that is not finite")
    return ExactPolynomial.of(float(value))


def _apply(node: Any, arguments: list[ExactPolynomial]) -> ExactPolynomial:
    if node.is_named_expression_type():
        return arguments[0]
    if isinstance(node, expr.SumExpression):
        return ExactPolynomial.sum(arguments)
    first = arguments[0]
    last = arguments[-1]
    if isinstance(node, expr.NegationExpression):
        return -first
    if isinstance(node, expr.ProductExpression):
        return _product(first, last)
    if isinstance(node, expr.DivisionExpression) and last.degree == 0 and last.constant:
        return first * (1 / last.exact_constant)
    if not any(argument.degree for argument in arguments):
        try:
            return _constant_function(node, arguments)
        except (ArithmeticError, TypeError, ValueError) as error:
            raise _Refused(f"cannot be evaluated: {node} ({error})") from None
    exponent = last.exact_constant
    if isinstance(node, expr.PowExpression) and last.degree == 0 and exponent >= 0 and exponent.denominator == 1:
        power = ExactPolynomial.of(1)
        for _ in range(int(exponent)):
            power = _product(power, first)
        return power
    raise _Refused(f"is not polynomial: it has {node}")


def _constant_function(node: Any, arguments: list[ExactPolynomial]) -> ExactPolynomial:
    """Exact where the result is rational. Any other, such as a sine, stands for the float that Pyomo gives."""
    values = [argument.exact_constant for argument in arguments]
    if isinstance(node, expr.PowExpression) and values[1].denominator == 1 and abs(values[1]) <= MAX_EXACT_POWER:
        return ExactPolynomial.of(values[0] ** int(values[1]))
    if isinstance(node, MaxExpression | MinExpression):
        return ExactPolynomial.of(max(values) if isinstance(node, MaxExpression) else min(values))
    if isinstance(node, expr.AbsExpression):
        return ExactPolynomial.of(abs(values[0]))
    return _constant(pyo.value(node.create_node_with_local_data(tuple(map(rounded, values)))))


def _product(left: ExactPolynomial, right: ExactPolynomial) -> ExactPolynomial:
    if left.degree + right.degree > MAX_DEGREE:
        raise _Refused(f"is of a degree above the limit of {MAX_DEGREE}")
    if len(left.terms) * len(right.terms) > MAX_PRODUCT_TERMS:
        raise _Refused(f"expands to more than the limit of {MAX_PRODUCT_TERMS:,} terms")
    return left * right
