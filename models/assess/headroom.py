"""How far all loads can move together. Each end that is reported has a certified point."""

import time
from concurrent.futures import Future

import numpy as np

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import Iterate, instantiate
from gridverdict.models.acopf.objective import MostLoad
from gridverdict.models.certify.feasibility.certifier import Certifier, Refusal
from gridverdict.models.certify.feasibility.solution import Solution
from gridverdict.models.contract.background import Background
from gridverdict.models.contract.verdict import Headroom
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.scenario import Scenario
from gridverdict.models.numerics.arrays import Floats
from gridverdict.models.solvers.tracking.tracker import Tracker, TrackerState

BARRIERS = (1e-4, 1e-6, 1e-8)  # each gives a point nearer the edge, so a late failure loses little
FIRST_BARRIERS = (1e-1, 1e-3)  # the search is local, and either can get farther
STEPS = 150
SECONDS = 120.0
SHORTEST_PAUSE = 1.0
PAUSE_PER_BUS = 0.005  # keeps the search to about a tenth of a core


def find_headroom(grid: Grid, scenario: Scenario, z: Floats, at: str | None) -> Headroom:
    """From a feasible z of any formulation of this grid. The search is local, so more may be possible."""
    formulation = Formulation(grid, growth=True)
    certifier = Certifier(grid)
    instance = instantiate(formulation, scenario)
    tracker = Tracker(formulation, soft=False)
    growth = formulation.control["growth"][0]
    start = np.zeros(len(tracker.z))
    shared = 2 * formulation.buses + formulation.power_count
    start[:shared] = z[:shared]
    for name in formulation.segmented:  # cost plays no part
        instance.constant[formulation.row[f"{name}_segments"]] = -np.inf
        instance.lower[formulation.control[f"{name}_cost"]] = instance.upper[formulation.control[f"{name}_cost"]] = 0
    size = max(1.0, float(abs(scenario.p_load).sum()))

    def reach(direction: int, first: float) -> float:
        tracker.begin(instance, MostLoad(direction * size), TrackerState())
        tracker.adopt(Iterate(start, np.zeros(formulation.row.size), np.zeros(formulation.control.size)), first)
        farthest = 0.0
        level = first
        for mu in BARRIERS:
            if not tracker.follow_path(level, mu, STEPS):
                break
            factor = 1 + float(tracker.controls[growth])
            level = mu / 10
            scaled = scenario.scaled(factor)
            if not isinstance(certifier.refine(scaled, certifier.publish(scaled, tracker.z)), Refusal):
                farthest = max(farthest, direction * (factor - 1))
        return farthest

    load = float(scenario.p_load @ grid.buses.in_service) * grid.base_mva
    up, down = (max(reach(direction, first) for first in FIRST_BARRIERS) * abs(load) for direction in (1, -1))
    return Headroom(at, load, up, down) if load >= 0 else Headroom(at, load, down, up)


class HeadroomWatch:
    """Keeps the figure fresh in the background, so that it delays no verdict."""

    def __init__(self, grid: Grid, background: Background) -> None:
        self._grid = grid
        self._background = background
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
            inputs = (self._grid, found.instance.scenario, found.iterate.z, at)
            self._search = self._background.submit(SECONDS, find_headroom, *inputs)
            self._next = now + self._pause
        return self._latest
