"""Tracks the cheapest point that meets every limit."""

from gridverdict.models.acopf.flat_start import flat_iterate
from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import Instance, Iterate
from gridverdict.models.solvers.tracking.tracker import HIGHEST_BARRIER, Tracker

GAP = 4e-4  # the barrier's duality gap, as a share of cost; the true excess is several times less
RETRY_BARRIER = 3e-3
STEPS = 40
FLAT_STEPS = 150


class HardTracking:
    def __init__(self, formulation: Formulation) -> None:
        self.tracker = Tracker(formulation, soft=False)
        self._mu = 1e-6
        self._priced = bool(formulation.cost.any())

    def set_cost(self, cost: float) -> None:
        """The barrier is kept in proportion to cost, which bounds what it adds."""
        size = abs(cost) / self.tracker.formulation.cost_scale
        self._mu = min(max(GAP * size / max(self.tracker.awake, 1), 1e-9), 1e-4) if self._priced else 1e-4

    def is_close(self, iterate: Iterate) -> bool:
        """Whether the barrier that gave this point was small enough for the cost last set."""
        return iterate.barrier <= 1.25 * self._mu

    def follow(self, instance: Instance, start: Iterate | None = None) -> Iterate | None:
        """From `start`, else from the last point that this returned."""
        tracker = self.tracker
        mu = self._mu
        tracker.instantiate(instance)
        if start is not None:
            tracker.adopt(start, mu, 1 / start.cost_weight if start.cost_weight else 0.0)
        saved = tracker.save()
        if not tracker.leap(mu):
            tracker.restore(saved)
            tracker.centre(RETRY_BARRIER)
            if not tracker.walk(RETRY_BARRIER, mu, STEPS):
                return None
        return tracker.iterate(mu)

    def from_flat(self, instance: Instance) -> Iterate | None:
        tracker = self.tracker
        tracker.instantiate(instance)
        tracker.adopt(flat_iterate(instance), HIGHEST_BARRIER)
        return tracker.iterate(self._mu) if tracker.walk(HIGHEST_BARRIER, self._mu, FLAT_STEPS) else None
