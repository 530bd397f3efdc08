"""Which buses to draw, and where. Nothing here is random, so the same grid always looks the same.

A graph library would add a dependency for the one short loop of `_spread`.
"""

import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph, csr_array

from gridverdict.stream.output.picture.sketch import Position

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Links = tuple[tuple[int, int], ...]

WHOLE_UP_TO = 150  # buses. More do not leave room for labels.
NEIGHBOURHOOD = 60  # buses drawn of a larger grid
_ROUNDS = 200  # of stress majorisation, after which more make no visible change
_MOST_STRETCH = 1.7  # a computed layout may be stretched so much to fill its frame; a map never is
_NUDGES = 40  # rounds of pushing apart the buses that overlap
_GOLDEN_ANGLE = 2.399963  # turns by this never repeat, so buses at one spot each leave it their own way


def graph_of(size: int, links: Ints) -> csr_array:
    return csr_array((np.ones(len(links)), (links[:, 0].astype(np.int32), links[:, 1].astype(np.int32))), (size, size))


def neighbourhood(graph: csr_array, trouble: Sequence[int], reach: Sequence[int]) -> Ints:
    """The buses nearest to the trouble, with the way from its first bus to each that is to be reached."""
    before = csgraph.dijkstra(graph, False, trouble[0], return_predecessors=True, unweighted=True)[1]
    hops = csgraph.dijkstra(graph, False, trouble, unweighted=True, min_only=True)
    for bus in (*trouble, *reach):
        while bus >= 0:
            hops[bus] = 0
            bus = before[bus]
    nearest = np.argsort(hops, kind="stable")[: max(NEIGHBOURHOOD, np.count_nonzero(hops == 0))]
    return np.sort(nearest[np.isfinite(hops[nearest])])


@functools.lru_cache(maxsize=64)
def place(known: tuple[Position | None, ...], links: Links, width: float, height: float, gap: float) -> Floats:
    """Each bus within a frame, with y downwards, and about `gap` from every other."""
    graph = graph_of(len(known), np.array(links, dtype=np.int64).reshape(-1, 2))
    hops = csgraph.shortest_path(graph, directed=False, unweighted=True)
    hops[np.isinf(hops)] = 0.6 * hops[np.isfinite(hops)].max() + 1.5  # an island lies beside the rest
    frame = np.array([width, height])
    given = [each for each in known if each]
    if 2 * len(given) > len(known) and len(set(given)) > 1:
        points = _fitted(_completed(known, hops) * (1, -1), frame, 1.0)
    else:
        points = _fitted(_spread(hops.tobytes(), len(known))[:, :: 1 if width >= height else -1], frame, _MOST_STRETCH)
    return _apart(points, frame, gap)


def _completed(known: tuple[Position | None, ...], hops: Floats) -> Floats:
    """A bus with no coordinates goes among the nearest that have some."""
    given = np.array([each is not None for each in known])
    points = np.array([each or (0.0, 0.0) for each in known])
    for bus in np.flatnonzero(~given):
        points[bus] = points[given & (hops[bus] == hops[bus, given].min())].mean(axis=0)
    return points


@functools.lru_cache(maxsize=16)
def _spread(packed_hops: bytes, size: int) -> Floats:
    """Stress majorisation from classical scaling: distances on the page follow those in the graph."""
    if size == 1:
        return np.zeros((1, 2))
    hops = np.frombuffer(packed_hops).reshape(size, size)
    centring = np.eye(size) - 1 / size
    values, vectors = np.linalg.eigh(-0.5 * centring @ hops**2 @ centring)
    points = vectors[:, :-3:-1] * np.sqrt(np.maximum(values[:-3:-1], 0))
    points = _upright(points) + 0.1 * _directions(size)
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    solver = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, rcond=1e-10, hermitian=True)
    for _ in range(_ROUNDS):
        plane = points @ (1, 1j)
        pull = weights * hops / np.maximum(abs(plane[:, None] - plane), 1e-9)
        points = solver @ (pull.sum(axis=1)[:, None] * points - pull @ points)
    return _upright(points @ np.linalg.svd(points, full_matrices=False)[2].T)


def _upright(points: Floats) -> Floats:
    """An eigenvector's sign is arbitrary. This puts the first buses at the top left."""
    return points * np.where(np.arange(len(points)) @ (points - points.mean(axis=0)) < 0, -1, 1)


def _directions(size: int) -> Floats:
    turns = _GOLDEN_ANGLE * np.arange(size)
    return np.column_stack([np.cos(turns), np.sin(turns)])


def _fitted(points: Floats, frame: Floats, stretch: float) -> Floats:
    low, high = points.min(axis=0), points.max(axis=0)
    scale = frame / np.maximum(high - low, 1e-12)
    return (points - (low + high) / 2) * np.minimum(scale, stretch * scale.min()) + frame / 2


def _apart(points: Floats, frame: Floats, gap: float) -> Floats:
    """The buses of one substation share their coordinates, and would hide each other."""
    points = points + 0.01 * _directions(len(points))
    for _ in range(_NUDGES):
        away = points[:, None] - points
        distance = np.maximum(np.hypot(away[..., 0], away[..., 1]), 1e-9)
        push = (away * (np.maximum(gap - distance, 0) / distance)[..., None]).sum(axis=1)
        if abs(push).max() < 0.1:
            break
        points = np.clip(points + 0.4 * push, 0, frame)
    return points
