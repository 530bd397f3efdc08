"""What the shape of a grid gives a proof: steps for its radial parts, which need no solver, and its cycles."""

from collections import deque

import numpy as np

from gridverdict.models.acopf.instance import Instance
from gridverdict.models.certify.infeasibility.tightening.parts import Cycles, Part, Steps

_Neighbours = list[
    dict[int, int]
]  # for each bus: from a branch, signed as in `Cycles` for leaving it, to its other end


def first_part(instance: Instance) -> Part:
    """The start of a chain. From the leaves inwards, a bus's balance bounds the flow in the one branch that is left."""
    lines = instance.formulation.grid.branches
    buses = instance.formulation.buses
    count = len(lines.r)
    neighbours: _Neighbours = [{} for _ in range(buses)]
    for k in np.flatnonzero(instance.islands.branch_live).tolist():
        neighbours[lines.from_bus[k]][k + 1] = int(lines.to_bus[k])
        neighbours[lines.to_bus[k]][-(k + 1)] = int(lines.from_bus[k])

    peeled = _peel(neighbours, instance)
    flipped = np.array([-branch - 1 for _, branch in peeled if branch < 0], np.int64)
    steps = [
        (sign * (buses + side * count + abs(branch)), side * buses + bus, sign)
        for bus, branch in peeled
        for side in (0, 1)
        for sign in (1, -1)
    ]
    target, row, weight = np.array(steps, np.int64).reshape(-1, 3).T.copy()
    return Part(
        flipped, _cycles(neighbours), steps=Steps(target, np.ones(len(row), np.int64), row, weight.astype(float))
    )


def _peel(neighbours: _Neighbours, instance: Instance) -> list[tuple[int, int]]:
    """Removes leaves until none is left. A bus with a unit goes last, since its flow is the least known."""
    has_unit = set(instance.formulation.grid.generators.bus[instance.islands.gen_live].tolist())
    leaves: deque[int] = deque()

    def consider(bus: int) -> None:
        if len(neighbours[bus]) == 1:
            (leaves.append if bus in has_unit else leaves.appendleft)(bus)

    for bus in range(len(neighbours)):
        consider(bus)
    peeled = []
    while leaves:
        bus = leaves.popleft()
        if neighbours[bus]:
            branch, other = neighbours[bus].popitem()
            del neighbours[other][-branch]
            peeled.append((bus, branch))
            consider(other)
    return peeled


def _cycles(neighbours: _Neighbours) -> Cycles:
    """A basis of cycles, each in both directions. Branches join one by one, and close the shortest they can."""
    joined: _Neighbours = [{} for _ in neighbours]
    walks = []
    for bus in _breadth_first(neighbours):
        for branch, other in neighbours[bus].items():
            if branch in joined[bus]:
                continue
            if other == bus or (joined[bus] and joined[other]):
                walk = [branch, *_path(joined, other, bus)]
                walks += [walk, [-step for step in reversed(walk)]]
            joined[bus][branch] = other
            joined[other][-branch] = bus
    steps = [step for walk in walks for step in walk]
    return Cycles(np.array([len(walk) for walk in walks], np.int64), np.array(steps, np.int64))


def _breadth_first(neighbours: _Neighbours) -> list[int]:
    seen: dict[int, None] = {}
    for root in range(len(neighbours)):
        waiting = deque([root])
        while waiting:
            if (bus := waiting.popleft()) not in seen:
                seen[bus] = None
                waiting.extend(neighbours[bus].values())
    return list(seen)


def _path(neighbours: _Neighbours, start: int, goal: int) -> list[int]:
    paths: dict[int, list[int]] = {start: []}
    waiting = deque([start])
    while goal not in paths:
        bus = waiting.popleft()
        for branch, other in neighbours[bus].items():
            if other not in paths:
                paths[other] = [*paths[bus], branch]
                waiting.append(other)
    return paths[goal]
