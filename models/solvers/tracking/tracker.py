"""Follows the solution of the barrier conditions as loads and limits move."""

from typing import NamedTuple

import numpy as np

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import Instance, Iterate
from gridverdict.models.acopf.objective import Objective
from gridverdict.models.numerics import blocks
from gridverdict.models.numerics.arrays import Floats
from gridverdict.models.numerics.jit import indices, monomorphic
from gridverdict.models.solvers.tracking import newton
from gridverdict.models.solvers.tracking.system import System

FULL_STEPS = 10  # by then, path following is the quicker way
TRUSTED_MOVE = 0.5  # of any control, per unit, in a step that ignores the limits it crosses
TRUSTED_VOLTAGE_MOVE = 0.02
LONGEST_VOLTAGE_MOVE = 0.2  # in path following; the linearisation says little beyond it
TO_BOUNDARY = 0.99  # the share of the way to the nearest limit that a step may go
HIGHEST_BARRIER = 0.1
DIVERGED_PRICE = 1e8  # shows that the limits cannot be met from here
DIVERGED_IMBALANCE = 1e3
JAMMED_STEP = 0.01  # path following gives up after MOST_JAMMED steps in a row that are shorter than this
MOST_JAMMED = 12
RESTORABLE = 1e-2  # the largest residual that steps with the last factorisation are asked to remove
# A step may change the prices by this share and still be the last: little if limits changed sides in it, and else as
# much as leaves its square, which is about the error that remains, negligible.
SETTLED_PRICES = 2e-3
NEWTON_PRICES = 0.02
LARGE_CORRECTION = 1e-2  # with more inertia correction than this, the point is near a saddle and not a minimum

_evaluate = monomorphic(newton.evaluate)
_linearise = monomorphic(newton.linearise)
_right_side = monomorphic(newton.right_side)
_step_lengths = monomorphic(newton.step_lengths)
_advance = monomorphic(newton.advance)
_restore = monomorphic(newton.restore)
_factorise = monomorphic(blocks.factorise)
_solve = monomorphic(blocks.solve)


class TrackerState(NamedTuple):
    """Where a tracker stands between two solves."""

    variables: Floats | None = None  # primal and dual, in the tracker's own layout
    correction: float = 0.0  # the inertia correction that was last needed
    screened_for: object = None  # the limits for which the working set was chosen
    working_set: int = 1  # how many limits it holds


class Direction(NamedTuple):
    """How far a Newton step may go before it meets a limit, and how large it is."""

    primal: float
    dual: float
    move: float
    voltage_move: float
    price_move: float
    corrected: bool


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
        self._gradient, self._step = np.zeros((2, len(self.system.slots.free)))
        self._dt, self._dw = np.zeros((2, count))
        self._upper: Floats | None = None
        self._objective: Objective | None = None

    def begin(self, instance: Instance, objective: Objective, state: TrackerState) -> None:
        if instance.upper is not self._upper:  # instances that differ only in loads and dispatch share it
            self.system.load(instance)
            self._upper = instance.upper
            self._references = indices(instance.islands.reference)
            self._fixed = np.flatnonzero(instance.lower == instance.upper)
            self._fixed_at = instance.lower[self._fixed]
        elif self.formulation.moves:
            self.system.load_dispatch(instance)
        np.add(instance.load, self.system.fixed_load, out=self.system.rows.constant[: self._equalities])
        self._limits = instance.scenario if instance.soft else instance.scenario.limits  # caps follow the loads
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

    def iterate(self, mu: float, cost_weight: float = 1.0) -> Iterate:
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

    def take_full_steps(self, mu: float, *, for_prices: bool = False) -> bool:
        """Newton steps that hold back only the limits they would cross, so that many can change sides at once.

        With `for_prices`, they go on until the multipliers have converged too.
        """
        _evaluate(self.system.rows, self.state, mu, True, self._limits is not self._screened_for)
        self._screened_for = self._limits
        for _ in range(FULL_STEPS):
            step = self.direction(mu)
            trusted = min(TRUSTED_MOVE / step.move, TRUSTED_VOLTAGE_MOVE / step.voltage_move)
            primal = min(1.0, max(TO_BOUNDARY * step.primal, trusted))
            dual = min(1.0, max(TO_BOUNDARY * step.dual, primal))
            held_back, imbalance, excess, centred = self._advance(primal, dual, mu, keep=1e-2)
            if not imbalance < DIVERGED_IMBALANCE or primal < JAMMED_STEP / 10:
                return False
            settled = primal == 1 and centred and (not held_back or excess < 1e-6) and not step.corrected
            if for_prices and step.price_move > (SETTLED_PRICES if held_back or dual < 1 else NEWTON_PRICES):
                continue
            if settled and self._restore_feasibility(max(imbalance, excess), mu):
                return True
        return False

    def follow_path(self, level: float, mu: float, steps: int) -> bool:
        """Steps that stay inside the limits, with the barrier falling from `level` to μ and rising when they jam."""
        _evaluate(self.system.rows, self.state, level, False, True)
        jammed = 0
        highest = max(HIGHEST_BARRIER, 10 * level)
        for _ in range(steps):
            step = self.direction(level)
            primal = min(1.0, TO_BOUNDARY * step.primal, LONGEST_VOLTAGE_MOVE / step.voltage_move)
            dual = min(1.0, TO_BOUNDARY * step.dual)
            _, imbalance, excess, centred = self._advance(primal, dual, level, keep=1e-3)
            jammed = jammed + 1 if primal < JAMMED_STEP else 0
            if jammed > MOST_JAMMED or not abs(self.state.w[: self._equalities]).max() < DIVERGED_PRICE:
                return False
            settled = level == mu and primal == 1 and dual > 0.5 and centred and not step.corrected
            if settled and self._restore_feasibility(max(imbalance, excess), mu):
                return True
            level = _next_barrier(level, primal, dual, mu, highest)
        return False

    def assemble(self, correction: float) -> None:
        system = self.system
        inputs = (self.polynomials, self._references, correction + 1e-9)
        _linearise(system.rows, system.slots, self.state, *inputs, system.matrix.values, self._gradient)

    def direction(self, mu: float) -> Direction:
        """The Newton step, with the Hessian corrected as in Ipopt until the matrix has the inertia of a minimum."""
        system = self.system
        correction = 0.0
        while True:
            self.assemble(correction)
            if _factorise(system.matrix.blocks) <= self._equalities or correction > 1e8:
                break
            correction = correction * 8 if correction else max(self._correction / 4, 1e-6)
        self._correction = correction or self._correction / 2
        _right_side(system.slots, self.state, self._gradient, mu, 1.0, self._step)
        _solve(system.matrix.blocks, self._step)
        lengths = _step_lengths(system.slots, self.state, self._step, mu, self._dt, self._dw)
        return Direction(*lengths, correction > LARGE_CORRECTION)

    def _advance(self, primal: float, dual: float, mu: float, keep: float) -> tuple[int, float, float, bool]:
        """Returns how many limits were held back, the two residuals, and whether t·w is near μ on average."""
        held_back = _advance(self.system.slots, self.state, self._step, self._dt, self._dw, primal, dual, keep)
        imbalance, excess, gap, self._working_set = _evaluate(self.system.rows, self.state, mu, False, True)
        return held_back, imbalance, excess, gap <= 2 * self._working_set * mu

    def _restore_feasibility(self, residual: float, mu: float) -> bool:
        system = self.system
        work = (self._gradient, self._step, self._dt, self._dw)
        return residual <= RESTORABLE and _restore(
            system.rows, system.slots, system.matrix.blocks, self.state, work, mu, residual
        )


def _next_barrier(level: float, primal: float, dual: float, lowest: float, highest: float) -> float:
    """Long steps show that the path is easy to follow here, and very short ones that the barrier fell too soon."""
    if min(primal, dual) > 0.5:
        return max(lowest, level * (0.1 if primal == 1 else 0.3))
    return min(level * 3, highest) if primal < 0.05 else level
