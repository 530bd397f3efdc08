"""The formulation of the ACOPF as polynomials in few variables, for relaxations of order 2 and above.

The variables are those of z (see `acopf.lifting`). Each island is turned so that its reference voltage is real, and an
output that a bus's balance fixes is replaced by that balance. Stored proofs name the variables and constraints by
their place here, so a change to either needs a new version in `certify.sos_proof`.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from gridverdict.models.acopf.instance import Instance
from gridverdict.models.contract.limits import LINEAR_KINDS
from gridverdict.models.numerics.arrays import Floats, Ints
from gridverdict.models.numerics.polynomial import Polynomial
from gridverdict.models.numerics.problem import Problem

MAX_BUSES = 40  # spares a large grid the wait for the exact size of its relaxation
WIDEN = 1 + 1e-9  # a derived bound, so that rounding cuts nothing off


@dataclass(frozen=True, eq=False)
class GridProblem:
    problem: Problem
    slacks: frozenset[int]  # variables that need no place in a clique
    voltages: frozenset[int]  # negating them all changes nothing
    eliminated: list[tuple[int, Polynomial]]  # each output, in terms of what was left at its turn

    def whole(self, point: Floats) -> Floats:
        """z, with the outputs that were fixed or eliminated filled in."""
        z = np.clip(point, self.problem.lower, self.problem.upper)
        for index, output in reversed(self.eliminated):
            z[index] = output(z)
        return z


def least_cost(instance: Instance) -> GridProblem:
    """Stage 2 with no slack: the cost per hour."""
    formulation = instance.formulation
    rows = _Rows(instance, instance.upper)
    controls, powers = np.nonzero(formulation.cost)
    terms = (((rows.first + int(c),) * k, float(formulation.cost[c, k])) for c, k in zip(controls, powers, strict=True))
    cost = (Polynomial(terms) + instance.fixed_cost) * formulation.cost_scale
    segments = [g for name in formulation.priced for g in rows.limits(f"{name}_segments")]
    above = {rows.first + int(c) for name in formulation.priced for c in formulation.control[f"{name}_cost"]}
    problem = rows.problem(cost, segments)
    # At an optimum such a variable equals its highest segment, so it may be bounded by them.
    for index in above & set(problem.used):
        heights = (g - Polynomial.variable(index) for g in segments if index in g.variables)
        edge = np.array([max(height.magnitude(problem.reach) for height in heights) * WIDEN])
        problem = problem.within(np.array([index]), -edge, edge)
    return GridProblem(problem, frozenset(above & set(problem.used)), rows.voltages, rows.eliminated)


def least_slack(instance: Instance, ceiling: float) -> GridProblem:
    """Stage 1 over the slacks of size up to `ceiling`, where the objective is at most that size."""
    formulation = instance.formulation
    slacks = formulation.slacks
    control = formulation.control
    upper = instance.upper.copy()
    upper[control["slack"]] = np.minimum(instance.widened().caps, ceiling / slacks.weight) * WIDEN
    upper[control["largest"]] = np.minimum(upper[control["largest"]], ceiling * WIDEN)
    rows = _Rows(instance, upper)
    movable = np.concatenate([control["slack"], control["largest"]]) + rows.first
    rows.lower[movable] = 0.0

    weighted = [Polynomial.variable(i) * w for i, w in zip(movable.tolist(), slacks.weight.tolist(), strict=False)]
    of_limits = weighted[slacks.limits]
    if formulation.norm == "l2":
        of_limits = [s**2 * (1 / ceiling) for s in of_limits]
    elif formulation.norm == "linf":
        of_limits = [Polynomial.variable(movable[-1])]
    problem = rows.problem(Polynomial.sum([*of_limits, *weighted[slacks.shed]]), rows.limits("largest"))

    # Each slack becomes a share of its cap, which the solver needs to resolve small ones.
    free = movable[problem.upper[movable] > 0]
    problem = problem.substitute({int(i): Polynomial.variable(i) * problem.upper[i] for i in free})
    problem = problem.within(free, np.zeros(len(free)), np.ones(len(free)))
    loose = frozenset(free.tolist())
    implied = [g for index in sorted(loose) for g in _slack_products(problem, rows, index, loose)]
    problem = replace(problem, inequalities=(*problem.inequalities, *implied))
    return GridProblem(problem, loose, rows.voltages, rows.eliminated)


def _slack_products(problem: Problem, rows: "_Rows", index: int, slacks: frozenset[int]) -> list[Polynomial]:
    """A slack times each bound on the variables that it meets. Else it could act where they are far out of bounds."""
    constraints = (*problem.equalities, *problem.inequalities)
    met = set().union(*(p.variables for p in constraints if (index,) in p.terms)) - slacks
    factors = [g for bus in sorted({i % rows.buses for i in met if i < rows.first}) for g in rows.ring(bus)]
    factors += [math.prod(problem.bounds_of(i), start=Polynomial.of(1.0)) for i in sorted(met) if i >= rows.first]
    slack = Polynomial.variable(index)
    return [slack, *(slack * factor for factor in factors if math.isfinite(factor.constant))]


class _Rows:
    """The rows of a instance as polynomials, and a box that holds every point that meets them."""

    def __init__(self, instance: Instance, upper: Floats) -> None:
        self._instance = instance
        self._formulation = instance.formulation
        n = self._formulation.buses
        reference = instance.islands.reference
        self.buses = n
        self.first = 2 * n
        self.voltages = frozenset(range(2 * n))
        self.eliminated: list[tuple[int, Polynomial]] = []
        self._flat = {int(n + bus): Polynomial() for bus in reference}
        self._lifted = [
            Polynomial(((min(i, j), max(i, j)), sign) for i, j, sign in zip(*parts, strict=True)).substitute(self._flat)
            for parts in zip(*(part.tolist() for part in self._formulation.lifting.monomials()), strict=True)
        ]
        self._lifted += [Polynomial.variable(self.first + k) for k in range(len(upper))]
        self.lower = np.concatenate([np.zeros(2 * n), instance.lower])
        self.upper = np.concatenate([np.zeros(2 * n), upper])

        self._least_square = np.maximum(-self._farthest("v_min"), 0.0) / WIDEN
        self._most_square = np.where(instance.islands.energised, self._farthest("v_max"), 0.0) * WIDEN
        self.upper[: 2 * n] = np.tile(np.sqrt(self._most_square), 2)
        self.lower[: 2 * n] = -self.upper[: 2 * n]
        self.lower[n + reference] = self.upper[n + reference] = 0.0

    def ring(self, bus: int) -> list[Polynomial]:
        """Constraints on a bus's |V|² that hold whatever the slacks."""
        return [self._lifted[bus] - float(self._least_square[bus]), float(self._most_square[bus]) - self._lifted[bus]]

    def limits(self, name: str) -> list[Polynomial]:
        """The rows of a block that apply, each to be at least 0."""
        rows = self._formulation.row[name]
        if name.startswith("angle"):  # the other half-planes cut off angles that are allowed
            rows = rows[self._formulation.angle_exact]
        return [-self._row(k) for k in rows if np.isfinite(self._instance.constant[k])]

    def problem(self, objective: Polynomial, extra: list[Polynomial]) -> Problem:
        instance = self._instance
        row = self._formulation.row
        balances = [self._row(k) + load for k, load in enumerate(instance.load.tolist()) if instance.live[k]]
        limits = [g for kind in (*LINEAR_KINDS, "ramp_down", "ramp_up", "current") for g in self.limits(kind)]
        for p, q, rate in zip(row["flow_p"], row["flow_q"], row["rate"], strict=True):
            if np.isfinite(instance.constant[rate]):
                limits.append(self._row(rate) ** 2 - self._row(p) ** 2 - self._row(q) ** 2)
        problem = Problem(objective, tuple(balances), (*limits, *extra), self.lower, self.upper).without_fixed()
        outputs = self.first + np.concatenate([self._formulation.control[name] for name in ("p", "q")])
        low, high = self._output_bounds(outputs)
        # Outputs with no limit go first: one that stays a variable leaves the bound unchecked.
        problem, self.eliminated = _eliminate(problem, outputs[np.argsort(np.isfinite(high - low), kind="stable")])
        return problem.within(outputs, low, high)

    def _row(self, k: int) -> Polynomial:
        rows = self._instance.rows
        span = slice(rows.indptr[k], rows.indptr[k + 1])
        parts = (self._lifted[j] * value for j, value in zip(rows.indices[span], rows.data[span].tolist(), strict=True))
        return Polynomial.sum(parts) + float(self._instance.constant[k])

    def _farthest(self, kind: str) -> Floats:
        """For each row ±x + constant − slack ≤ 0 of a kind, the largest ±x that its slack allows."""
        slacks = self._formulation.slacks
        room = -self._instance.constant[self._formulation.row[kind]]
        room[slacks.element[kind]] += self.upper[self.first + self._formulation.control["slack"][slacks.span[kind]]]
        return room

    def _output_bounds(self, at: Ints) -> tuple[Floats, Floats]:
        low, high = (np.concatenate([self._farthest(f"{name}_{side}") for name in "pq"]) for side in ("min", "max"))
        low, high = (edge + (WIDEN - 1) * (1 + abs(edge)) for edge in (low, high))
        fixed = self.lower[at] == self.upper[at]
        return np.where(fixed, self.lower[at], -low), np.where(fixed, self.upper[at], high)


def _eliminate(problem: Problem, outputs: Ints) -> tuple[Problem, list[tuple[int, Polynomial]]]:
    """Solve each balance for one of its outputs, where that is exact and leaves the cost of degree 4 at most."""
    steep = {index for monomial in problem.objective.terms if len(monomial) > 2 for index in monomial}
    eliminated = []
    for index in (index for index in outputs.tolist() if index not in steep):
        balance = next((h for h in problem.equalities if h.terms.get((index,)) == -1), None)
        if balance is not None:
            eliminated.append((index, balance + Polynomial.variable(index)))
            problem = problem.substitute(dict(eliminated[-1:]))
    return problem, eliminated
