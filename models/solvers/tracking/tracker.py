"""Follows the solution of the barrier conditions as loads and limits move."""

from typing import NamedTuple

import numpy as np

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import Instance, Iterate
from gridverdict.models.acopf.objective import Objective
from gridverdict.models.numerics.arrays import Floats
from gridverdict.models.numerics.jit import indices, monomorphic
from gridverdict.models.solvers.tracking import newton
from gridverdict.models.solvers.tracking.iteration import (
    CONVERGED,
    FULL_STEP,
    GO_ON,
    PATH_STEP,
    Work,
    iterate,
)
from gridverdict.models.solvers.tracking.system import System

FULL_STEPS = 10  # by then, path following is the quicker way
HIGHEST_BARRIER = 0.1
JAMMED_STEP = 0.01  # path following gives up after MOST_JAMMED steps in a row that are shorter than this
MOST_JAMMED = 12

_evaluate = monomorphic(newton.evaluate)


class TrackerState(NamedTuple):
    """Where a tracker stands between two solves."""

    variables: Floats | None = None  # primal and dual, in the tracker's own layout
    correction: float = 0.0  # the inertia correction that was last needed
    screened_for: object = None  # the limits for which the working set was chosen
    working_set: int = 1  # how many limits it holds


class Tracker:
    """An interior-point method that is built to be warm-started. Nothing that it returns is trusted.

    Its buffers are working memory only: `begin` and `end` take and give all that passes between solves.
    """

    def __init__(self, formulation: Formulation, *, soft: bool) -> None:
        self.formulation = formulation
        self.system = System(formulation, soft=soft)
        self._equalities = 2 * formulation.buses
        size = self._equalities + formulation.control.size + 1
        count = self.system.count
        self._variables = np.ones(size + 3 * count)
        self.state = newton.State(*np.split(self._variables, [size, size + count, size + 2 * count]))
        self.z = self.state.z[:-1]
        self.controls = self.state.z[self._equalities : -1]
        unknowns = len(self.system.slots.free)
        self._work = Work(np.zeros((0, 3)), indices([]), *np.zeros((2, unknowns)), *np.zeros((2, count)))
        self._upper: Floats | None = None
        self._objective: Objective | None = None

    def begin(self, instance: Instance, objective: Objective, state: TrackerState) -> None:
        if instance.upper is not self._upper:  # instances that differ only in loads and dispatch share it
            self.system.load(instance)
            self._upper = instance.upper
            self._work = self._work._replace(references=indices(instance.islands.reference))
            self._fixed = np.flatnonzero(instance.lower == instance.upper)
            self._fixed_at = instance.lower[self._fixed]
        elif self.formulation.moves:
            self.system.load_dispatch(instance)
        np.add(instance.load, self.system.fixed_load, out=self.system.rows.constant[: self._equalities])
        self._limits = object() if instance.soft else instance.scenario.limits  # caps change all the time
        self.minimise(objective)
        _, self._correction, self._screened_for, self._working_set = state
        if state.variables is not None:
            self.restore(state.variables)

    def end(self) -> TrackerState:
        return TrackerState(self.save(), self._correction, self._screened_for, self._working_set)

    def minimise(self, objective: Objective) -> None:
        if objective is not self._objective and objective != self._objective:
            self._objective = objective
            self.polynomials = np.array(objective.polynomials(self.formulation), float, order="C")
            self._work = self._work._replace(polynomials=self.polynomials)

    @property
    def imbalance(self) -> float:
        return float(abs(self.state.h[: self._equalities]).max())

    def save(self) -> Floats:
        return self._variables.copy()

    def restore(self, saved: Floats) -> None:
        self._variables[:] = saved
        self.controls[self._fixed] = self._fixed_at

    def adopt(self, iterate: Iterate, mu: float, scale: float = 1.0) -> None:
        """Start from any primal and dual point, with its multipliers times `scale`."""
        system = self.system
        _, w, t, _ = self.state
        self.z[:] = iterate.z
        self.controls[self._fixed] = self._fixed_at
        bounds = iterate.bound_multipliers[system.bounded]
        thermal = iterate.multipliers[self.formulation.row["flow_p"]]
        w[:] = scale * np.concatenate((iterate.multipliers[: system.linear], -bounds, bounds, thermal))
        w[self._equalities :] = np.maximum(w[self._equalities :], 1e-30)
        t[:] = 1e-30
        self.centre(mu)

    def centre(self, mu: float) -> None:
        """Move each limit's t and w to t·w = μ, keeping their difference, which tells whether it binds."""
        _evaluate(self.system.rows, self.state, mu, True, True)
        newton.centre(self.state, self._equalities, mu)

    def widen(self, margin: float, mu: float) -> None:
        """Treat every limit as at least this far off, so that the first steps from a poor start are not cut short."""
        _, w, t, h = (part[self._equalities :] for part in self.state)
        working = w > 0
        t[working] = np.maximum(np.maximum(t, abs(h))[working], margin)
        w[working] = mu / t[working]

    def point(self, mu: float, cost_weight: float = 1.0) -> Iterate:
        system = self.system
        w = self.state.w
        multipliers = np.zeros(self.formulation.row.size)
        bounds = np.zeros(len(self.controls))
        linear = system.linear
        thermal = self.formulation.linear.stop
        multipliers[:linear] = w[:linear]
        multipliers[thermal : thermal + system.count - system.plain] = w[system.plain :]
        if count := len(system.bounded):
            bounds[system.bounded] = w[linear + count : system.plain] - w[linear : linear + count]
        return Iterate(self.z.copy(), multipliers, bounds, 0.0, mu, cost_weight)

    def take_full_steps(
        self, mu: float, *, rule: int = FULL_STEP, steps: int = FULL_STEPS, shortest: float = 0
    ) -> bool:
        """Newton steps that hold back only the limits they would cross, so that many can change sides at once.

        The `rule` says when they have converged. They are given up at one that is cut to less than `shortest`.
        """
        limits_moved = self._limits is not self._screened_for
        self._screened_for = self._limits
        for step in range(steps):
            outcome, primal, _ = self._iterate(rule, mu, True, step == 0, step == 0 and limits_moved)
            if outcome != GO_ON or primal < shortest:
                return outcome == CONVERGED
        return False

    def follow_path(self, level: float, mu: float, steps: int) -> bool:
        """Steps that stay inside the limits, with the barrier falling from `level` to μ and rising when they jam."""
        jammed = 0
        highest = max(HIGHEST_BARRIER, 10 * level)
        for step in range(steps):
            outcome, primal, dual = self._iterate(PATH_STEP, level, level == mu, False, step == 0)
            jammed = jammed + 1 if primal < JAMMED_STEP else 0
            if outcome != GO_ON or jammed > MOST_JAMMED:
                return outcome == CONVERGED
            level = _next_barrier(level, primal, dual, mu, highest)
        return False

    def _iterate(self, rule: int, mu: float, may_stop: bool, screen: bool, every: bool) -> tuple[int, float, float]:
        system = self.system
        problem = (system.rows, system.slots, system.matrix.blocks, self.state, self._work)
        outcome, primal, dual, self._correction, self._working_set = iterate(
            *problem, rule, mu, may_stop, screen, every, self._correction
        )
        return outcome, primal, dual


def _next_barrier(level: float, primal: float, dual: float, lowest: float, highest: float) -> float:
    """Long steps show that the path is easy to follow here, and very short ones that the barrier fell too soon."""
    if min(primal, dual) > 0.5:
        return max(lowest, level * (0.1 if primal == 1 else 0.3))
    return min(level * 3, highest) if primal < 0.05 else level
