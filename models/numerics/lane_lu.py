"""A sparse factorisation A = (I + L)·D·(I + U) in 2×2 blocks, of one matrix in each lane, on a fixed pattern.

No library factors several matrices at once in SIMD lanes, or bounds the inverse from the factors. Its speed is set by
the cache, so A and L are never stored whole. The caller adds each column of A just before it is eliminated, the
right-hand sides are carried along, and a block that is waiting for its turn borrows a slot in a small pool.

A block is four vectors, by rows. Right-hand sides come in pairs: four vectors a row, of which two are the first side.
"""

from typing import NamedTuple

import numpy as np

from gridverdict.models.numerics.arrays import Floats, Ints
from gridverdict.models.numerics.jit import Indices, indices
from gridverdict.models.numerics.lanes import Lanes, add_to, inlined, inner, lane_array, load4, splat, store
from gridverdict.models.numerics.ordering import Pattern

Block = tuple[Lanes, Lanes, Lanes, Lanes]

# A slot is three blocks. Off the diagonal it holds an entry and its mirror image. On the diagonal it holds the pivot,
# and what has been carried to that row's sides and to its bounds.
_SLOT = 12
_ABOVE = _SIDES = 4
_BOUNDS = 8
_ZERO = (0.0, 0.0, 0.0, 0.0)


class Factors(NamedTuple):
    """The pattern and the values, in the form that compiled loops take. Slots are counted in vectors."""

    start: Indices  # of each column of L, which is also a row of U
    entries: Indices  # for each entry of L: its row, its slot, and the slot of that row's diagonal
    diagonal: Indices  # the slot of each pivot
    pairs: Indices  # where each column's part of `target` begins
    target: Indices  # the block that each pair of a column's entries updates
    pool: Floats  # all zero between factorisations
    upper: Floats


class LaneMatrix:
    """The pattern of a structurally symmetric matrix whose blocks are eliminated in the order of their numbers."""

    def __init__(self, size: int, rows: Ints, columns: Ints) -> None:
        pattern = self._pattern = Pattern(size, rows, columns)
        off = pattern.row != pattern.column
        below = pattern.row[off]
        start = pattern.start - np.arange(size + 1)
        counts = np.diff(start)
        repeats = np.repeat(counts, counts)
        first = np.repeat(np.arange(len(below)), repeats)
        offset = np.repeat(start[:-1], counts) - np.cumsum(repeats) + repeats
        second = np.repeat(offset, repeats) + np.arange(len(first))

        needed = pattern.column.copy()
        np.minimum.at(needed, pattern.find(below[first], below[second]), pattern.column[off][first])
        self._slot = _SLOT * _borrow(needed, pattern.start)
        diagonal = self._slot[pattern.start[:-1]]
        self.factors = Factors(
            indices(start),
            indices(np.column_stack([below, self._slot[off], diagonal[below]])),
            indices(diagonal),
            indices(np.cumsum(counts**2) - counts**2),
            indices(self.find(below[first], below[second])),
            lane_array(int(self._slot.max()) + _SLOT),
            lane_array(len(below), 4),
        )
        # The most terms in one sum, of the factorisation or of a solution.
        self.longest = int(max(np.bincount(below, minlength=1).max(), counts.max(initial=0))) + 1

    def find(self, rows: Ints, columns: Ints) -> Ints:
        """Where each block is in the pool, from when a column first touches it until it is eliminated."""
        return self._slot[self._pattern.find(rows, columns)] + _ABOVE * (rows < columns)


def _borrow(needed: Ints, start: Ints) -> Ints:
    """A slot for each entry, from the column that first needs it to its own."""
    waiting = np.argsort(needed, kind="stable")
    arrivals = np.split(waiting, np.searchsorted(needed[waiting], np.arange(1, len(start) - 1)))
    slot = [0] * len(needed)
    free: list[int] = []
    used = 0
    for column, entries in enumerate(arrivals):
        for entry in entries.tolist():
            if not free:
                free.append(used)
                used += 1
            slot[entry] = free.pop()
        free += slot[start[column] : start[column + 1]]
    return np.array(slot, np.int64)


@inlined
def _product(a: Block, b: Block) -> Block:
    return a[0] * b[0] + a[1] * b[2], a[0] * b[1] + a[1] * b[3], a[2] * b[0] + a[3] * b[2], a[2] * b[1] + a[3] * b[3]


@inlined
def _less(x: Block, a: Block, b: Block) -> Block:
    """x − a·b."""
    return (
        x[0] - a[0] * b[0] - a[1] * b[2],
        x[1] - a[0] * b[1] - a[1] * b[3],
        x[2] - a[2] * b[0] - a[3] * b[2],
        x[3] - a[2] * b[1] - a[3] * b[3],
    )


@inlined
def _transposed(a: Block) -> Block:
    """Turns a pair of right-hand sides into a block whose columns they are, and back."""
    return a[0], a[2], a[1], a[3]


@inlined
def _absolute(a: Block) -> Block:
    return abs(a[0]), abs(a[1]), abs(a[2]), abs(a[3])


@inlined
def _taken(pool: Floats, at: int) -> Block:
    block = load4(pool, at)
    store(pool, at, _ZERO)
    return block


@inlined
def _with_carried(own: Block, carried: Block, keep: Lanes) -> Block:
    return own[0] + carried[0], own[1] + keep * carried[1], own[2] + carried[2], own[3] + keep * carried[3]


@inlined
def eliminate(factors: Factors, k: int, keep: Lanes, sides: Floats, bounds: Floats, bounding: np.bool_) -> Lanes:
    """Eliminates column k, and takes the sides through L and D. Where `keep` is 0, row k's second half is (0, 1).

    With `bounding`, `bounds` goes through (I − |L|)⁻¹ and |D⁻¹|, once a quarter of |D|·(I + |U|)·1 has been added to
    its second side. Returns the cancellation in the pivot's determinant, (|ad| + |bc|) / |ad − bc|.
    """
    start, entries, diagonal, pairs, target, pool, upper = factors
    first = np.int64(start[np.uint64(k)])
    last = np.int64(start[np.uint64(k + 1)])
    own = diagonal[np.uint64(k)]
    a, b, c, d = _taken(pool, own)
    c *= keep
    d = keep * d + (1.0 - keep)
    scale = 1.0 / (a * d - b * c)
    inverse = (d * scale, -b * scale, -c * scale, a * scale)
    known = _product(inverse, _transposed(_with_carried(load4(sides, 4 * k), _taken(pool, own + _SIDES), keep)))
    store(sides, 4 * k, _transposed(known))
    masked = (inverse[0], keep * inverse[1], inverse[2], keep * inverse[3])
    top = bottom = splat(1.0)
    for q in range(first, last):
        u = _product(masked, _taken(pool, entries[np.uint64(q), 1] + _ABOVE))
        store(upper, 4 * q, u)
        if bounding:
            top += abs(u[0]) + abs(u[1])
            bottom += abs(u[2]) + abs(u[3])
    if bounding:
        given = _with_carried(load4(bounds, 4 * k), _taken(pool, own + _BOUNDS), keep)
        of_top = given[2] + 0.25 * (abs(a) * top + abs(b) * bottom)
        bound = (given[0], of_top, given[1], given[3] + 0.25 * (abs(c) * top + abs(d) * bottom))
        store(bounds, 4 * k, _transposed(_product(_absolute(inverse), bound)))
        for p in range(first, last):
            lower = _absolute(_product(load4(pool, entries[np.uint64(p), 1]), inverse))
            add_to(pool, entries[np.uint64(p), 2] + _BOUNDS, _transposed(_product(lower, bound)))
    pair = np.int64(pairs[np.uint64(k)])
    for p in range(first, last):
        entry = _taken(pool, entries[np.uint64(p), 1])
        at = entries[np.uint64(p), 2] + _SIDES
        store(pool, at, _transposed(_less(_transposed(load4(pool, at)), entry, known)))
        for q in range(first, last):
            at = target[np.uint64(pair)]
            store(pool, at, _less(load4(pool, at), entry, load4(upper, 4 * q)))
            pair += 1
    return (abs(a * d) + abs(b * c)) * abs(scale)


@inner
def substitute(factors: Factors, sides: Floats) -> None:
    """Takes both sides through (I + U)⁻¹, which completes their solution."""
    start = factors.start
    for k in range(len(start) - 2, -1, -1):
        x = _transposed(load4(sides, 4 * k))
        for p in range(np.int64(start[np.uint64(k)]), np.int64(start[np.uint64(k + 1)])):
            x = _less(x, load4(factors.upper, 4 * p), _transposed(load4(sides, 4 * factors.entries[np.uint64(p), 0])))
        store(sides, 4 * k, _transposed(x))


@inner
def substitute_bounds(factors: Factors, bounds: Floats) -> None:
    """Takes both bounds b through (I − |U|)⁻¹. The result is at least |A⁻¹|·b in every entry.

    It is close to that where A resembles a Laplacian, as then few terms cancel.
    """
    start = factors.start
    for k in range(len(start) - 2, -1, -1):
        x = _transposed(load4(bounds, 4 * k))
        for p in range(np.int64(start[np.uint64(k)]), np.int64(start[np.uint64(k + 1)])):
            u = _absolute(load4(factors.upper, 4 * p))
            known = _transposed(load4(bounds, 4 * factors.entries[np.uint64(p), 0]))
            x = _less(x, (-u[0], -u[1], -u[2], -u[3]), known)
        store(bounds, 4 * k, _transposed(x))
