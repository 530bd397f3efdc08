"""The three stages: the nearest feasible inputs, the optimum there, and its projection onto the feasible set."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gridverdict.models.contract.options import BUDGET_TOLERANCE
from gridverdict.models.contract.verdict import Norm
from gridverdict.models.numerics.arrays import Floats, Ints
from gridverdict.models.numerics.norms import vector_norm
from gridverdict.models.numerics.polynomial import Polynomial
from gridverdict.models.numerics.problem import Problem
from gridverdict.models.pop.layout import lay_out
from gridverdict.models.pop.local import Local, solve_locally
from gridverdict.models.pop.norms import extended, nearest, within_budget
from gridverdict.models.pop.relaxation import EXACT_TOLERANCE, Relaxed, gap, relax

FEASIBLE = 1e-7  # the largest `Problem.violation` of a point that is called feasible
STARTS = 4  # for the local solver, where it finds no feasible point or the relaxation leaves a gap
# Stage 1's relaxation looks this much farther than the best known distance, so that its box has an interior.
LOOK_BEYOND = 1.1
NOTHING_KNOWN = Relaxed(-math.inf, False, False, None, [])


@dataclass(frozen=True, eq=False)
class Nearest:
    """Stage 1's result: the nearest feasible point found, and bounds on the least distance of the inputs."""

    point: Floats | None
    lower: float
    upper: float
    checked: bool


@dataclass(frozen=True, eq=False)
class Optimised:
    """Stage 2's result: the best local solution, and the relaxation that bounds it from below."""

    local: Local
    relaxed: Relaxed


class Stages:
    """One problem's stages. In their points each input is its move from the given value. Order 0 relaxes nothing."""

    def __init__(self, problem: Problem, inputs: Ints, norm: Norm, order: int) -> None:
        self.origin = np.zeros(problem.size)
        self.origin[inputs] = problem.lower[inputs]
        self._none = np.zeros(len(inputs))
        moved = problem.substitute({int(i): Polynomial.variable(i) + self.origin[i] for i in inputs})
        self._given = moved.within(inputs, self._none, self._none)
        self._free = moved.within(inputs, self._none - np.inf, self._none + np.inf)
        self._inputs = inputs
        self._norm = norm
        self._order = order
        self._check_size(self._given)

    def nearest_inputs(self, start: Floats) -> Nearest:
        """Stage 1. A local solver gives the upper bound on the distance, and the relaxation the lower."""
        point = project(self._given, start, "l2")
        if point is not None:
            return Nearest(point, 0.0, 0.0, True)
        self._check_size(self._stage1(1.0))
        self._check_size(self._stage2(1.0))
        anywhere = self._stage1(np.inf)
        point = next(_local_minima(anywhere, start, self._inputs, self._none, STARTS), None)
        limit = LOOK_BEYOND * self._distance(point)
        relaxed = self._relax(self._stage1(limit))
        if relaxed.point is not None:
            guess = relaxed.point[: len(start)]
            starts = 1 if relaxed.exact else STARTS
            point = min([point, *_local_minima(anywhere, guess, self._inputs, self._none, starts)], key=self._distance)
        if point is not None and (unmoved := project(self._given, point, "l2", starts=1)) is not None:
            return Nearest(unmoved, 0.0, 0.0, True)
        bound = max(0.0, relaxed.bound)
        upper = self._distance(point)
        lower = min(math.sqrt(bound) if self._norm == "l2" else bound, upper)
        return Nearest(point, lower, upper, relaxed.checked or lower == 0)

    def optimum(self, first: Floats, on_relaxation: bool, early_stop: bool) -> Optimised:
        """Stage 2, from stage 1's point and over all inputs as near as its own."""
        problem = self._stage2(self._distance(first))
        relaxed = self._relax(problem)
        if on_relaxation and relaxed.point is not None:
            return Optimised(Local(relaxed.point, relaxed.exact, False, 0), relaxed)

        def rank(local: Local) -> tuple[bool, float]:
            feasible = problem.violation(local.point) <= FEASIBLE
            return not feasible, problem.objective(local.point) if feasible else math.inf

        best = solve_locally(problem, extended(first, problem, first[self._inputs]), early_stop=early_stop)
        if relaxed.point is not None and gap(rank(best)[1], relaxed.bound) > EXACT_TOLERANCE:
            best = min(best, solve_locally(problem, relaxed.point, early_stop=early_stop), key=rank)
        return Optimised(best, relaxed)

    def projection(self, first: Floats, second: Floats) -> Floats:
        """Stage 3: the feasible point nearest to stage 2's. Stage 1's is feasible, so there always is an answer."""
        problem = self._stage2(self._distance(first))
        size = len(first)
        target = extended(second[:size], problem, second[self._inputs])
        found = project(problem, target, self._norm, np.arange(size))
        return first if found is None else found[:size]

    def _stage1(self, limit: float) -> Problem:
        return nearest(self._free, self._inputs, self._none, self._norm, limit)

    def _stage2(self, distance: float) -> Problem:
        return within_budget(self._free, self._inputs, self._norm, distance * (1 + BUDGET_TOLERANCE))

    def _distance(self, point: Floats | None) -> float:
        return math.inf if point is None else vector_norm(point[self._inputs], self._norm)

    def _relax(self, problem: Problem) -> Relaxed:
        return relax(problem, self._order) if self._order else NOTHING_KNOWN

    def _check_size(self, problem: Problem) -> None:
        if self._order:
            lay_out(problem.without_fixed(), self._order)


def project(
    problem: Problem, target: Floats, norm: Norm, indices: Ints | None = None, starts: int = STARTS
) -> Floats | None:
    """A feasible point that is locally nearest to `target` in x[indices], or None if none was found."""
    fixed = problem.lower == problem.upper
    target = np.where(fixed, problem.lower, np.nan_to_num(target, posinf=0.0, neginf=0.0))
    if problem.violation(target) <= FEASIBLE / 100:
        return target
    moving = np.flatnonzero(~fixed) if indices is None else indices[~fixed[indices]]
    closest = nearest(replace(problem, objective=Polynomial()), moving, target[moving], norm)
    return next(_local_minima(closest, target, moving, target[moving], starts), None)


def _local_minima(problem: Problem, start: Floats, indices: Ints, centre: Floats, starts: int) -> Iterator[Floats]:
    """Feasible local minima of a problem made by `nearest`.

    A start on a symmetry, such as 0, can stall the solver, so random starts around it follow.
    """
    random = np.random.default_rng(0)
    size = len(start)
    width = problem.upper[:size] - problem.lower[:size]
    spread = np.where(np.isfinite(width), width / 2, np.maximum(1.0, np.abs(start)))
    for attempt in range(starts):
        guess = start + spread * random.uniform(-1, 1, size) if attempt else start
        found = solve_locally(problem, extended(guess, problem, guess[indices] - centre)).point
        if problem.violation(found) <= FEASIBLE:
            yield found[:size]
