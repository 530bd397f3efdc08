"""A lower bound on the least eigenvalue of a sparse symmetric matrix that holds in spite of rounding.

If the LDLᵀ factorisation of A − shift·I ends with positive pivots, then A − shift·I + E is positive definite for some
|E| ≤ (k + 3)·u·|L||D||Lᵀ|, with k the longest row of L and u the unit roundoff. So λmin(A) ≥ shift − ‖E‖.

Rows i and i + size/2 are eliminated together, in 2×2 blocks of one vector each. That suits a bus's two equations, and
only reorders the usual sums.

No library is used, because this bound needs the factors and the arithmetic to be known, and a library is free to
pivot, scale or perturb the matrix.
"""

from typing import NamedTuple

import numpy as np

from gridverdict.models.numerics.arrays import Floats, Ints
from gridverdict.models.numerics.jit import Indices, indices, monomorphic, strict
from gridverdict.models.numerics.lanes import Lanes, add_to, lane, lane_array, load, splat, store, vector
from gridverdict.models.numerics.ordering import Pattern, fill_reducing_order

ROUNDOFF = 2.0**-53 * 1.01  # the spare 1% covers second-order terms and the rounding of the margins themselves
# The bound on rounding assumes no underflow or overflow, so pivots must stay far from both.
_LEAST_PIVOT = 1e-200
_LARGEST_PIVOT = 1e200


class Factor(NamedTuple):
    """The ordering, pattern and values of an LDLᵀ factorisation, in the form that compiled loops take."""

    place: Indices  # of each row, after the ordering
    padded: int  # the block whose second row is not one of the matrix's, or −1
    start: Indices
    row: Indices
    row_start: Indices  # the blocks left of each diagonal, by row
    row_entry: Indices
    row_column: Indices
    values: Floats  # L's blocks by columns, with D on the diagonal
    block_work: Floats
    work: Floats


class Definite:
    """For many matrices of one pattern. Add each entry of one triangle to `matrix`, at the place that `find` gives."""

    def __init__(self, size: int, rows: Ints, columns: Ints) -> None:
        self.size = size
        count = (size + 1) // 2
        half, block = np.divmod(np.arange(size), max(count, 1))
        rank = np.argsort(fill_reducing_order(count, block[rows], block[columns]))
        self.place = 2 * rank[block] + half
        pattern = self._pattern = Pattern(count, self.place[rows] // 2, self.place[columns] // 2)
        below = np.flatnonzero(pattern.row != pattern.column)
        by_row = below[np.argsort(pattern.row[below], kind="stable")]
        row_start = np.searchsorted(pattern.row[by_row], np.arange(count + 1))
        layout = (pattern.start, pattern.row, row_start, by_row, pattern.column[by_row])
        self.matrix = lane_array(len(pattern.row)).reshape(-1)
        buffers = (lane_array(len(pattern.row)).reshape(-1), lane_array(count).reshape(-1), np.zeros(2 * count))
        padded = int(rank[-1]) if size % 2 else -1
        self.factor = Factor._make([indices(self.place), padded, *map(indices, layout), *buffers])
        self._rounding = (2 * int(np.diff(row_start).max(initial=0)) + 5) * ROUNDOFF

    def find(self, rows: Ints, columns: Ints) -> Ints:
        high = np.maximum(self.place[rows], self.place[columns])
        low = np.minimum(self.place[rows], self.place[columns])
        return 4 * self.find_block(high // 2, low // 2) + 2 * (low % 2) + high % 2

    def find_block(self, rows: Ints, columns: Ints) -> Ints:
        """For rows and columns of blocks, each a `place` halved."""
        return self._pattern.find(rows, columns)

    def floor(self, shift: float) -> float:
        """A true lower bound on λmin, a little under `shift`; −inf if the matrix less `shift` is not definite."""
        size = _factorise(self.factor, self.matrix, float(shift))
        return shift - self._rounding * size - ROUNDOFF * abs(shift) if size < np.inf else -np.inf

    def solve(self, right_side: Floats) -> Floats:
        """(A − shift·I)⁻¹·right_side, for the shift of the last `floor`."""
        result = right_side.copy()
        solve_in_place(self.factor, result)
        return result


@monomorphic
@strict
def _factorise(factor: Factor, matrix: Floats, shift: float) -> float:
    """Returns ‖|L||D||Lᵀ|‖∞, or inf at a pivot that is not positive."""
    _, padded, start, row, row_start, row_entry, row_column, values, sums, _ = factor
    for j in range(len(start) - 1):
        for p in range(start[j], start[j + 1]):
            store(sums, row[p], load(matrix, p))
        store(sums, j, load(sums, j) - vector(shift, 0.0, 0.0, shift))
        for q in range(row_start[j], row_start[j + 1]):
            k = row_column[q]
            own = load(values, row_entry[q])
            pivots = load(values, start[k])
            first = vector(lane(own, 0), lane(own, 0), lane(own, 1), lane(own, 1)) * lane(pivots, 0)
            second = vector(lane(own, 2), lane(own, 2), lane(own, 3), lane(own, 3)) * lane(pivots, 3)
            for p in range(row_entry[q], start[k + 1]):
                other = load(values, p)
                store(
                    sums, row[p], (load(sums, row[p]) - _first_column(other) * first) - _second_column(other) * second
                )
        diagonal = load(sums, j)
        d0 = lane(diagonal, 0)
        inner = lane(diagonal, 1) / d0
        d1 = d0 if j == padded else lane(diagonal, 3) - (inner * d0) * inner
        if not (_LEAST_PIVOT < d0 < _LARGEST_PIVOT and _LEAST_PIVOT < d1 < _LARGEST_PIVOT):
            return np.inf
        store(values, start[j], vector(d0, inner, 0.0, d1))
        for p in range(start[j] + 1, start[j + 1]):
            w = load(sums, row[p])
            l0 = lane(w, 0) / d0
            l1 = lane(w, 1) / d0
            store(
                values, p, vector(l0, l1, (lane(w, 2) - (inner * d0) * l0) / d1, (lane(w, 3) - (inner * d0) * l1) / d1)
            )
    return _size(factor)


@strict
def _size(factor: Factor) -> float:
    _, _, start, row, _, _, _, values, sums, _ = factor
    for j in range(len(start) - 1):
        store(sums, j, 0.0)
    largest = 0.0
    for j in range(len(start) - 1):
        own = load(values, start[j])
        column = splat(0.0)
        for p in range(start[j] + 1, start[j + 1]):
            column += abs(load(values, p))
        first = (1.0 + abs(lane(own, 1)) + lane(column, 0) + lane(column, 1)) * lane(own, 0)
        second = (1.0 + lane(column, 2) + lane(column, 3)) * lane(own, 3)
        for p in range(start[j] + 1, start[j + 1]):
            add_to(sums, row[p], abs(load(values, p)) * vector(first, first, second, second))
        total = load(sums, j)
        upper = lane(total, 0) + lane(total, 2) + first
        lower = lane(total, 1) + lane(total, 3) + abs(lane(own, 1)) * first + second
        largest = max(largest, upper, lower)
    return largest


@strict
def _first_column(block: Lanes) -> Lanes:
    return vector(lane(block, 0), lane(block, 1), lane(block, 0), lane(block, 1))


@strict
def _second_column(block: Lanes) -> Lanes:
    return vector(lane(block, 2), lane(block, 3), lane(block, 2), lane(block, 3))


@strict
def solve_in_place(factor: Factor, right_side: Floats) -> None:
    place, _, start, row, _, _, _, values, sums, work = factor
    count = len(start) - 1
    for j in range(len(work)):
        work[j] = 0.0
    for i in range(len(place)):
        work[place[i]] = right_side[i]
    for j in range(count):
        store(sums, j, vector(work[2 * j], work[2 * j + 1], 0.0, 0.0))
    for j in range(count):  # a block's two columns add to separate halves of the sums
        own = load(values, start[j])
        total = load(sums, j)
        x0 = lane(total, 0) + lane(total, 2)
        x1 = lane(total, 1) + lane(total, 3) - lane(own, 1) * x0
        for p in range(start[j] + 1, start[j + 1]):
            add_to(sums, row[p], load(values, p) * vector(-x0, -x0, -x1, -x1))
        work[2 * j] = x0 / lane(own, 0)
        work[2 * j + 1] = x1 / lane(own, 3)
    for j in range(count - 1, -1, -1):
        total = splat(0.0)
        for p in range(start[j] + 1, start[j + 1]):
            total += load(values, p) * load(sums, row[p])
        x1 = work[2 * j + 1] - (lane(total, 2) + lane(total, 3))
        x0 = work[2 * j] - (lane(total, 0) + lane(total, 1)) - lane(load(values, start[j]), 1) * x1
        store(sums, j, vector(x0, x1, x0, x1))
        work[2 * j] = x0
        work[2 * j + 1] = x1
    for i in range(len(place)):
        right_side[i] = work[place[i]]
