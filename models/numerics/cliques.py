"""The cliques of a chordal extension, which split one large matrix of a relaxation into small ones."""

import heapq
from collections import defaultdict
from collections.abc import Collection, Iterable


def chordal_cliques(groups: Iterable[Collection[int]]) -> list[list[int]]:
    """Maximal cliques, such that each group lies within one. Eliminates the vertex of least degree first."""
    neighbours: dict[int, set[int]] = defaultdict(set)
    for group in groups:
        for vertex in group:
            neighbours[vertex].update(group)
    queue = [(len(around), vertex) for vertex, around in neighbours.items()]
    heapq.heapify(queue)
    cliques = []
    holding: dict[int, list[set[int]]] = defaultdict(list)
    while queue:
        degree, vertex = heapq.heappop(queue)
        if len(neighbours.get(vertex, ())) != degree:
            continue
        clique = neighbours.pop(vertex)
        is_new = not any(clique <= earlier for earlier in holding.pop(vertex, ()))
        if is_new:
            cliques.append(sorted(clique))
        if len(clique) > len(neighbours):  # all that is left lies within it
            break
        for other in clique - {vertex}:
            neighbours[other] |= clique
            neighbours[other].remove(vertex)
            heapq.heappush(queue, (len(neighbours[other]), other))
            if is_new:
                holding[other].append(clique)
    return cliques
