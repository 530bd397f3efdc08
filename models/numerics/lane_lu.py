"""A sparse factorisation A = (I + L)·D·(I + U) in 2×2 blocks, of one matrix in each lane, on a fixed pattern.

No library factors several matrices at once in SIMD lanes, or bounds the inverse from the factors. A block is four
vectors, by rows. Right-hand sides come in pairs: four vectors a row, of which the first two are one side.
"""

from typing import NamedTuple

import numpy as np

from gridverdict.models.numerics.arrays import Complexes, Floats, Ints
from gridverdict.models.numerics.jit import Indices, indices, strict
from gridverdict.models.numerics.lanes import Lanes, add_to, lane_array, larger, load2, load4, splat, store
from gridverdict.models.numerics.ordering import Pattern, fill_reducing_order

Block = tuple[Lanes, Lanes, Lanes, Lanes]

_WEAK_PIVOT = 0.2  # a pivot below this share of its column's largest entry waits until a neighbour has gone


class Factors(NamedTuple):
    """The pattern and the values, in the form that compiled loops take."""

    start: Indices  # of each column of L, which is also a row of U
    row: Indices
    target: Indices  # the block that each pair of a column's entries updates
    values: Floats  # the blocks of D, then of L, then of U; D is inverted in place
    size: Floats  # for each row, a bound on |D|·(I + |U|)·1


class LaneMatrix:
    """The pattern of a structurally symmetric matrix whose blocks are eliminated in the order of their numbers."""

    def __init__(self, size: int, rows: Ints, columns: Ints) -> None:
        pattern = self._pattern = Pattern(size, rows, columns)
        below = pattern.row[pattern.row != pattern.column]
        self._below = len(below)
        start = pattern.start - np.arange(size + 1)
        counts = np.diff(start)
        repeats = np.repeat(counts, counts)
        first = np.repeat(np.arange(len(below)), repeats)
        second = np.repeat(np.repeat(start[:-1], counts) - np.cumsum(repeats) + repeats, repeats) + np.arange(
            len(first)
        )
        self.factors = Factors(
            indices(start),
            indices(below),
            indices(self.find(below[first], below[second])),
            lane_array(size + 2 * len(below), 4),
            lane_array(size, 2),
        )
        # The most terms in one sum, of the factorisation or of a solution.
        self.longest = int(max(np.bincount(below, minlength=1).max(), counts.max(initial=0))) + 1

    def find(self, rows: Ints, columns: Ints) -> Ints:
        """Where each block begins in `values`, counted in vectors."""
        off = self._pattern.size + self._pattern.find(rows, columns) - np.minimum(rows, columns) - 1
        return 4 * np.where(rows == columns, rows, np.where(rows > columns, off, off + self._below))


def pivot_order(size: int, first: Ints, second: Ints, weights: Complexes) -> Ints:
    """An order for matrices that resemble the Laplacian of a graph with these weights.

    Weights of opposite sign can cancel on the diagonal. A node where they do is put off until they no longer do.
    """
    order = fill_reducing_order(size, first, second)
    if (weights.imag <= 0).all():
        return order
    links: list[dict[int, complex]] = [{} for _ in range(size)]
    for i, j, weight in zip(first.tolist(), second.tolist(), weights.tolist(), strict=True):
        if i != j:
            links[i][j] = links[j][i] = links[i].get(j, 0) + weight
    chosen: list[int] = []
    waiting: set[int] = set()
    for node in order.tolist():
        ready = [node]
        while ready:
            k = ready.pop()
            pivot = sum(links[k].values())
            if links[k] and abs(pivot) <= _WEAK_PIVOT * max(map(abs, links[k].values())):
                waiting.add(k)
                continue
            chosen.append(k)
            for i, weight in links[k].items():
                del links[i][k]
                for j, other in links[k].items():
                    if i != j:
                        links[i][j] = links[i].get(j, 0) + weight * other / pivot
            ready += sorted(waiting & links[k].keys())
            waiting -= links[k].keys()
    return np.array(chosen + sorted(waiting), np.int64)


@strict
def _product(a: Block, b: Block) -> Block:
    return a[0] * b[0] + a[1] * b[2], a[0] * b[1] + a[1] * b[3], a[2] * b[0] + a[3] * b[2], a[2] * b[1] + a[3] * b[3]


@strict
def _less(x: Block, a: Block, b: Block) -> Block:
    """x − a·b, for blocks."""
    return (
        x[0] - a[0] * b[0] - a[1] * b[2],
        x[1] - a[0] * b[1] - a[1] * b[3],
        x[2] - a[2] * b[0] - a[3] * b[2],
        x[3] - a[2] * b[1] - a[3] * b[3],
    )


@strict
def _transposed(a: Block) -> Block:
    """Turns a pair of right-hand sides into a block whose columns they are, and back."""
    return a[0], a[2], a[1], a[3]


@strict
def _absolute(a: Block) -> Block:
    return abs(a[0]), abs(a[1]), abs(a[2]), abs(a[3])


@strict
def factorise(factors: Factors) -> Lanes:
    """In place. Returns the worst cancellation in a pivot's determinant, (|ad| + |bc|) / |ad − bc|."""
    start, row, target, values, size = factors
    n = len(start) - 1
    lower = 4 * n
    upper = lower + 4 * len(row)
    cancellation = splat(1.0)
    pair = 0
    for k in range(n):
        first = np.int64(start[k])
        last = np.int64(start[k + 1])
        a, b, c, d = load4(values, 4 * k)
        scale = 1.0 / (a * d - b * c)
        cancellation = larger(cancellation, (abs(a * d) + abs(b * c)) * abs(scale))
        inverse = (d * scale, -b * scale, -c * scale, a * scale)
        store(values, 4 * k, inverse)
        top = bottom = splat(1.0)
        for q in range(first, last):
            u = _product(inverse, load4(values, upper + 4 * q))
            store(values, upper + 4 * q, u)
            top += abs(u[0]) + abs(u[1])
            bottom += abs(u[2]) + abs(u[3])
        store(size, 2 * k, (abs(a) * top + abs(b) * bottom, abs(c) * top + abs(d) * bottom))
        for p in range(first, last):
            entry = load4(values, lower + 4 * p)
            store(values, lower + 4 * p, _product(entry, inverse))
            for q in range(first, last):
                at = target[np.uint64(pair)]
                store(values, at, _less(load4(values, at), entry, load4(values, upper + 4 * q)))
                pair += 1
    return cancellation


@strict
def solve(factors: Factors, sides: Floats) -> None:
    """Solves for both right-hand sides, in place, after `factorise`."""
    start, row, _, values, _ = factors
    n = len(start) - 1
    lower = 4 * n
    upper = lower + 4 * len(row)
    for k in range(n):
        known = _transposed(load4(sides, 4 * k))
        for p in range(np.int64(start[k]), np.int64(start[k + 1])):
            at = 4 * row[np.uint64(p)]
            store(sides, at, _transposed(_less(_transposed(load4(sides, at)), load4(values, lower + 4 * p), known)))
    for k in range(n - 1, -1, -1):
        x = _product(load4(values, 4 * k), _transposed(load4(sides, 4 * k)))
        for p in range(np.int64(start[k]), np.int64(start[k + 1])):
            x = _less(x, load4(values, upper + 4 * p), _transposed(load4(sides, 4 * row[np.uint64(p)])))
        store(sides, 4 * k, _transposed(x))


@strict
def solve_first(factors: Factors, sides: Floats) -> None:
    """Like `solve`, for the first right-hand side alone."""
    start, row, _, values, _ = factors
    n = len(start) - 1
    lower = 4 * n
    upper = lower + 4 * len(row)
    for k in range(n):
        x, y = load2(sides, 4 * k)
        for p in range(np.int64(start[k]), np.int64(start[k + 1])):
            at = 4 * row[np.uint64(p)]
            a, b, c, d = load4(values, lower + 4 * p)
            top, bottom = load2(sides, at)
            store(sides, at, (top - a * x - b * y, bottom - c * x - d * y))
    for k in range(n - 1, -1, -1):
        x, y = load2(sides, 4 * k)
        a, b, c, d = load4(values, 4 * k)
        top = a * x + b * y
        bottom = c * x + d * y
        for p in range(np.int64(start[k]), np.int64(start[k + 1])):
            x, y = load2(sides, 4 * row[np.uint64(p)])
            a, b, c, d = load4(values, upper + 4 * p)
            top -= a * x + b * y
            bottom -= c * x + d * y
        store(sides, 4 * k, (top, bottom))


@strict
def bound_inverse(factors: Factors, sides: Floats) -> None:
    """Replaces both sides b ≥ 0 by (I − |U|)⁻¹·|D⁻¹|·(I − |L|)⁻¹·b, which is at least |A⁻¹|·b in every entry.

    It is close to that where A resembles a Laplacian, as then few terms cancel.
    """
    start, row, _, values, _ = factors
    n = len(start) - 1
    lower = 4 * n
    upper = lower + 4 * len(row)
    for k in range(n):
        known = _transposed(load4(sides, 4 * k))
        for p in range(np.int64(start[k]), np.int64(start[k + 1])):
            add_to(sides, 4 * row[np.uint64(p)], _transposed(_product(_absolute(load4(values, lower + 4 * p)), known)))
    for k in range(n - 1, -1, -1):
        x = _product(_absolute(load4(values, 4 * k)), _transposed(load4(sides, 4 * k)))
        for p in range(np.int64(start[k]), np.int64(start[k + 1])):
            known = _transposed(load4(sides, 4 * row[np.uint64(p)]))
            more = _product(_absolute(load4(values, upper + 4 * p)), known)
            x = (x[0] + more[0], x[1] + more[1], x[2] + more[2], x[3] + more[3])
        store(sides, 4 * k, _transposed(x))
