"""Sparse polynomials in numbered variables."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from fractions import Fraction
from itertools import combinations_with_replacement, product

from gridverdict.models.numerics.arrays import Floats

Monomial = tuple[int, ...]  # sorted variables, each as often as its power: x0²·x3 is (0, 0, 3)


def times(*factors: Monomial) -> Monomial:
    return tuple(sorted(sum(factors, ())))


def monomials(variables: Iterable[int], degree: int) -> list[Monomial]:
    """All monomials up to `degree`, the lower degrees first."""
    ordered = sorted(variables)
    return [m for d in range(degree + 1) for m in combinations_with_replacement(ordered, d)]


class Polynomial:
    """A sparse polynomial with real coefficients. It is never changed in place, and `terms` holds no zero."""

    __slots__ = ("terms",)

    def __init__(self, terms: Iterable[tuple[Monomial, float]] = ()) -> None:
        parts = defaultdict(list)
        for monomial, coefficient in terms:
            parts[monomial].append(coefficient)
        sums = ((monomial, _sum(values)) for monomial, values in parts.items())
        self.terms: dict[Monomial, float] = {monomial: value for monomial, value in sums if value}

    @staticmethod
    def of(value: Polynomial | float) -> Polynomial:
        return value if isinstance(value, Polynomial) else Polynomial([((), float(value))])

    @staticmethod
    def variable(index: int) -> Polynomial:
        return Polynomial([((int(index),), 1.0)])

    @staticmethod
    def sum(parts: Iterable[Polynomial]) -> Polynomial:
        return Polynomial(term for part in parts for term in part.terms.items())

    @property
    def degree(self) -> int:
        return max(map(len, self.terms), default=0)

    @property
    def variables(self) -> set[int]:
        return {index for monomial in self.terms for index in monomial}

    @property
    def constant(self) -> float:
        return self.terms.get((), 0.0)

    @property
    def scale(self) -> float:
        """The largest coefficient of a term that varies, or 1 if none does."""
        return max((abs(value) for monomial, value in self.terms.items() if monomial), default=1.0)

    def __add__(self, other: Polynomial | float) -> Polynomial:
        return Polynomial.sum((self, Polynomial.of(other)))

    def __mul__(self, other: Polynomial | float) -> Polynomial:
        pairs = product(self.terms.items(), Polynomial.of(other).terms.items())
        return Polynomial((times(m, n), a * b) for (m, a), (n, b) in pairs)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Polynomial:
        return self * -1.0

    def __sub__(self, other: Polynomial | float) -> Polynomial:
        return self + -other

    def __rsub__(self, other: float) -> Polynomial:
        return -self + other

    def __pow__(self, power: int) -> Polynomial:
        return math.prod([self] * power, start=Polynomial.of(1.0))

    def __call__(self, point: Floats) -> float:
        return _sum([value * math.prod(float(point[i]) for i in monomial) for monomial, value in self.terms.items()])

    def __repr__(self) -> str:
        return f"Polynomial({list(self.terms.items())})"

    def magnitude(self, reach: Floats) -> float:
        """The sum of the terms' absolute values where each |x| is `reach`: a bound on the polynomial within it."""
        return _sum([abs(value) * math.prod(float(reach[i]) for i in m) for m, value in self.terms.items()])

    def size(self, point: Floats) -> float:
        """What a breach of this polynomial at the point is measured against."""
        return self.magnitude(abs(point))

    def fractions(self) -> Iterable[tuple[Monomial, Fraction]]:
        return ((monomial, Fraction(value)) for monomial, value in self.terms.items())

    def gradient(self) -> dict[int, Polynomial]:
        """The derivatives that are not zero, by variable."""
        terms = defaultdict(list)
        for monomial, value in self.terms.items():
            for place, index in enumerate(monomial):
                terms[index].append((monomial[:place] + monomial[place + 1 :], value))
        return {index: Polynomial(parts) for index, parts in terms.items()}

    def substitute(self, values: Mapping[int, Polynomial]) -> Polynomial:
        """Replace variables by polynomials. Worked in fractions, so each coefficient is rounded only once."""
        if self.variables.isdisjoint(values):
            return self
        return Polynomial((monomial, float(value)) for monomial, value in substituted(self, values).items())


def substituted(polynomial: Polynomial, values: Mapping[int, Polynomial]) -> dict[Monomial, Fraction]:
    """The exact coefficients once variables are replaced by polynomials."""
    exact: dict[Monomial, Fraction] = defaultdict(Fraction)
    for monomial, value in polynomial.fractions():
        expanded = {tuple(i for i in monomial if i not in values): value}
        for factor in (values[i] for i in monomial if i in values):
            before = expanded
            expanded = defaultdict(Fraction)
            for (m, a), (n, b) in product(before.items(), factor.fractions()):
                expanded[times(m, n)] += a * b
        for m, a in expanded.items():
            exact[m] += a
    return exact


def _sum(values: list[float]) -> float:
    """Rounded once, however much cancels. NaN where the sum has no value."""
    try:
        return math.fsum(values)
    except (OverflowError, ValueError):
        return math.nan
