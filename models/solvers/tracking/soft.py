"""Tracks the least slack, and among points with that slack the best.

The objective is the slacks' norm plus a very small share of cost. While the same slacks stay in use, Newton steps at
the final barrier follow the solution. Otherwise the barrier is raised, so that steps are long, and lowered again.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import Instance, Iterate
from gridverdict.models.acopf.objective import LeastViolation, Objective
from gridverdict.models.numerics.arrays import Bools, Floats
from gridverdict.models.solvers.tracking.tracker import Tracker, TrackerState

COST_WEIGHT = 1e-4  # small enough that slack is seldom spent to save cost, and large enough to survive the barrier
HELD_BARRIER = 1e-5
FINAL_BARRIER = 1e-9
RETRY_BARRIER = 1e-2
SHEDDING_BARRIER = 10.0  # in proportion to the weight of shed load
STEPS = 120
FINAL_STEPS = 20
SETTLED_STEPS = 6  # raising the barrier and lowering it again takes 8 or more
SHORTEST_SETTLED_STEP = 0.2  # after a shorter one, the rest of those steps will not be enough
SAME_USE = 10  # a slack that has grown or shrunk by less than this factor is still unused, or still in use
RESCALINGS = 3
SMALLEST_L2_SCALE = 1e-3
L2_NEGLIGIBLE = 2e-3  # as a share of the norm, which such a slack changes by two parts in a million
UNUSED_SLACK = 2e-8  # too small to become an action, so not worth another solve


class Settled(NamedTuple):
    """A solution at the final barrier, with every slack free."""

    variables: Floats
    barrier: float
    slacks: Floats
    negligible: Bools  # the slacks that only the barrier keeps above zero


class SoftState(NamedTuple):
    """What passes from one solve with soft limits to the next. The tracker's point is the last at the held barrier."""

    tracker: TrackerState = TrackerState()
    l2_scale: float = 0.1
    settled: Settled | None = None
    is_held: bool = True  # whether the tracker's point is for the same loads as `settled`


class SoftTracking:
    """Minimises the violation of the soft limits, with an objective to break ties."""

    def __init__(self, formulation: Formulation, objective: Objective) -> None:
        self.tracker = Tracker(formulation, soft=True)
        self._formulation = formulation
        self._tie_break = objective
        self._slack = formulation.control["slack"]

    def follow(
        self, instance: Instance, state: SoftState, restart: Iterate | None = None
    ) -> tuple[Iterate | None, SoftState]:
        """From `restart`, else from the point that `state` holds."""
        tracker = self.tracker
        tracker.begin(instance, LeastViolation(self._tie_break, COST_WEIGHT, state.l2_scale), state.tracker)
        if restart is not None:
            self._adopt(restart)
        elif last := state.settled:
            if settled := self._follow_settled(last):
                found = self._without_negligible(instance, settled)
                if self._l2_scale(found, state.l2_scale) == state.l2_scale:
                    return found, SoftState(tracker.end(), state.l2_scale, settled, is_held=False)
            assert state.tracker.variables is not None
            tracker.restore(state.tracker.variables if state.is_held else last.variables)
            if not state.is_held:
                tracker.centre(HELD_BARRIER * self._price_level())
        return self._from_held_barrier(instance, state)

    def _follow_settled(self, last: Settled) -> Settled | None:
        """None if a slack has come into use or gone out of it, or if the steps do not converge."""
        tracker = self.tracker
        tracker.restore(last.variables)
        if not tracker.take_full_steps(last.barrier, steps=SETTLED_STEPS, shortest=SHORTEST_SETTLED_STEP):
            return None
        slacks = tracker.controls[self._slack]
        changed = np.where(
            last.negligible, slacks > SAME_USE * last.slacks + UNUSED_SLACK, SAME_USE * slacks < last.slacks
        )
        return None if changed.any() else Settled(tracker.save(), last.barrier, last.slacks, last.negligible)

    def _from_held_barrier(self, instance: Instance, state: SoftState) -> tuple[Iterate | None, SoftState]:
        tracker = self.tracker
        held = state.tracker.variables
        scale = state.l2_scale
        found = settled = None
        for _ in range(RESCALINGS):
            mu = HELD_BARRIER * self._price_level()
            if not self._converge(instance, mu):
                found = settled = None
                break
            held = tracker.save()
            found, settled = self._lower_barrier(instance, mu)
            if found is None or (better := self._l2_scale(found, scale)) == scale:
                break
            scale = better
            tracker.minimise(LeastViolation(self._tie_break, COST_WEIGHT, scale))
            tracker.centre(HELD_BARRIER)
        return found, SoftState(tracker.end()._replace(variables=held), scale, settled)

    def _adopt(self, start: Iterate) -> None:
        scale = COST_WEIGHT / max(start.cost_weight, COST_WEIGHT)
        if start.cost_weight == 1:  # a point with no slack, so each slack rests on zero with its full weight
            bounds = start.bound_multipliers.copy()
            bounds[self._slack] = -self.tracker.polynomials[self._slack, 1] / scale
            start = replace(start, bound_multipliers=bounds)
        self.tracker.adopt(start, HELD_BARRIER, scale)

    def _converge(self, instance: Instance, mu: float) -> bool:
        """Full steps, else path following, else path following from a point that sheds what it cannot serve."""
        tracker = self.tracker
        retry_barrier = RETRY_BARRIER * self._price_level()
        before = tracker.save()
        if tracker.take_full_steps(mu):
            return True
        tracker.restore(before)
        tracker.centre(retry_barrier)
        if tracker.follow_path(retry_barrier, mu, STEPS):
            return True
        tracker.restore(before)
        self._shed_what_is_unserved(instance)
        tracker.centre(SHEDDING_BARRIER)
        return tracker.follow_path(SHEDDING_BARRIER, mu, STEPS)

    def _shed_what_is_unserved(self, instance: Instance) -> None:
        """This starts near balance, where steps that must first remove a large imbalance can jam."""
        tracker = self.tracker
        slacks = self._formulation.slacks
        shed = self._slack[slacks.shed]
        buses = slacks.element["p_load"]
        unserved = instance.values(tracker.z)[buses] * np.sign(instance.scenario.p_load[buses])
        cap = instance.upper[shed]
        tracker.controls[shed] = np.clip(tracker.controls[shed] + unserved, 0.01 * cap, 0.99 * cap)
        tracker.state.t[:] = 0

    def _lower_barrier(self, instance: Instance, held_at: float) -> tuple[Iterate | None, Settled | None]:
        """A slack that shrinks with the barrier is negligible."""
        tracker = self.tracker
        mu = FINAL_BARRIER * self._price_level()
        if not tracker.follow_path(max(held_at / 10, 10 * mu), 10 * mu, STEPS):
            return None, None
        before = tracker.controls[self._slack]
        found = tracker.point(10 * mu, COST_WEIGHT)
        if not tracker.follow_path(mu, mu, FINAL_STEPS):
            return found, None
        after = tracker.controls[self._slack]
        negligible = after < 0.5 * before
        if self._formulation.norm == "l2":
            slacks = self._formulation.slacks
            size = self._formulation.slack_norm_in(tracker.z)
            negligible[slacks.limits] |= (after * slacks.weight)[slacks.limits] < L2_NEGLIGIBLE * size
        settled = Settled(tracker.save(), mu, after, negligible)
        return self._without_negligible(instance, settled), settled

    def _without_negligible(self, instance: Instance, settled: Settled) -> Iterate:
        """Those slacks are fixed at zero, and the rest settle again."""
        tracker = self.tracker
        _, mu, _, negligible = settled
        found = tracker.point(mu, COST_WEIGHT)
        if not (tracker.controls[self._slack[negligible]] > UNUSED_SLACK).any():
            return found
        upper = instance.upper.copy()
        upper[self._slack[negligible]] = tracker.controls[self._slack[negligible]] = 0
        tracker.system.bound(instance.live, instance.lower, upper)
        try:
            clean = tracker.follow_path(mu, mu, FINAL_STEPS)
        finally:
            tracker.system.bound(instance.live, instance.lower, instance.upper)
        return tracker.point(mu, COST_WEIGHT) if clean else found

    def _price_level(self) -> float:
        """Shedding raises prices a thousandfold, and the barrier must follow for the system to stay solvable."""
        return max(1.0, float(abs(self.tracker.state.w[: 2 * self._formulation.buses]).max()) / 10)

    def _l2_scale(self, found: Iterate, scale: float) -> float:
        """The scale as it is, unless it is far from the size of the slacks."""
        if self._formulation.norm != "l2":
            return scale
        size = max(self._formulation.slack_norm_in(found.z), SMALLEST_L2_SCALE)
        return scale if 1 / 3 < size / scale < 3 else size
