"""The parts of the alpha test that hold for any system g(z) = 0 with no more equations than unknowns.

With J⁺ the Moore–Penrose inverse of its Jacobian and β = ‖J⁺g‖, α = β·γ ≤ ALPHA_0 shows that a zero lies within 2β.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from gridverdict.models.numerics.arrays import Floats, Ints
from gridverdict.models.numerics.definite import ROUNDOFF, Definite, Factor, solve_in_place
from gridverdict.models.numerics.jit import Indices, indices, strict
from gridverdict.models.numerics.ordering import pairs_within

ALPHA_0 = (13 - 3 * math.sqrt(17)) / 4  # Smale's constant: Newton's method converges quadratically where α is below it


class Columns(NamedTuple):
    """A Jacobian in compressed sparse columns, in the form that compiled loops take."""

    start: Indices
    row: Indices
    pair: Indices  # where the product of each two entries of a column goes in J·Jᵀ
    values: Floats


class Jacobian:
    """A wide sparse matrix of fixed pattern, given by columns. Write its entries to `values`."""

    def __init__(self, height: int, start: Ints, row: Ints) -> None:
        first, second = pairs_within(start)
        self._gram = Definite(height, row[first], row[second])
        self.values = np.zeros(len(row))
        self._columns = Columns(
            indices(start), indices(row), indices(self._gram.find(row[first], row[second])), self.values
        )
        self._rounding = (int(np.bincount(row, minlength=1).max()) + 1) * ROUNDOFF
        self.shift = math.inf  # the guess of σmin² that the next check tries first; inf for none
        self._size = 0.0
        self.sigma = 0.0
        self.step = np.zeros(len(start) - 1)

    @classmethod
    def of(cls, matrix: csc_array | Floats) -> "Jacobian":
        columns = csc_array(matrix)
        columns.sum_duplicates()
        jacobian = cls(columns.shape[0], columns.indptr.astype(np.int64), columns.indices.astype(np.int64))
        jacobian.values[:] = columns.data
        return jacobian

    def least_singular_value(self, *, afresh: bool = False) -> float:
        """A true lower bound, or 0. The last guess is tried first, as an estimate costs more than its check."""
        self._size = _multiply(self._columns, self._gram.matrix, self._gram.factor.work)
        floor = -math.inf if afresh or self.shift == math.inf else self._gram.floor(self.shift)
        if floor == -math.inf:
            floor = self._guess_and_confirm()
        self.sigma = math.sqrt(max(floor - self._rounding * self._size, 0.0)) * (1 - 4 * ROUNDOFF)
        return self.sigma

    def newton_step(self, residual: Floats) -> float:
        """A true upper bound on ‖J⁺·residual‖, after `least_singular_value` gave more than 0.

        `step` gets an approximation d of it. For any d, ‖J⁺g‖ ≤ ‖d‖ + ‖g − J·d‖/σmin.
        """
        length, left = _least_norm(self._columns, self._gram.factor, residual, self.step)
        left += 2 * self._rounding * (math.sqrt(self._size) * length + left)
        return (length + left / self.sigma) * (1 + (len(self.step) + 8) * ROUNDOFF)

    def sharpen(self) -> None:
        """Make `newton_step` exact to working precision. With the shift of σmin's check it is only a bound."""
        self._gram.floor(0.0)

    def _guess_and_confirm(self) -> float:
        self.shift = math.inf
        if self._gram.floor(0.0) == -math.inf:
            return 0.0
        vector = np.random.default_rng(0).standard_normal(len(self._gram.factor.work))
        for _ in range(8):
            vector = self._gram.solve(vector / np.linalg.norm(vector))
        for share in (0.3, 0.03, 0.003):
            shift = share / float(np.linalg.norm(vector))
            if (floor := self._gram.floor(shift)) > -math.inf:
                self.shift = shift
                return floor
        return 0.0


@strict
def _multiply(columns: Columns, gram: Floats, row_sums: Floats) -> float:
    """Fills in J·Jᵀ and returns ‖|J||Jᵀ|‖∞."""
    start, row, pair, values = columns
    for p in range(len(gram)):
        gram[p] = 0.0
    for i in range(len(row_sums)):
        row_sums[i] = 0.0
    at = 0
    for j in range(len(start) - 1):
        total = 0.0
        for b in range(start[j], start[j + 1]):
            value = values[b]
            total += abs(value)
            for a in range(b, start[j + 1]):
                gram[pair[at]] += values[a] * value
                at += 1
        for b in range(start[j], start[j + 1]):
            row_sums[row[b]] += abs(values[b]) * total
    largest = 0.0
    for i in range(len(row_sums)):
        largest = max(largest, row_sums[i])
    return largest


@strict
def _least_norm(columns: Columns, factor: Factor, residual: Floats, step: Floats) -> tuple[float, float]:
    """Sets step = Jᵀ(J·Jᵀ − shift)⁻¹·residual, and returns its norm and that of residual − J·step."""
    start, row, _, values = columns
    dual = residual.copy()
    left = residual.copy()
    solve_in_place(factor, dual)
    length = 0.0
    for j in range(len(step)):
        total = 0.0
        for p in range(start[j], start[j + 1]):
            total += values[p] * dual[row[p]]
        step[j] = total
        length += total * total
        for p in range(start[j], start[j + 1]):
            left[row[p]] -= values[p] * total
    rest = 0.0
    for i in range(len(left)):
        rest += left[i] * left[i]
    return math.sqrt(length), math.sqrt(rest)
