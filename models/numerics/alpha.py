"""The parts of the alpha test that hold for any system g(z) = 0 with no more equations than unknowns.

With J⁺ the Moore–Penrose inverse of its Jacobian and β = ‖J⁺g‖, α = β·γ ≤ ALPHA_0 shows that a zero lies within 2β.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from gridverdict.models.numerics.arrays import Floats, Ints
from gridverdict.models.numerics.definite import ROUNDOFF, Definite, Factor, solve_in_place
from gridverdict.models.numerics.jit import Indices, indices, monomorphic, strict
from gridverdict.models.numerics.lanes import add_to, lane, lane_array, load, store, vector
from gridverdict.models.numerics.ordering import pairs_within

ALPHA_0 = (13 - 3 * math.sqrt(17)) / 4  # Smale's constant: Newton's method converges quadratically where α is below it


class Columns(NamedTuple):
    """A Jacobian in compressed sparse columns, in the form that compiled loops take."""

    start: Indices
    row: Indices
    values: Floats  # with a last entry of 0
    block_start: Indices  # the same columns in the blocks of J·Jᵀ's factorisation, which have two rows each
    halves: Indices  # the two entries of each
    pair: Indices  # where the product of each two blocks of a column goes
    scratch: Floats
    row_sums: Floats


class Jacobian:
    """A wide sparse matrix of fixed pattern, given by columns. Write its entries to `values`."""

    def __init__(self, height: int, start: Ints, row: Ints) -> None:
        column = np.repeat(np.arange(len(start) - 1), np.diff(start))
        count = max((height + 1) // 2, 1)
        joined, inverse = np.unique(column * count + row % count, return_inverse=True)
        block_start = np.searchsorted(joined, np.arange(len(start)) * count)
        first, second = pairs_within(block_start)
        self._gram = Definite(height, joined[first] % count, joined[second] % count)
        block = self._gram.place[joined % count] // 2
        order = np.lexsort((block, joined // count))  # so that the first of each pair is the lower block
        halves = np.full((len(joined), 2), len(row))
        halves[inverse, row // count] = np.arange(len(row))
        pair = self._gram.find_block(block[order][first], block[order][second])
        values = np.zeros(len(row) + 1)
        self.values = values[:-1]
        scratch = lane_array(int(np.diff(block_start).max(initial=1))).reshape(-1)
        layout = map(indices, (block_start, halves[order].ravel(), pair))
        self._columns = Columns._make([indices(start), indices(row), values, *layout, scratch, np.zeros(height)])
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
        self._size = _multiply(self._columns, self._gram.matrix)
        floor = -math.inf if afresh or self.shift == math.inf else self._gram.floor(self.shift)
        if floor == -math.inf:
            floor = self._guess_and_confirm()
        self.sigma = math.sqrt(max(floor - self._rounding * self._size, 0.0)) * (1 - 4 * ROUNDOFF)
        return self.sigma

    def newton_step(self, residual: Floats) -> float:
        """A true upper bound on ‖J⁺·residual‖, after `least_singular_value` gave more than 0.

        `step` gets an approximation d of it. For any d, ‖J⁺g‖ ≤ ‖d‖ + ‖g − J·d‖/σmin.
        """
        length, left = _least_norm(self._columns, self._gram.factor, np.ascontiguousarray(residual, float), self.step)
        left += 2 * self._rounding * (math.sqrt(self._size) * length + left)
        return (length + left / self.sigma) * (1 + (len(self.step) + 8) * ROUNDOFF)

    def sharpen(self) -> None:
        """Make `newton_step` exact to working precision. With the shift of σmin's check it is only a bound."""
        self._gram.floor(0.0)

    def _guess_and_confirm(self) -> float:
        self.shift = math.inf
        if self._gram.floor(0.0) == -math.inf:
            return 0.0
        guess = np.random.default_rng(0).standard_normal(self._gram.size)
        for _ in range(8):
            guess = self._gram.solve(guess / np.linalg.norm(guess))
        for share in (0.3, 0.03, 0.003):
            shift = share / float(np.linalg.norm(guess))
            if (floor := self._gram.floor(shift)) > -math.inf:
                self.shift = shift
                return floor
        return 0.0


@monomorphic
@strict
def _multiply(columns: Columns, gram: Floats) -> float:
    """Fills in J·Jᵀ and returns ‖|J||Jᵀ|‖∞."""
    start, row, values, block_start, halves, pair, scratch, row_sums = columns
    for p in range(len(gram)):
        gram[p] = 0.0
    for i in range(len(row_sums)):
        row_sums[i] = 0.0
    at = 0
    for j in range(len(start) - 1):
        first = np.int64(block_start[j])
        count = np.int64(block_start[j + 1]) - first
        for a in range(count):
            upper = values[halves[np.uint64(2 * (first + a))]]
            lower = values[halves[np.uint64(2 * (first + a) + 1)]]
            store(scratch, a, vector(upper, lower, upper, lower))
        for b in range(count):
            own = load(scratch, b)
            across = vector(lane(own, 0), lane(own, 0), lane(own, 1), lane(own, 1))
            for a in range(b, count):
                add_to(gram, pair[np.uint64(at)], load(scratch, a) * across)
                at += 1
        total = 0.0
        for p in range(start[j], start[j + 1]):
            total += abs(values[p])
        for p in range(start[j], start[j + 1]):
            row_sums[row[p]] += abs(values[p]) * total
    largest = 0.0
    for i in range(len(row_sums)):
        largest = max(largest, row_sums[i])
    return largest


@monomorphic
@strict
def _least_norm(columns: Columns, factor: Factor, residual: Floats, step: Floats) -> tuple[float, float]:
    """Sets step = Jᵀ(J·Jᵀ − shift)⁻¹·residual, and returns its norm and that of residual − J·step."""
    start, row, values = columns[:3]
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
