"""Tracks the least slack, and among points with that slack the cheapest.

The objective is the slacks' norm plus a very small share of cost. The barrier is held high between events, where
steps are long, and lowered on a copy for each answer.
"""

from dataclasses import replace

import numpy as np

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import Instance, Iterate
from gridverdict.models.numerics.arrays import Floats
from gridverdict.models.solvers.tracking.tracker import Tracker

COST_WEIGHT = 1e-4
HELD_BARRIER = 1e-5
FINAL_BARRIER = 1e-9
RETRY_BARRIER = 1e-2
SHEDDING_BARRIER = 10.0
STEPS = 120
L2_DUST = 2e-3  # as a share of the norm, which such a slack changes by two parts in a million


class SoftTracking:
    def __init__(self, formulation: Formulation) -> None:
        self.tracker = tracker = Tracker(formulation, soft=True)
        self._slack = formulation.control["slack"]
        slacks = formulation.slacks
        tracker.objective *= COST_WEIGHT
        summed = slice(None) if formulation.norm == "l1" else slacks.shed
        tracker.objective[self._slack[summed], 1] = slacks.weight[summed]
        tracker.objective[formulation.control["largest"], 1] = 1
        self._l2_scale = 1.0
        self._held: Floats | None = None
        self._rescale(0.1)

    def follow(self, instance: Instance, start: Iterate | None = None) -> Iterate | None:
        """From `start`, else from where the last call left off."""
        tracker = self.tracker
        tracker.instantiate(instance)
        if start is not None:
            self._adopt(start)
        elif self._held is not None:
            tracker.restore(self._held)
        for _ in range(3):
            found = self._hold(instance) and self._lower(instance)
            if not found or not self._rescale(self.tracker.formulation.eased_in(found.z)):
                return found or None
            tracker.centre(HELD_BARRIER)
        return found or None

    def _adopt(self, start: Iterate) -> None:
        scale = COST_WEIGHT / max(start.cost_weight, COST_WEIGHT)
        if start.cost_weight == 1:  # a point with no slack, so each slack rests on zero with its full weight
            bounds = start.bound_multipliers.copy()
            bounds[self._slack] = -self.tracker.objective[self._slack, 1] / scale
            start = replace(start, bound_multipliers=bounds)
        self.tracker.adopt(start, HELD_BARRIER, scale)

    def _hold(self, instance: Instance) -> bool:
        tracker = self.tracker
        dearness = self._dearness()
        saved = tracker.save()
        mu = HELD_BARRIER * dearness
        found = tracker.leap(mu)
        for level, shed_first in ((RETRY_BARRIER * dearness, False), (SHEDDING_BARRIER, True)):
            if not found:
                tracker.restore(saved)
                if shed_first:
                    self._shed_what_is_unserved(instance)
                tracker.centre(level)
                found = tracker.walk(level, mu, STEPS)
        if found:
            self._held = tracker.save()
            self._held_at = mu
        return found

    def _shed_what_is_unserved(self, instance: Instance) -> None:
        """This starts near balance, where steps that must first remove a large imbalance can jam."""
        tracker = self.tracker
        slacks = self.tracker.formulation.slacks
        shed = self._slack[slacks.shed]
        buses = slacks.element["p_load"]
        unserved = instance.values(tracker.z)[buses] * np.sign(instance.scenario.p_load[buses])
        cap = instance.upper[shed]
        tracker.controls[shed] = np.clip(tracker.controls[shed] + unserved, 0.01 * cap, 0.99 * cap)
        tracker.state.t[:] = 0

    def _lower(self, instance: Instance) -> Iterate | None:
        """A slack that shrinks with the barrier is dust. Those are fixed at zero, and the rest settle again."""
        tracker = self.tracker
        mu = FINAL_BARRIER * self._dearness()
        if not tracker.walk(max(self._held_at / 10, 10 * mu), 10 * mu, STEPS):
            return None
        before = tracker.controls[self._slack]
        found = tracker.iterate(10 * mu, COST_WEIGHT)
        if not tracker.walk(mu, mu, 20):
            return found
        after = tracker.controls[self._slack]
        found = tracker.iterate(mu, COST_WEIGHT)
        dust = after < 0.5 * before
        if tracker.formulation.norm == "l2":
            slacks = tracker.formulation.slacks
            size = tracker.formulation.eased_in(found.z)
            dust[slacks.eased] |= (after * slacks.weight)[slacks.eased] < L2_DUST * size
        if not (after[dust] > 2e-8).any():
            return found
        upper = instance.upper.copy()
        upper[self._slack[dust]] = tracker.controls[self._slack[dust]] = 0
        tracker.system.bound(instance.live, instance.lower, upper)
        clean = tracker.walk(mu, mu, 20)
        tracker.system.bound(instance.live, instance.lower, instance.upper)
        return tracker.iterate(mu, COST_WEIGHT) if clean else found

    def _dearness(self) -> float:
        """Shedding raises prices a thousandfold, and the barrier must follow for the system to stay solvable."""
        return max(1.0, float(abs(self.tracker.state.w[: 2 * self.tracker.formulation.buses]).max()) / 10)

    def _rescale(self, size: float) -> bool:
        """In l2 the objective is ‖s‖²/2τ, which has the norm's gradient at τ = ‖s‖. Returns whether τ was far off."""
        formulation = self.tracker.formulation
        size = max(size, 1e-3)
        if formulation.norm != "l2" or 1 / 3 < size / self._l2_scale < 3:
            return False
        eased = formulation.slacks.eased
        self._l2_scale = size
        self.tracker.objective[self._slack[eased], 2] = np.square(formulation.slacks.weight[eased]) / (2 * size)
        return True
