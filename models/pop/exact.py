"""Polynomials with exact coefficients, for what a user wrote.

Multiplied out in floats, (x − 293.15)⁶ is wrong by several units near its zero. Here every operation is exact, and
`terms` holds each coefficient rounded once, which is all that the margins of the checks allow for.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from itertools import chain, product

from gridverdict.models.numerics.arrays import Floats
from gridverdict.models.numerics.polynomial import Monomial, Polynomial, substituted, times


def rounded(value: Fraction) -> float:
    """The nearest float, but never 0 for a value that is not: a term that vanished would change the problem."""
    sign = (value > 0) - (value < 0)
    try:
        return float(value) or sign * math.ulp(0.0)
    except OverflowError:
        return sign * math.inf


class ExactPolynomial(Polynomial):
    """A polynomial with rational coefficients. Its `summands`, if it has any, are the terms that the user wrote."""

    __slots__ = ("exact", "summands")

    def __init__(
        self, terms: Iterable[tuple[Monomial, Fraction]] = (), summands: Sequence[ExactPolynomial] = ()
    ) -> None:
        sums: dict[Monomial, Fraction] = {}
        for monomial, value in terms:
            sums[monomial] = sums[monomial] + value if monomial in sums else value
        self.exact = {monomial: value for monomial, value in sums.items() if value}
        self.terms = {monomial: rounded(value) for monomial, value in self.exact.items()}
        self.summands = summands

    @staticmethod
    def of(value: Polynomial | Fraction | float) -> ExactPolynomial:
        if isinstance(value, ExactPolynomial):
            return value
        return ExactPolynomial(value.fractions() if isinstance(value, Polynomial) else [((), Fraction(value))])

    @staticmethod
    def sum(parts: Iterable[Polynomial]) -> ExactPolynomial:
        summands = [each for part in map(ExactPolynomial.of, parts) for each in part.summands or [part]]
        return ExactPolynomial(chain.from_iterable(each.fractions() for each in summands), summands)

    @property
    def exact_constant(self) -> Fraction:
        return self.exact.get((), Fraction(0))

    def fractions(self) -> Iterable[tuple[Monomial, Fraction]]:
        return self.exact.items()

    def __add__(self, other: Polynomial | float) -> ExactPolynomial:
        return ExactPolynomial.sum((self, ExactPolynomial.of(other)))

    def __mul__(self, other: Polynomial | Fraction | float) -> ExactPolynomial:
        pairs = product(self.fractions(), ExactPolynomial.of(other).fractions())
        return ExactPolynomial((times(m, n), a * b) for (m, a), (n, b) in pairs)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> ExactPolynomial:
        return ExactPolynomial(((m, -value) for m, value in self.fractions()), [-each for each in self.summands])

    def __call__(self, point: Floats) -> float:
        if not all(math.isfinite(point[i]) for i in self.variables):
            return math.nan
        return rounded(sum(self._values(point).values(), Fraction(0)))

    def size(self, point: Floats) -> float:
        """The lesser of the size of the summands, and of the change that a relative move of each variable makes.

        Neither grows with the cancellation among multiplied-out terms, as `magnitude` does.
        """
        slopes: dict[int, Fraction] = defaultdict(Fraction)
        for monomial, value in self._values(point).items():
            for index in monomial:
                slopes[index] += value
        sensitivity = rounded(sum(map(abs, slopes.values()), Fraction(0)))
        return min(sensitivity, sum(abs(each(point)) for each in self.summands or [self]))

    def substitute(self, values: Mapping[int, Polynomial]) -> ExactPolynomial:
        if self.variables.isdisjoint(values):
            return self
        if self.summands:
            return ExactPolynomial.sum(each.substitute(values) for each in self.summands)
        return ExactPolynomial(substituted(self, values).items())

    def _values(self, point: Floats) -> dict[Monomial, Fraction]:
        at = {index: Fraction(float(point[index])) for index in self.variables}
        return {m: math.prod((at[i] for i in m), start=value) for m, value in self.fractions()}
