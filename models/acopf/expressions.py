"""Vectors of linear expressions, so that the formulation can be written as its equations."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gridverdict.models.numerics.arrays import Ints


class Terms(NamedTuple):
    """Entry `place` of the vector gains value · factors[factor] · x[column]. Factor 0 is always 1."""

    place: Ints
    column: Ints
    value: np.ndarray
    factor: Ints


@dataclass(frozen=True, eq=False)
class Linear:
    """A vector whose entries are linear in the lifted variables. Coefficients may be complex."""

    terms: tuple[Terms, ...] = ()

    __array_ufunc__ = None  # so that `array * expression` comes here

    def __add__(self, other: "Linear") -> "Linear":
        return Linear(self.terms + other.terms)

    def __sub__(self, other: "Linear") -> "Linear":
        return self + -other

    def __neg__(self) -> "Linear":
        return -1 * self

    def __rmul__(self, coefficients: Any) -> "Linear":
        """By one number, or by one for each entry."""
        each = np.ndim(coefficients) > 0
        scaled = (t._replace(value=t.value * (coefficients[t.place] if each else coefficients)) for t in self.terms)
        return Linear(tuple(scaled))

    @property
    def real(self) -> "Linear":
        return Linear(tuple(t._replace(value=t.value.real) for t in self.terms))

    @property
    def imag(self) -> "Linear":
        return Linear(tuple(t._replace(value=t.value.imag) for t in self.terms))

    def at(self, places: Ints) -> "Linear":
        """Entry k moves to `places[k]`, and entries that meet are summed."""
        return Linear(tuple(t._replace(place=places[t.place]) for t in self.terms))

    def times(self, factors: Ints) -> "Linear":
        """Entry k is multiplied by factor number `factors[k]`, whose value each instance gives."""
        return Linear(tuple(t._replace(factor=factors[t.place]) for t in self.terms))


def variables(columns: Ints) -> Linear:
    """The vector x[columns]."""
    count = len(columns)
    return Linear((Terms(np.arange(count), columns, np.ones(count), np.zeros(count, np.int64)),))


class Numbering(dict[str, Ints]):
    """Hands out consecutive indices in named blocks."""

    size = 0

    def add(self, name: str, count: int) -> Ints:
        self[name] = np.arange(self.size, self.size + count)
        self.size += count
        return self[name]
