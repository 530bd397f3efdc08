"""How old the load readings of a state are."""

from typing import NamedTuple

import numpy as np

from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.quantities import NEVER
from gridverdict.models.numerics.arrays import Floats, Ints


class Freshness(NamedTuple):
    """The oldest reading of any load bus in epoch seconds, and counts of load buses."""

    oldest: float | None
    stale: int
    never_read: int


class LoadBuses:
    """The buses in service that have a load in the case file, or have been given one since."""

    def __init__(self, grid: Grid) -> None:
        own = grid.scenario
        self._in_service = grid.buses.in_service
        self._has_p = self._in_service & (own.p_load != 0)
        self._has_q = self._in_service & (own.q_load != 0)
        self._rows = np.flatnonzero(self._has_p | self._has_q)
        self._others = np.flatnonzero(self._in_service & ~self._has_p & ~self._has_q)
        self._reactive = np.flatnonzero(self._has_q & ~self._has_p)

    def are_among(self, rows: Ints, p: Floats, q: Floats) -> bool:
        """Whether these rows hold every load bus, and would still if their own loads were to change."""
        others = self._has_p | self._has_q | (p != 0) | (q != 0)
        others[rows] = False
        return bool((self._has_p | self._has_q).any()) and not (others & self._in_service).any()

    def freshness(self, p: Floats, q: Floats, p_time: Floats, q_time: Floats, stale_before: float) -> Freshness:
        """A bus is as old as its P, which a reading of Q alone leaves as it was. One with no P is as old as its Q."""
        if len(self._reactive) or np.count_nonzero(p.take(self._others)) or np.count_nonzero(q.take(self._others)):
            active = self._has_p | (p != 0)
            times = np.where(active, p_time, q_time)[self._in_service & (active | self._has_q | (q != 0))]
        else:
            times = p_time.take(self._rows)
        if not len(times):
            return Freshness(None, 0, 0)
        oldest = times.item(times.argmin())
        if oldest >= stale_before and oldest > NEVER:
            return Freshness(oldest, 0, 0)
        read = times[times > NEVER]
        stale = int(np.count_nonzero(read < stale_before))
        return Freshness(read.item(read.argmin()) if len(read) else None, stale, len(times) - len(read))
