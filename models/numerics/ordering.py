"""The order and the pattern of a sparse symmetric factorisation."""

import numpy as np
import qdldl
from scipy.sparse import coo_array, csc_matrix, eye_array

from gridverdict.models.numerics.arrays import Ints


def fill_reducing_order(size: int, rows: Ints, columns: Ints) -> Ints:
    """Approximate minimum degree, for a matrix with these entries in either triangle."""
    if size < 2:
        return np.arange(size)
    upper = coo_array((np.ones(len(rows)), (np.minimum(rows, columns), np.maximum(rows, columns))), (size, size))
    dominant = csc_matrix(upper + eye_array(size) * (2.0 * len(rows) + 1))
    return np.asarray(qdldl.Solver(dominant, upper=True).factors()[2], np.int64)


class Pattern:
    """The lower triangle of the factor by columns, each beginning with its diagonal. Indices are already in order."""

    def __init__(self, size: int, rows: Ints, columns: Ints) -> None:
        self.size = size
        keys = np.unique(np.r_[self._keys(rows, columns), np.arange(size) * (size + 1)])
        given = np.split(keys % size, np.searchsorted(keys, np.arange(1, size) * size))
        inherited: list[set[int]] = [set() for _ in range(size)]
        filled: list[list[int]] = []
        for column, entries in zip(inherited, given, strict=True):
            column.update(entries.tolist())
            filled.append(sorted(column))
            column.clear()
            if len(filled[-1]) > 1:
                inherited[filled[-1][1]].update(filled[-1][1:])
        lengths = [len(entries) for entries in filled]
        self.start = np.r_[0, np.cumsum(lengths)]
        self.row = np.array([row for entries in filled for row in entries], np.int64)
        self.column = np.repeat(np.arange(size), lengths)
        self._sorted = self._keys(self.row, self.column)

    def find(self, rows: Ints, columns: Ints) -> Ints:
        return np.searchsorted(self._sorted, self._keys(rows, columns))

    def _keys(self, rows: Ints, columns: Ints) -> Ints:
        return np.minimum(rows, columns).astype(np.int64) * self.size + np.maximum(rows, columns)


def pairs_within(start: Ints) -> tuple[Ints, Ints]:
    """All (a, b) with a ≥ b in the same segment start[k]:start[k + 1], ordered by b and then by a."""
    items = np.arange(start[0], start[-1])
    counts = np.repeat(start[1:], np.diff(start)) - items
    second = np.repeat(items, counts)
    return second + np.arange(len(second)) - np.repeat(np.cumsum(counts) - counts, counts), second
