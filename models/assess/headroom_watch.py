"""When a stream's headroom is worked out again. A figure is shown only while the limits are those it was found for."""

import time
from concurrent.futures import Future
from functools import cached_property

from gridverdict.models.assess.headroom import HeadroomSearch, find_headroom
from gridverdict.models.certify.feasibility.point import Point
from gridverdict.models.contract.background import Background
from gridverdict.models.contract.verdict import Headroom
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.scenario import Limits, Scenario

SECONDS = 120.0  # for one search in the background
SHORTEST_PAUSE = 1.0
PAUSE_PER_BUS = 0.005  # keeps the search to about a tenth of a core

# A replay counts events in place of seconds, so that every run gives the same figures.
INLINE_BUSES = 300
EVENTS_PER_SEARCH = 30_000  # a search takes as long as several hundred events
FREE_SEARCHES = 2000  # divided by the number of buses: a few seconds' worth
NEW_LOAD = 0.1  # a change of the total load by this share is worth a search
DELAY_EVENTS = 1000  # a larger grid's search runs beside this many events, and is then waited for


class LiveHeadroom:
    """Keeps the figure fresh in the background, so that it delays no verdict."""

    def __init__(self, grid: Grid, background: Background) -> None:
        self._grid = grid
        self._background = background
        self._search: tuple[Future[Headroom], Limits] | None = None
        self._latest: tuple[Headroom, Limits] | None = None
        self._next = 0.0

    def latest(self, scenario: Scenario, point: Point, at: str | None) -> Headroom | None:
        if self._search and self._is_ready(self._search[0]):
            future, limits = self._search
            self._search = None
            if not future.cancelled() and future.exception() is None:
                self._latest = future.result(), limits
        if self._search is None and self._is_due():
            future = self._background.submit(SECONDS, find_headroom, self._grid, scenario, point, at)
            self._search = future, scenario.limits
        return self._latest[0] if self._latest and self._latest[1] is scenario.limits else None

    def _is_ready(self, search: Future[Headroom]) -> bool:
        return search.done()

    def _is_due(self) -> bool:
        now = time.monotonic()
        if now < self._next:
            return False
        self._next = now + max(SHORTEST_PAUSE, PAUSE_PER_BUS * len(self._grid.buses.number))
        return True


class DelayedHeadroom(LiveHeadroom):
    """For the replay of a large grid: each search is collected a fixed number of feasible events after it began."""

    _waited = 0

    def _is_ready(self, search: Future[Headroom]) -> bool:
        self._waited = (self._waited + 1) % DELAY_EVENTS
        return self._waited == 0

    def _is_due(self) -> bool:
        return True


class InlineHeadroom:
    """For the replay of a small grid: searches at once when the limits or the load have changed, within a budget."""

    def __init__(self, grid: Grid, *, ramps: bool) -> None:
        self._grid = grid
        self._ramps = ramps
        self._budget = self._most = EVENTS_PER_SEARCH * (FREE_SEARCHES // len(grid.buses.number))
        self._latest: tuple[Headroom, Scenario, float] | None = None

    @cached_property
    def _search(self) -> HeadroomSearch:
        return HeadroomSearch(self._grid, ramps=self._ramps)

    def latest(self, scenario: Scenario, point: Point, at: str | None) -> Headroom | None:
        self._budget += 1
        load = float(scenario.p_load.sum())
        if self._latest and self._latest[1].limits is not scenario.limits:
            self._latest = None
        # Half of the budget is kept for changes of limits, after which there is no figure at all.
        moved = self._latest and abs(load - self._latest[2]) > NEW_LOAD * abs(self._latest[2])
        needed = EVENTS_PER_SEARCH if self._latest is None else self._most // 2 if moved else self._most
        if self._budget >= needed:
            self._budget -= EVENTS_PER_SEARCH
            self._latest = self._search(scenario, point, at), scenario, load
        return self._latest[0] if self._latest else None


def watch_headroom(grid: Grid, background: Background, *, live: bool, ramps: bool) -> LiveHeadroom | InlineHeadroom:
    if live:
        return LiveHeadroom(grid, background)
    if len(grid.buses.number) > INLINE_BUSES:
        return DelayedHeadroom(grid, background)
    return InlineHeadroom(grid, ramps=ramps)
