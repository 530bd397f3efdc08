"""A sparse symmetric indefinite factorisation in 4×4 blocks.

A bus's block holds its voltage and its two prices. Pivoting inside a block is free of any effect on the pattern, and
is enough to need almost no regularisation. It also gives the inertia, which tells a minimum from a saddle. Each column
of a block is one vector, so that the processor works on its four entries at once.

No library is used, because SciPy's sparse LU gives no inertia, cannot factor again on a fixed pattern, and cannot be
called from compiled loops.
"""

from typing import NamedTuple

import numpy as np

from gridverdict.models.numerics.arrays import Floats, Ints
from gridverdict.models.numerics.jit import Indices, fast_math, indices
from gridverdict.models.numerics.lanes import Lanes, lane, lane_array, larger, load, load4, splat, store, vector, where
from gridverdict.models.numerics.ordering import Pattern, pairs_within

_PIVOT_THRESHOLD = 0.3  # a pivot below this share of the largest off-diagonal entry would let the factors grow
_TINY_PIVOT = 1e-30  # a smaller pivot is replaced, so that a singular block causes no division by zero
_TINY_PIVOT_INVERSE = 1e30


class Blocks(NamedTuple):
    """The pattern, values and workspace of a block factorisation, in the form that compiled loops take."""

    definite: int  # so many blocks, from the first, need no pivoting
    start: Indices
    row: Indices
    target: Indices  # the block that each pair of blocks in a column updates
    values: Floats  # 16 for each block, by columns; on the diagonal only the lower triangle is read
    pivots: Floats
    scratch: Floats


class BlockMatrix:
    """A sparse symmetric matrix of 4×4 blocks. Unknown i lies in block i // 4, and blocks are eliminated in order."""

    def __init__(self, blocks: int, rows: Ints, columns: Ints, definite: int = 0) -> None:
        pattern = self._pattern = Pattern(blocks, rows // 4, columns // 4)
        below = pattern.row[pattern.row != pattern.column]
        first, second = pairs_within(pattern.start - np.arange(blocks + 1))
        self.values = lane_array(4 * len(pattern.row)).reshape(-1)
        self.blocks = Blocks(
            definite,
            indices(pattern.start),
            indices(pattern.row),
            indices(pattern.find(below[first], below[second])),
            self.values,
            np.zeros(4 * blocks),
            lane_array(4 * (int(np.diff(pattern.start).max()) + 1)).reshape(-1),
        )

    def find(self, rows: Ints, columns: Ints) -> Ints:
        high = np.maximum(rows, columns)
        low = np.minimum(rows, columns)
        return 16 * self._pattern.find(high // 4, low // 4) + 4 * (low % 4) + high % 4


@fast_math
def factorise(blocks: Blocks) -> int:
    """In place. Returns the number of negative eigenvalues."""
    definite, start, _, target, values, pivots, scratch = blocks
    negative = pair = 0
    for k in range(len(start) - 1):
        first = np.int64(start[k])
        last = np.int64(start[k + 1])
        t0, t1, t2, t3, inverses, count = _diagonalise(load4(values, 4 * first), scratch, k >= definite)
        negative += count
        store(values, 4 * first, (t0, t1, t2, t3))
        store(pivots, k, inverses)
        # X = B·Tᵀ goes to the scratch, and Y = X·D⁻¹ takes B's place.
        for p in range(first + 1, last):
            b = load4(values, 4 * p)
            x = (_times(b, t0), _times(b, t1), _times(b, t2), _times(b, t3))
            store(scratch, 4 * (p - first), x)
            d0, d1, d2, d3 = _numbers(inverses)
            store(values, 4 * p, (x[0] * d0, x[1] * d1, x[2] * d2, x[3] * d3))
        for q in range(first + 1, last):
            x0, x1, x2, x3 = load4(scratch, 4 * (q - first))
            for p in range(q, last):
                y0, y1, y2, y3 = load4(values, 4 * p)
                at = 4 * np.int64(target[np.uint64(pair)])
                for c in range(4):
                    update = (y0 * lane(x0, c) + y1 * lane(x1, c)) + (y2 * lane(x2, c) + y3 * lane(x3, c))
                    store(values, at + c, load(values, at + c) - update)
                pair += 1
    return negative


@fast_math
def solve(blocks: Blocks, right_side: Floats) -> None:
    """In place, after `factorise`."""
    _, start, row, _, values, pivots, _ = blocks
    count = len(start) - 1
    for k in range(count):
        first = np.int64(start[k])
        known = _dots(load4(values, 4 * first), load(right_side, k))
        store(right_side, k, known)
        for p in range(first + 1, np.int64(start[k + 1])):
            at = row[np.uint64(p)]
            store(right_side, at, load(right_side, at) - _times(load4(values, 4 * p), known))
    for k in range(count - 1, -1, -1):
        first = np.int64(start[k])
        s0 = s1 = s2 = s3 = splat(0.0)
        for p in range(first + 1, np.int64(start[k + 1])):
            known = load(right_side, row[np.uint64(p)])
            y0, y1, y2, y3 = load4(values, 4 * p)
            s0 += y0 * known
            s1 += y1 * known
            s2 += y2 * known
            s3 += y3 * known
        total = load(right_side, k) * load(pivots, k) - _dots((s0, s1, s2, s3), splat(1.0))
        store(right_side, k, _times(load4(values, 4 * first), total))


Block = tuple[Lanes, Lanes, Lanes, Lanes]


@fast_math
def _diagonalise(block: Block, work: Floats, pivoting: bool) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes, int]:
    """The rows of T, where T·A·Tᵀ is diagonal; the inverses of that diagonal; and how many of those are negative.

    An explicit inverse would be simpler, but loses all accuracy beside a binding limit's huge barrier term.
    """
    _, a10, a20, a30 = _numbers(block[0])
    _, a11, a21, a31 = _numbers(block[1])
    _, _, a22, a32 = _numbers(block[2])
    a0 = block[0]
    a1 = vector(a10, a11, a21, a31)
    a2 = vector(a20, a21, a22, a32)
    a3 = vector(a30, a31, a32, lane(block[3], 3))
    t0, t1, t2, t3 = (_unit(0), _unit(1), _unit(2), _unit(3))
    left = splat(1.0)  # 1 for each row that is not yet a pivot's
    inverses = splat(0.0)
    negative = 0
    for p in range(4):
        store(work, 0, (a0, a1, a2, a3, t0, t1, t2, t3))
        if pivoting:
            p = _choose_pivot(work, left)
            a0, a1, a2, a3 = load4(work, 0)
            t0, t1, t2, t3 = load4(work, 4)
        pivot = work[np.uint64(5 * p)]
        inverse = 1 / pivot if abs(pivot) > _TINY_PIVOT else _TINY_PIVOT_INVERSE
        negative += pivot < 0
        inverses += _unit(p) * inverse
        left -= _unit(p)
        row = load(work, p) * left
        t = load(work, 4 + p)
        r0, r1, r2, r3 = _numbers(row * inverse)
        a0, a1, a2, a3 = (a0 - row * r0, a1 - row * r1, a2 - row * r2, a3 - row * r3)
        t0, t1, t2, t3 = (t0 - t * r0, t1 - t * r1, t2 - t * r2, t3 - t * r3)
    return t0, t1, t2, t3, inverses, negative


@fast_math
def _choose_pivot(work: Floats, left: Lanes) -> int:
    """The largest diagonal entry that is left. If that is too small, a row and column are first added to another."""
    a0, a1, a2, a3 = load4(work, 0)
    d0, d1, d2, d3 = _numbers(where(left > 0.0, abs(vector(lane(a0, 0), lane(a1, 1), lane(a2, 2), lane(a3, 3))), -1.0))
    diagonal = max(max(d0, d1), max(d2, d3))
    l0, l1, l2, l3 = _numbers(left)
    o0, o1, o2, o3 = _numbers(larger(larger(abs(a0) * l0, abs(a1) * l1), larger(abs(a2) * l2, abs(a3) * l3)) * left)
    other = max(max(o0, o1), max(o2, o3))
    if not diagonal < _PIVOT_THRESHOLD * other:
        return (0 if d0 >= d1 else 1) if max(d0, d1) >= max(d2, d3) else (2 if d2 >= d3 else 3)
    p = 3 if o3 == other else 2 if o2 == other else 1 if o1 == other else 0
    e0, e1, e2, _ = _numbers(abs(load(work, p)) * left)
    r = 0 if e0 >= 0.99 * other else 1 if e1 >= 0.99 * other else 2 if e2 >= 0.99 * other else 3
    sign = 1.0 if (work[5 * p] + work[5 * r]) * work[4 * p + r] >= 0 else -1.0
    store(work, p, load(work, p) + load(work, r) * sign)
    store(work, 4 + p, load(work, 4 + p) + load(work, 4 + r) * sign)
    for j in range(4):
        store(work, j, load(work, j) + _unit(p) * (sign * work[4 * j + r]))
    return p


@fast_math
def _unit(p: int) -> Lanes:
    return where(abs(vector(0.0, 1.0, 2.0, 3.0) - p) < 0.5, 1.0, 0.0)


@fast_math
def _numbers(v: Lanes) -> tuple[float, float, float, float]:
    return lane(v, 0), lane(v, 1), lane(v, 2), lane(v, 3)


@fast_math
def _times(columns: Block, v: Lanes) -> Lanes:
    return (columns[0] * lane(v, 0) + columns[1] * lane(v, 1)) + (columns[2] * lane(v, 2) + columns[3] * lane(v, 3))


@fast_math
def _dots(rows: Block, v: Lanes) -> Lanes:
    a = _numbers(rows[0] * v)
    b = _numbers(rows[1] * v)
    c = _numbers(rows[2] * v)
    d = _numbers(rows[3] * v)
    halves = vector(a[0], b[0], c[0], d[0]) + vector(a[1], b[1], c[1], d[1])
    return halves + (vector(a[2], b[2], c[2], d[2]) + vector(a[3], b[3], c[3], d[3]))
