"""Taylor expansions of a polynomial system, and bounds on their terms of each degree."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from gridverdict.models.numerics.arrays import Bools, Floats
from gridverdict.models.numerics.polynomial import Monomial, Polynomial
from gridverdict.models.pop.exact import ExactPolynomial, rounded

EPSILON = float(np.finfo(float).eps)
# For the few sums, products and roots of positive numbers that turn coefficients into a bound.
ROUND_UP = 1 + 1e-9


@dataclass(frozen=True, eq=False)
class Expansion:
    """A system at x + u and inputs a + δ, as polynomials in u and δ.

    Row i's terms of degree k in u and j in δ form a tensor. `sizes[i, k, j]` bounds its Frobenius norm, so those terms
    are at most sizes[i, k, j]·‖u‖ᵏ·‖δ‖ʲ.
    """

    values: Floats
    jacobian: sparse.csr_array  # in the unknowns
    sizes: Floats
    value_errors: Floats  # bounds on the rounding in `values`
    jacobian_errors: Floats  # and in the norm of each row of `jacobian`


class System:
    """Polynomials made ready to expand at any point. Variables that are neither unknowns nor inputs stay put.

    Exact polynomials are expanded in fractions, so that terms which cancel cost no accuracy.
    """

    def __init__(self, rows: Sequence[Polynomial], unknowns: Sequence[int], inputs: Sequence[int] = ()) -> None:
        self.unknowns = np.array(unknowns, dtype=np.int64)
        column = {int(index): k for k, index in enumerate(unknowns)}
        is_input = set(map(int, inputs))
        degree = max([1, *(row.degree for row in rows)])
        self._shape = (len(rows), degree + 1, degree + 1 if is_input else 1)

        slots: dict[tuple[int, Monomial], int] = {}
        slot_of = []
        factors: list[Fraction] = []
        rests = []
        for i, row in enumerate(rows):
            for monomial, value in row.fractions():
                powers = Counter(monomial)
                choices = (range(n + 1) if v in column or v in is_input else [0] for v, n in powers.items())
                for taken in product(*choices):
                    moved = Counter(dict(zip(powers, taken, strict=True)))
                    rest = list((powers - moved).elements())
                    slot_of.append(slots.setdefault((i, tuple(moved.elements())), len(slots)))
                    factors.append(value * math.prod(math.comb(powers[v], n) for v, n in moved.items()))
                    rests.append(rest + [-1] * (degree - len(rest)))
        self._slot_of = np.array(slot_of, dtype=np.int64)
        self._factors = np.array([rounded(factor) for factor in factors])
        self._exact_factors = factors if any(isinstance(row, ExactPolynomial) for row in rows) else None
        self._rests = np.array(rests, dtype=np.int64).reshape(-1, degree)
        self._rounding = (np.bincount(self._slot_of) + degree + 2) * EPSILON

        self._row = np.array([i for i, _ in slots], dtype=np.int64)
        self._k = np.array([sum(v in column for v in moved) for _, moved in slots], dtype=np.int64)
        self._j = np.array([len(moved) for _, moved in slots], dtype=np.int64) - self._k
        self._column = np.array([column.get(moved[0], -1) if moved else -1 for _, moved in slots], dtype=np.int64)
        # A monomial's coefficient is spread evenly over this many entries of the symmetric tensor.
        self._entries = np.array(
            [
                math.factorial(k) * math.factorial(j) / math.prod(map(math.factorial, Counter(moved).values()))
                for (_, moved), k, j in zip(slots, self._k, self._j, strict=True)
            ]
        )

    def expand(self, point: Floats) -> Expansion:
        rows = self._shape[0]
        coefficients, errors = self._coefficients(np.append(point, 1.0))
        squares = np.zeros(self._shape)
        np.add.at(squares, (self._row, self._k, self._j), (np.abs(coefficients) + errors) ** 2 / self._entries)
        constant = (self._k == 0) & (self._j == 0)
        linear = (self._k == 1) & (self._j == 0)
        entries = (coefficients[linear], (self._row[linear], self._column[linear]))

        def by_row(where: Bools, parts: Any) -> Floats:
            return np.bincount(self._row[where], parts[where], rows).astype(float)

        return Expansion(
            values=by_row(constant, coefficients),
            jacobian=sparse.csr_array(entries, shape=(rows, len(self.unknowns))),
            sizes=np.sqrt(squares) * ROUND_UP,
            value_errors=by_row(constant, errors),
            jacobian_errors=by_row(linear, errors),
        )

    def _coefficients(self, point: Floats) -> tuple[Floats, Floats]:
        """Each Taylor coefficient, and a bound on its rounding."""
        if self._exact_factors is None or not np.isfinite(point).all():
            terms = self._factors * point[self._rests].prod(axis=1)
            values, sizes = (np.bincount(self._slot_of, each).astype(float) for each in (terms, np.abs(terms)))
            return values, self._rounding * sizes
        at = [Fraction(value) for value in point.tolist()]
        sums = [Fraction(0)] * len(self._row)
        for slot, factor, rest in zip(self._slot_of.tolist(), self._exact_factors, self._rests.tolist(), strict=True):
            sums[slot] += math.prod((at[i] for i in rest if i >= 0), start=factor)
        coefficients = np.array([rounded(value) for value in sums])
        return coefficients, EPSILON * np.abs(coefficients)


def least_values(expansion: Expansion, radius: float, input_radius: float = 0.0) -> Floats:
    """A lower bound on each row where the unknowns and the inputs stay within these Euclidean distances."""
    _, k, j = expansion.sizes.shape
    weights = np.outer(radius ** np.arange(k), input_radius ** np.arange(j))
    weights[0, 0] = 0.0
    return expansion.values - (expansion.value_errors + (expansion.sizes * weights).sum(axis=(1, 2))) * ROUND_UP
