"""A lower bound on a polynomial problem, with a test of whether it is exact and the minimiser if it is."""

import math
from dataclasses import dataclass

import numpy as np

from gridverdict.models.numerics.arrays import Floats
from gridverdict.models.numerics.polynomial import Polynomial
from gridverdict.models.numerics.problem import Problem
from gridverdict.models.numerics.squares import confirmed_bound
from gridverdict.models.pop.atoms import candidates
from gridverdict.models.pop.layout import lay_out
from gridverdict.models.pop.moments import solve_moments

# A relaxation is exact where a point read off its moments is feasible and attains the bound, both to this tolerance.
EXACT_TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False)
class Relaxed:
    """What a convex relaxation shows about a problem: a lower bound, and a candidate minimiser."""

    bound: float  # inf where there is no feasible point, −inf where nothing is known
    checked: bool  # by `confirmed_bound`, which needs bounds on every variable; else it is the solver's word
    exact: bool
    point: Floats | None  # a global minimiser if exact, else the best guess, which may be infeasible
    cliques: list[list[int]]


def relax(problem: Problem, order: int) -> Relaxed:
    """Solve the sparse moment relaxation of this order."""
    scaled, centre, radius = _in_unit_box(problem)
    layout = lay_out(scaled, order)
    checked = scaled.is_bounded
    spread = (scaled.objective - scaled.objective.constant).magnitude(scaled.reach) if checked else math.inf
    highest = scaled.objective.constant + spread + scaled.objective.scale / 2
    solved = solve_moments(scaled, layout, ceiling=highest + scaled.objective.scale / 2)
    if solved is None:
        return Relaxed(-math.inf, False, False, None, layout.cliques)
    bound = confirmed_bound(scaled, solved.multipliers) if checked else solved.value
    if bound > highest or bound == math.inf:
        return Relaxed(math.inf, checked, False, None, layout.cliques)

    def inexactness(point: Floats) -> float:
        return max(problem.violation(point), gap(problem.objective(point), bound))

    guesses = candidates(solved.moments, layout, problem.size)
    points = [np.clip(centre + radius * guess, problem.lower, problem.upper) for guess in guesses]
    best = min(points, key=inexactness)
    return Relaxed(bound, checked, inexactness(best) <= EXACT_TOLERANCE, best, layout.cliques)


def gap(value: float, bound: float) -> float:
    return abs(value - bound) / max(1.0, abs(value)) if math.isfinite(value) else math.inf


def _in_unit_box(problem: Problem) -> tuple[Problem, Floats, Floats]:
    """The problem in u, where x = centre + radius·u. Moments of high order need variables of about size 1."""
    boxed = np.flatnonzero(np.isfinite(problem.reach))
    centre = np.zeros(problem.size)
    radius = np.ones(problem.size)
    centre[boxed] = (problem.lower[boxed] + problem.upper[boxed]) / 2
    radius[boxed] = np.maximum(problem.upper - centre, centre - problem.lower)[boxed]
    # A little wider than the box, so that rounding cuts nothing off.
    edge = np.full(len(boxed), 1 + 4 * np.finfo(float).eps)
    change = {i: Polynomial.variable(i) * radius[i] + centre[i] for i in boxed.tolist()}
    return problem.substitute(change).within(boxed, -edge, edge), centre, radius
