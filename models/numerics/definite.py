"""A lower bound on the least eigenvalue of a sparse symmetric matrix that holds in spite of rounding.

If the LDLᵀ factorisation of A − shift·I ends with positive pivots, then A − shift·I + E is positive definite for some
|E| ≤ (k + 3)·u·|L||D||Lᵀ|, with k the longest row of L and u the unit roundoff. So λmin(A) ≥ shift − ‖E‖.

No library is used, because this bound needs the factors and the arithmetic to be known, and a library is free to
pivot, scale or perturb the matrix.
"""

from typing import NamedTuple

import numpy as np

from gridverdict.models.numerics.arrays import Floats, Ints
from gridverdict.models.numerics.jit import Indices, indices, strict
from gridverdict.models.numerics.ordering import Pattern, fill_reducing_order

ROUNDOFF = 2.0**-53 * 1.01  # the spare 1% covers second-order terms and the rounding of the margins themselves
# The bound on rounding assumes no underflow or overflow, so pivots must stay far from both.
_LEAST_PIVOT = 1e-200
_LARGEST_PIVOT = 1e200


class Factor(NamedTuple):
    """The ordering, pattern and values of an LDLᵀ factorisation, in the form that compiled loops take."""

    order: Indices
    start: Indices
    row: Indices
    row_start: Indices  # the entries left of each diagonal, by row
    row_entry: Indices
    row_column: Indices
    values: Floats  # L, with D on the diagonal
    work: Floats


class Definite:
    """For many matrices of one pattern. Add each entry of one triangle to `matrix`, at the place that `find` gives."""

    def __init__(self, size: int, rows: Ints, columns: Ints) -> None:
        order = fill_reducing_order(size, rows, columns)
        self._rank = np.argsort(order)
        pattern = self._pattern = Pattern(size, self._rank[rows], self._rank[columns])
        below = np.flatnonzero(pattern.row != pattern.column)
        by_row = below[np.argsort(pattern.row[below], kind="stable")]
        row_start = np.searchsorted(pattern.row[by_row], np.arange(size + 1))
        layout = (order, pattern.start, pattern.row, row_start, by_row, pattern.column[by_row])
        self.matrix = np.zeros(len(pattern.row))
        self.factor = Factor._make([*map(indices, layout), np.zeros(len(pattern.row)), np.zeros(size)])
        self._rounding = (int(np.diff(row_start).max(initial=0)) + 4) * ROUNDOFF

    def find(self, rows: Ints, columns: Ints) -> Ints:
        return self._pattern.find(self._rank[rows], self._rank[columns])

    def floor(self, shift: float) -> float:
        """A true lower bound on λmin, a little under `shift`; −inf if the matrix less `shift` is not definite."""
        size = _factorise(self.factor, self.matrix, shift)
        return shift - self._rounding * size - ROUNDOFF * abs(shift) if size < np.inf else -np.inf

    def solve(self, vector: Floats) -> Floats:
        """(A − shift·I)⁻¹·vector, for the shift of the last `floor`."""
        result = vector.copy()
        solve_in_place(self.factor, result)
        return result


@strict
def _factorise(factor: Factor, matrix: Floats, shift: float) -> float:
    """Returns ‖|L||D||Lᵀ|‖∞, or inf at a pivot that is not positive."""
    _, start, row, row_start, row_entry, row_column, values, work = factor
    size = len(work)
    for j in range(size):
        for p in range(start[j], start[j + 1]):
            work[row[p]] = matrix[p]
        work[j] -= shift
        for q in range(row_start[j], row_start[j + 1]):
            k = row_column[q]
            scale = values[row_entry[q]] * values[start[k]]
            for p in range(row_entry[q], start[k + 1]):
                work[row[p]] -= scale * values[p]
        pivot = work[j]
        if not _LEAST_PIVOT < pivot < _LARGEST_PIVOT:
            return np.inf
        for p in range(start[j], start[j + 1]):
            values[p] = work[row[p]] / pivot
        values[start[j]] = pivot
    for j in range(size):
        work[j] = 0.0
    largest = 0.0
    for j in range(size):
        total = 1.0
        for p in range(start[j] + 1, start[j + 1]):
            total += abs(values[p])
        total *= values[start[j]]
        for p in range(start[j] + 1, start[j + 1]):
            work[row[p]] += abs(values[p]) * total
        largest = max(largest, work[j] + total)
    return largest


@strict
def solve_in_place(factor: Factor, vector: Floats) -> None:
    order, start, row, _, _, _, values, work = factor
    size = len(work)
    for j in range(size):
        work[j] = vector[order[j]]
    for j in range(size):
        known = work[j]
        for p in range(start[j] + 1, start[j + 1]):
            work[row[p]] -= values[p] * known
    for j in range(size - 1, -1, -1):
        total = work[j] / values[start[j]]
        for p in range(start[j] + 1, start[j + 1]):
            total -= values[p] * work[row[p]]
        work[j] = total
        vector[order[j]] = total
