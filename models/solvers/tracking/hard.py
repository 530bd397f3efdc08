"""Tracks the best point that meets every limit."""

from typing import NamedTuple

from gridverdict.models.acopf.flat_start import flat_iterate
from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import Instance, Iterate
from gridverdict.models.acopf.objective import Objective
from gridverdict.models.solvers.tracking.iteration import FULL_STEP, FULL_STEP_FOR_MOVES, FULL_STEP_FOR_PRICES
from gridverdict.models.solvers.tracking.tracker import HIGHEST_BARRIER, Tracker, TrackerState

# The barrier's duality gap, as a share of cost. A smaller one gives truer shadow prices, and takes more steps where
# many limits change sides at each event, as they do on a large grid.
GAP_PER_BUS = 2e-8
GAPS = (5e-7, 2e-5)
SMALLEST_BARRIER = 1e-9  # below this, rounding spoils the Newton system
LARGEST_BARRIER = 1e-4
# For a redispatch it is so small that what need not move stays in place. Rounding sets a floor on a large grid.
MOVES_BARRIER_PER_BUS = 2e-10
MOVES_BARRIERS = (5e-9, 1e-7)
RETRY_BARRIER = 3e-3  # high enough to let limits change sides, and low enough to keep what the start knows
STEPS = 40
FLAT_STEPS = 300
NO_PROGRESS = 0.9  # the share of a flat start's imbalance that is left
WIDE_START = 1.0  # the barrier, and the least distance from each limit, as in MATPOWER's solver


class HardState(NamedTuple):
    """What passes from one solve within the hard limits to the next."""

    tracker: TrackerState = TrackerState()
    barrier: float = 1e-6

    def is_close(self, iterate: Iterate) -> bool:
        """Whether the barrier that gave this point was small enough."""
        return iterate.barrier <= 1.25 * self.barrier


class HardTracking:
    """Minimises an objective with every limit hard."""

    def __init__(self, formulation: Formulation, objective: Objective) -> None:
        self.tracker = Tracker(formulation, soft=False)
        self._objective = objective
        self._gap = min(max(GAP_PER_BUS * formulation.buses, GAPS[0]), GAPS[1])
        self._priced = bool(objective.polynomials(formulation).any())
        self._rule = FULL_STEP_FOR_MOVES if formulation.moves else FULL_STEP_FOR_PRICES if self._priced else FULL_STEP

    def for_cost(self, state: HardState, cost: float) -> HardState:
        """The barrier is kept in proportion to cost, which bounds what it adds."""
        if self.tracker.formulation.moves:
            barrier = MOVES_BARRIER_PER_BUS * self.tracker.formulation.buses
            return HardState(state.tracker, min(max(barrier, MOVES_BARRIERS[0]), MOVES_BARRIERS[1]))
        size = abs(cost) / self.tracker.formulation.cost_scale
        barrier = self._gap * size / max(state.tracker.working_set, 1) if self._priced else LARGEST_BARRIER
        return HardState(state.tracker, min(max(barrier, SMALLEST_BARRIER), LARGEST_BARRIER))

    def follow(
        self, instance: Instance, state: HardState, restart: Iterate | None = None
    ) -> tuple[Iterate | None, HardState]:
        """From `restart`, else from the point that `state` holds."""
        tracker = self.tracker
        mu = state.barrier
        tracker.begin(instance, self._objective, state.tracker)
        before = state.tracker.variables
        if restart is not None:
            tracker.adopt(restart, mu, 1 / restart.cost_weight if restart.cost_weight else 0.0)
            before = tracker.save()
        assert before is not None, "there is no point to follow"
        found = tracker.take_full_steps(mu, rule=self._rule)
        if not found:
            tracker.restore(before)
            tracker.centre(RETRY_BARRIER)
            found = tracker.follow_path(RETRY_BARRIER, mu, STEPS)
        return tracker.point(mu) if found else None, HardState(tracker.end(), mu)

    def from_flat(self, instance: Instance, state: HardState) -> tuple[Iterate | None, HardState]:
        """Where the steps jam before they get anywhere, it starts again further from the limits."""
        tracker = self.tracker
        mu = state.barrier
        flat = flat_iterate(instance)
        tracker.begin(instance, self._objective, state.tracker)
        tracker.adopt(flat, HIGHEST_BARRIER)
        imbalance = tracker.imbalance
        found = tracker.follow_path(HIGHEST_BARRIER, mu, FLAT_STEPS)
        if not found and tracker.imbalance > NO_PROGRESS * imbalance:
            tracker.adopt(flat, WIDE_START)
            tracker.widen(WIDE_START, WIDE_START)
            found = tracker.follow_path(WIDE_START, mu, FLAT_STEPS)
        return tracker.point(mu) if found else None, HardState(tracker.end(), mu)
