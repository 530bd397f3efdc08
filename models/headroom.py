"""How far all loads can move together. Each end that is reported has a certified point."""

import time
from concurrent.futures import Future

import numpy as np

from gridverdict.models.acopf.program import Iterate, pose
from gridverdict.models.acopf.statement import Statement
from gridverdict.models.arrays import Floats
from gridverdict.models.background import Background
from gridverdict.models.certify.certifier import Certifier
from gridverdict.models.certify.point import power_count
from gridverdict.models.grid.network import Conditions, Grid
from gridverdict.models.solution import Solution
from gridverdict.models.tracking.tracker import Tracker
from gridverdict.models.verdict import Headroom

BARRIERS = (1e-4, 1e-6, 1e-8)  # each gives a point nearer the edge, so a late failure loses little
SECONDS = 120.0
SHORTEST_PAUSE = 1.0
PAUSE_PER_BUS = 0.005  # keeps the search to about a tenth of a core


def find_headroom(grid: Grid, conditions: Conditions, z: Floats, at: str | None) -> Headroom:
    """From a feasible z of any statement of this grid. The search is local, so more may be possible."""
    statement, certifier = Statement(grid, growth=True), Certifier(grid)
    program, tracker = pose(statement, conditions), Tracker(statement, relaxed=False)
    growth = statement.control["growth"][0]
    start = np.zeros(len(tracker.z))
    shared = 2 * statement.buses + power_count(statement)
    start[:shared] = z[:shared]
    for name in statement.segmented:  # cost plays no part
        program.constant[statement.row[f"{name}_segments"]] = -np.inf
        program.lower[statement.control[f"{name}_cost"]] = program.upper[statement.control[f"{name}_cost"]] = 0
    tracker.pose(program)
    certifier.take(conditions)

    def reach(direction: int, first: float) -> float:
        tracker.objective[:] = 0
        tracker.objective[growth, 1] = -direction * max(1.0, float(abs(conditions.p_load).sum()))
        tracker.adopt(Iterate(start, np.zeros(statement.row.size), np.zeros(statement.control.size)), first)
        farthest, level = 0.0, first
        for mu in BARRIERS:
            if not tracker.walk(level, mu, 150):
                break
            factor, level = 1 + float(tracker.controls[growth]), mu / 10
            scaled = Conditions(conditions.p_load * factor, conditions.q_load * factor, conditions.limits)
            if not isinstance(certifier.refine(scaled, certifier.publish(tracker.z)), str):
                farthest = max(farthest, direction * (factor - 1))
        return farthest

    load = float(conditions.p_load @ grid.buses.in_service) * grid.base_mva
    up, down = (max(reach(direction, first) for first in (1e-1, 1e-3)) * abs(load) for direction in (1, -1))
    return Headroom(at, load, up, down) if load >= 0 else Headroom(at, load, down, up)


class HeadroomWatch:
    """Keeps the figure fresh in the background, so that it delays no verdict."""

    def __init__(self, grid: Grid, background: Background) -> None:
        self._grid, self._background = grid, background
        self._pause = max(SHORTEST_PAUSE, PAUSE_PER_BUS * len(grid.buses.number))
        self._search: Future[Headroom] | None = None
        self._latest: Headroom | None = None
        self._next = 0.0

    def latest(self, found: Solution, at: str | None) -> Headroom | None:
        now = time.monotonic()
        if self._search is not None and self._search.done():
            if not self._search.cancelled() and self._search.exception() is None:
                self._latest = self._search.result()
            self._search = None
        if self._search is None and now >= self._next:
            inputs = (self._grid, found.program.conditions, found.iterate.z, at)
            self._search, self._next = self._background.submit(SECONDS, find_headroom, *inputs), now + self._pause
        return self._latest
