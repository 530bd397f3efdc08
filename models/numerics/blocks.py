"""A sparse symmetric indefinite factorisation in 4×4 blocks.

A bus's block holds its voltage and its two prices. Pivoting inside a block is free of any effect on the pattern, and
is enough to need almost no regularisation. It also gives the inertia, which tells a minimum from a saddle.

No library is used, because SciPy's sparse LU gives no inertia, cannot factor again on a fixed pattern, and cannot be
called from compiled loops.
"""

from typing import NamedTuple

import numpy as np

from gridverdict.models.numerics.arrays import Floats, Ints
from gridverdict.models.numerics.jit import Indices, fast_math, indices
from gridverdict.models.numerics.ordering import Pattern, pairs_within

_PIVOT_THRESHOLD = 0.3  # a pivot below this share of the largest off-diagonal entry would let the factors grow
_TINY_PIVOT = 1e-30  # a smaller pivot is replaced, so that a singular block causes no division by zero
_TINY_PIVOT_INVERSE = 1e30


class Blocks(NamedTuple):
    """The pattern, values and workspace of a block factorisation, in the form that compiled loops take."""

    start: Indices
    row: Indices
    target: Indices  # the block that each pair of blocks in a column updates
    values: Floats  # 16 for each block; on the diagonal only the lower triangle is read
    pivots: Floats
    scratch: Floats


class BlockMatrix:
    """Unknown i lies in block i // 4. Blocks are eliminated in the order of their numbers."""

    def __init__(self, blocks: int, rows: Ints, columns: Ints) -> None:
        pattern = self._pattern = Pattern(blocks, rows // 4, columns // 4)
        below = pattern.row[pattern.row != pattern.column]
        first, second = pairs_within(pattern.start - np.arange(blocks + 1))
        self.values = np.zeros(16 * len(pattern.row))
        self.blocks = Blocks(
            indices(pattern.start),
            indices(pattern.row),
            indices(pattern.find(below[first], below[second])),
            self.values,
            np.zeros(4 * blocks),
            np.zeros(16 * (int(np.diff(pattern.start).max()) + 1)),
        )

    def find(self, rows: Ints, columns: Ints) -> Ints:
        high = np.maximum(rows, columns)
        low = np.minimum(rows, columns)
        return 16 * self._pattern.find(high // 4, low // 4) + 4 * (high % 4) + low % 4


@fast_math
def _diagonalise(values: Floats, at: np.int64, pivots: Floats, first: int, a: Floats) -> int:
    """Replaces the block A by T, where T·A·Tᵀ is diagonal. Returns the number of negative pivots.

    An explicit inverse would be simpler, but loses all accuracy beside a binding limit's huge barrier term.
    """
    for i in range(4):
        for j in range(i + 1):
            a[4 * i + j] = a[4 * j + i] = values[at + 4 * i + j]
    for i in range(16):
        values[at + i] = 1.0 if i % 5 == 0 else 0.0
    done = negative = 0
    for _ in range(4):
        p = q = r = 0
        diagonal = other = -1.0
        for i in range(4):
            if not done >> i & 1:
                if abs(a[5 * i]) > diagonal or diagonal < 0:
                    p = i
                    diagonal = abs(a[5 * i])
                for j in range(i):
                    if abs(a[4 * i + j]) > other:
                        q = i
                        r = j
                        other = abs(a[4 * i + j])
        if diagonal < _PIVOT_THRESHOLD * other:
            # Add one row and column to another, which makes its diagonal large.
            p = q
            sign = 1.0 if (a[5 * q] + a[5 * r]) * a[4 * q + r] >= 0 else -1.0
            for j in range(4):
                a[4 * p + j] += sign * a[4 * r + j]
                values[at + 4 * p + j] += sign * values[at + 4 * r + j]
            for j in range(4):
                a[4 * j + p] += sign * a[4 * j + r]
        pivot = a[5 * p]
        inverse = pivots[first + p] = 1 / pivot if abs(pivot) > _TINY_PIVOT else _TINY_PIVOT_INVERSE
        negative += pivot < 0
        done |= 1 << p
        for i in range(4):
            if not done >> i & 1 and a[4 * i + p] != 0:
                ratio = a[4 * i + p] * inverse
                for j in range(4):
                    a[4 * i + j] -= ratio * a[4 * p + j]
                    values[at + 4 * i + j] -= ratio * values[at + 4 * p + j]
        for i in range(4):
            a[4 * i + p] = a[4 * p + i] = 0.0
    return negative


@fast_math
def factorise(blocks: Blocks) -> int:
    """In place. Returns the number of negative eigenvalues."""
    start, _, target, values, pivots, scratch = blocks
    negative = pair = 0
    for k in range(len(start) - 1):
        first = np.int64(start[k])
        last = np.int64(start[k + 1])
        t = 16 * first
        negative += _diagonalise(values, t, pivots, 4 * k, scratch)
        # X = B·Tᵀ goes to the scratch, and Y = X·D⁻¹ takes B's place.
        for p in range(first + 1, last):
            for i in range(4):
                at = np.uint64(16 * p + 4 * i)
                to = np.uint64(16 * (p - first) + 4 * i)
                b = _four(values, at)
                for j in range(4):
                    x = _dot(b, _four(values, np.uint64(t + 4 * j)))
                    scratch[to + np.uint64(j)] = x
                    values[at + np.uint64(j)] = x * pivots[np.uint64(4 * k + j)]
        for q in range(first + 1, last):
            at = np.uint64(16 * (q - first))
            x0 = _four(scratch, at)
            x1 = _four(scratch, at + np.uint64(4))
            x2 = _four(scratch, at + np.uint64(8))
            x3 = _four(scratch, at + np.uint64(12))
            for p in range(q, last):
                for i in range(4):
                    y = _four(values, np.uint64(16 * p + 4 * i))
                    to = np.uint64(16 * np.int64(target[pair]) + 4 * i)
                    values[to] -= _dot(y, x0)
                    values[to + np.uint64(1)] -= _dot(y, x1)
                    values[to + np.uint64(2)] -= _dot(y, x2)
                    values[to + np.uint64(3)] -= _dot(y, x3)
                pair += 1
    return negative


@fast_math
def solve(blocks: Blocks, vector: Floats) -> None:
    """In place, after `factorise`."""
    start, row, _, values, pivots, _ = blocks
    count = len(start) - 1
    for k in range(count):
        first = np.int64(start[k])
        given = _four(vector, np.uint64(4 * k))
        for j in range(4):
            vector[np.uint64(4 * k + j)] = _dot(given, _four(values, np.uint64(16 * first + 4 * j)))
        known = _four(vector, np.uint64(4 * k))
        for p in range(first + 1, np.int64(start[k + 1])):
            for i in range(4):
                vector[np.uint64(4 * np.int64(row[p]) + i)] -= _dot(known, _four(values, np.uint64(16 * p + 4 * i)))
    for k in range(count - 1, -1, -1):
        first = np.int64(start[k])
        a = _four(vector, np.uint64(4 * k))
        d = _four(pivots, np.uint64(4 * k))
        total = (a[0] * d[0], a[1] * d[1], a[2] * d[2], a[3] * d[3])
        for p in range(first + 1, np.int64(start[k + 1])):
            for i in range(4):
                weight = vector[np.uint64(4 * np.int64(row[p]) + i)]
                total = _add(total, -weight, _four(values, np.uint64(16 * p + 4 * i)))
        result = (0.0, 0.0, 0.0, 0.0)
        for j in range(4):
            result = _add(result, total[j], _four(values, np.uint64(16 * first + 4 * j)))
        for j in range(4):
            vector[np.uint64(4 * k + j)] = result[j]


Four = tuple[float, float, float, float]


@fast_math
def _four(values: Floats, at: np.uint64) -> Four:
    return values[at], values[at + np.uint64(1)], values[at + np.uint64(2)], values[at + np.uint64(3)]


@fast_math
def _dot(a: Four, b: Four) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]


@fast_math
def _add(total: Four, weight: float, b: Four) -> Four:
    return total[0] + weight * b[0], total[1] + weight * b[1], total[2] + weight * b[2], total[3] + weight * b[3]
