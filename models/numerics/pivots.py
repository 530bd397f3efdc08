"""The order of a factorisation that does not pivot, so that all lanes can share it."""

import numpy as np

from gridverdict.models.numerics.arrays import Complexes, Ints
from gridverdict.models.numerics.ordering import Pattern, fill_reducing_order

_WEAK_PIVOT = 0.2  # a pivot below this share of its column's largest entry waits until a neighbour has gone
_WINDOW = 100  # columns that may be reordered together; more would take the waiting blocks out of the cache


def pivot_order(size: int, first: Ints, second: Ints, weights: Complexes, fixable: Ints) -> Ints:
    """An order for matrices that resemble the Laplacian of a graph with these weights.

    The unknown of any `fixable` node may be held fixed. That matters only beside weights of opposite sign.
    """
    order = fill_reducing_order(size, first, second)
    if (weights.imag > 0).any():
        order = _without_weak_pivots(order, first, second, weights, set(fixable.tolist()))
    position = np.argsort(order)
    return order[_regular(size, position[first], position[second])]


def _regular(size: int, first: Ints, second: Ints) -> Ints:
    """The same elimination, with like and independent columns side by side, so that the processor can overlap them."""
    pattern = Pattern(size, first, second)
    counts = np.diff(pattern.start)
    parents = pattern.row[pattern.start[:-1] + (counts > 1)].tolist()
    level = [0] * size
    for column, parent in enumerate(parents):
        if parent > column and parent // _WINDOW == column // _WINDOW:
            level[parent] = max(level[parent], level[column] + 1)
    links = np.bincount(np.minimum(first, second), minlength=size)
    return np.lexsort((links, counts, np.array(level), np.arange(size) // _WINDOW))


class _Laplacian:
    """A symmetric elimination carried out on scalars, with some nodes grounded."""

    def __init__(self, size: int, first: Ints, second: Ints, weights: Complexes, grounded: set[int]) -> None:
        self.links: list[dict[int, complex]] = [{} for _ in range(size)]
        self.diagonal = [0j] * size
        for i, j, weight in zip(first.tolist(), second.tolist(), weights.tolist(), strict=True):
            if i != j:
                self.diagonal[i] += weight
                self.diagonal[j] += weight
                if i not in grounded and j not in grounded:
                    self.links[i][j] = self.links[j][i] = self.links[i].get(j, 0) + weight

    def least_pivot(self, k: int) -> float:
        return _WEAK_PIVOT * max(map(abs, self.links[k].values()), default=-1.0)

    def eliminate(self, k: int) -> None:
        links = self.links
        for i, weight in links[k].items():
            del links[i][k]
            ratio = weight / self.diagonal[k] if weight else 0
            self.diagonal[i] -= ratio * weight
            for j, other in links[k].items():
                if i != j:
                    links[i][j] = links[i].get(j, 0) + ratio * other


def _without_weak_pivots(order: Ints, first: Ints, second: Ints, weights: Complexes, fixable: set[int]) -> Ints:
    """Weights of opposite sign can cancel on the diagonal. A node where they do is put off until they no longer do."""
    free, fixed = (_Laplacian(len(order), first, second, weights, grounded) for grounded in (set(), fixable))
    chosen: list[int] = []
    waiting: set[int] = set()
    for node in order.tolist():
        ready = [node]
        while ready:
            k = ready.pop()
            least = free.least_pivot(k)
            if abs(free.diagonal[k]) <= least or (k not in fixable and abs(fixed.diagonal[k]) <= least):
                waiting.add(k)
                continue
            chosen.append(k)
            free.eliminate(k)
            fixed.eliminate(k)
            ready += sorted(waiting & free.links[k].keys())
            waiting -= free.links[k].keys()
    # What still waits has no order that suits every case, so it gets one that suits the case with nothing fixed.
    while waiting:
        k = next((k for k in sorted(waiting) if abs(free.diagonal[k]) > free.least_pivot(k)), None)
        if k is None:
            break
        chosen.append(k)
        waiting.remove(k)
        free.eliminate(k)
    return np.array(chosen + sorted(waiting), np.int64)
