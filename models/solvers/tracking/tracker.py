"""Follows the solution of the barrier conditions as loads and limits move."""

import numpy as np

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import Instance, Iterate
from gridverdict.models.numerics import blocks
from gridverdict.models.numerics.arrays import Floats
from gridverdict.models.numerics.jit import indices
from gridverdict.models.solvers.tracking import newton
from gridverdict.models.solvers.tracking.system import System

BOLD_STEPS = 8
TRUSTED_MOVE = 0.5  # of any control, per unit, in a step that ignores the limits it crosses
TRUSTED_VOLTAGE_MOVE = 0.02
HIGHEST_BARRIER = 0.1
DIVERGED = 1e8  # a price that shows that the limits cannot be met from here


class Tracker:
    """`objective` holds a polynomial for each control. Nothing that it returns is trusted: the certifier decides."""

    def __init__(self, formulation: Formulation, *, soft: bool) -> None:
        self.formulation = formulation
        self.system = System(formulation, soft=soft)
        self.objective = formulation.cost.copy()
        self.awake = 1
        self._equalities = 2 * formulation.buses
        size = self._equalities + formulation.control.size + 1
        count = self.system.count
        self._memory = np.ones(size + 3 * count)
        self.state = newton.State(*np.split(self._memory, [size, size + count, size + 2 * count]))
        self.z = self.state.z[:-1]
        self.controls = self.state.z[self._equalities : -1]
        self._pull, self._step = np.zeros((2, len(self.system.slots.free)))
        self._dt, self._dw = np.zeros((2, count))
        self._damping = 0.0
        self._instance: Instance | None = None

    def instantiate(self, instance: Instance) -> None:
        if self._instance is None or instance.constant is not self._instance.constant:
            self.system.instantiate(instance)
            self._limits_moved = True
            self._references = indices(instance.islands.reference)
            self._fixed = np.flatnonzero(instance.lower == instance.upper)
            self._fixed_at = instance.lower[self._fixed]
            self.controls[self._fixed] = self._fixed_at
        self._instance = instance
        np.add(instance.load, self.system.fixed_load, out=self.system.rows.constant[: self._equalities])

    def save(self) -> Floats:
        return self._memory.copy()

    def restore(self, saved: Floats) -> None:
        self._memory[:] = saved
        self.controls[self._fixed] = self._fixed_at

    def adopt(self, iterate: Iterate, mu: float, scale: float = 1.0) -> None:
        """Start from any primal and dual point, with its multipliers times `scale`."""
        system = self.system
        (_, w, t, _) = self.state
        self.z[:] = iterate.z
        self.controls[self._fixed] = self._fixed_at
        bounds = iterate.bound_multipliers[system.bounded]
        thermal = iterate.multipliers[self.formulation.row["flow_p"]]
        w[:] = scale * np.concatenate((iterate.multipliers[system.stated], -bounds, bounds, thermal))
        w[self._equalities :] = np.maximum(w[self._equalities :], 1e-30)
        t[:] = 1e-30
        self.centre(mu)

    def centre(self, mu: float) -> None:
        """Move each limit's t and w to t·w = μ, keeping their difference, which tells whether it binds."""
        newton.evaluate(self.system.rows, self.state, mu, True, True)
        newton.centre(self.state, self._equalities, mu)

    def iterate(self, mu: float, cost_weight: float = 1.0) -> Iterate:
        system = self.system
        w = self.state.w
        multipliers = np.zeros(self.formulation.row.size)
        bounds = np.zeros(len(self.controls))
        stated = len(system.stated)
        thermal = self.formulation.linear.stop
        multipliers[:stated] = w[:stated]
        multipliers[thermal : thermal + system.count - system.plain] = w[system.plain :]
        if count := len(system.bounded):
            bounds[system.bounded] = w[stated + count : system.plain] - w[stated : stated + count]
        return Iterate(self.z.copy(), multipliers, bounds, 0.0, mu, cost_weight)

    def leap(self, mu: float) -> bool:
        """Full steps that hold back only the limits they would cross, so that many can change sides at once."""
        rows = self.system.rows
        slots = self.system.slots
        state = self.state
        newton.evaluate(rows, state, mu, True, self._limits_moved)
        self._limits_moved = False
        for _ in range(BOLD_STEPS):
            primal, dual, move, voltage_move = self.direction(mu)
            trusted = min(TRUSTED_MOVE / move, TRUSTED_VOLTAGE_MOVE / voltage_move)
            primal = min(1.0, max(0.99 * primal, trusted))
            dual = min(1.0, max(0.99 * dual, primal))
            held = newton.advance(slots, state, self._step, self._dt, self._dw, primal, dual, 0.01)
            imbalance, excess, gap, self.awake = newton.evaluate(rows, state, mu, False, True)
            if not imbalance < 1e3 or primal < 1e-3:
                return False
            centred = primal == 1 and gap <= 2 * self.awake * mu and (not held or excess < 1e-6)
            if centred and not self._damped and self._finish(max(imbalance, excess), mu):
                return True
        return False

    def walk(self, level: float, mu: float, steps: int) -> bool:
        """Steps that stay inside the limits, with the barrier falling from `level` to μ and rising when they jam."""
        rows = self.system.rows
        slots = self.system.slots
        state = self.state
        newton.evaluate(rows, state, level, False, True)
        jammed = 0
        highest = max(HIGHEST_BARRIER, 10 * level)
        for _ in range(steps):
            primal, dual, _, voltage_move = self.direction(level)
            primal = min(1.0, 0.99 * primal, 0.2 / voltage_move)
            dual = min(1.0, 0.99 * dual)
            newton.advance(slots, state, self._step, self._dt, self._dw, primal, dual, 1e-3)
            imbalance, excess, gap, self.awake = newton.evaluate(rows, state, level, False, True)
            jammed = jammed + 1 if primal < 0.01 else 0
            if jammed > 12 or not abs(state.w[: self._equalities]).max() < DIVERGED:
                return False
            centred = level == mu and primal == 1 and dual > 0.5 and gap <= 2 * self.awake * mu
            if centred and not self._damped and self._finish(max(imbalance, excess), mu):
                return True
            if min(primal, dual) > 0.5:
                level = max(mu, level * (0.1 if primal == 1 else 0.3))
            elif primal < 0.05:
                level = min(level * 3, highest)
        return False

    def assemble(self, damping: float) -> None:
        system = self.system
        inputs = (self.objective, self._references, damping + 1e-9)
        newton.linearise(system.rows, system.slots, self.state, *inputs, system.matrix.values, self._pull)

    def direction(self, mu: float) -> tuple[float, float, float, float]:
        """The Newton step, damped until the matrix has the inertia of a minimum."""
        system = self.system
        damping = 0.0
        while True:
            self.assemble(damping)
            if blocks.factorise(system.matrix.blocks) <= self._equalities or damping > 1e8:
                break
            damping = damping * 8 if damping else max(self._damping / 4, 1e-6)
        self._damping = damping or self._damping / 2
        self._damped = damping > 1e-2
        newton.right_side(system.slots, self.state, self._pull, mu, 1.0, self._step)
        blocks.solve(system.matrix.blocks, self._step)
        return newton.direct(system.slots, self.state, self._step, mu, self._dt, self._dw)

    def _finish(self, residual: float, mu: float) -> bool:
        system = self.system
        work = (self._pull, self._step, self._dt, self._dw)
        return residual <= 1e-2 and newton.restore(
            system.rows, system.slots, system.matrix.blocks, self.state, work, mu, residual
        )
