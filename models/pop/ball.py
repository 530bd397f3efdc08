"""A convex inner approximation of the feasible inputs: a ball on which the alpha test holds throughout."""

import math
from dataclasses import replace

import numpy as np

from gridverdict.models.contract.verdict import Norm
from gridverdict.models.numerics.arrays import Floats, Ints
from gridverdict.models.numerics.polynomial import Polynomial
from gridverdict.models.numerics.problem import Problem
from gridverdict.models.pop.alpha import Linearised, newton
from gridverdict.models.pop.local import is_swamped, solve_locally
from gridverdict.models.pop.stages import project
from gridverdict.models.pop.taylor import ROUND_UP, System, least_values

# The bisection of the radius is geometric, so a wide bracket costs few steps.
SMALLEST_RADIUS = 1e-12
LARGEST_RADIUS = 1e12
RADIUS_TOLERANCE = 1e-6  # relative; the lower end of the bracket is returned, so this never overstates the ball


def feasible_radius(problem: Problem, inputs: Ints, start: Floats, norm: Norm) -> tuple[float, Floats]:
    """The radius of a ball of feasible inputs, or 0, and the point near which each of them has a solution.

    The point is the feasible one nearest `start` or the one deepest inside the inequalities, whichever gives more.
    """
    unknowns = np.flatnonzero(problem.lower < problem.upper).tolist()
    inequalities = [*problem.inequalities, *(side for index in unknowns for side in problem.bounds_of(index))]
    equal = System([h for h in problem.equalities if h.terms], unknowns, inputs.tolist())
    above = System([g for g in inequalities if g.terms], unknowns, inputs.tolist())
    if (feasible := project(problem, start, "l2")) is None:
        return 0.0, start
    with np.errstate(all="ignore"):
        points = [newton(equal, point) for point in (feasible, _deepest(problem, inequalities, feasible))]
        radius, point = max(((_euclidean_radius(equal, above, p), p) for p in points), key=lambda found: found[0])
    # A Euclidean ball holds the l1 ball of the same radius, and a cube smaller by the root of the dimension.
    return (radius / math.sqrt(len(inputs)) / ROUND_UP if norm == "linf" else radius), point


def _euclidean_radius(equal: System, above: System, point: Floats) -> float:
    linearised = Linearised(equal.expand(point))
    margins = above.expand(point)

    def holds(radius: float) -> bool:
        test = linearised.test(radius)
        return test.passed and bool((least_values(margins, test.radius, radius) >= 0).all())

    if not holds(SMALLEST_RADIUS):
        return 0.0
    low = SMALLEST_RADIUS
    high = LARGEST_RADIUS
    while high > low * (1 + RADIUS_TOLERANCE):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low


def _deepest(problem: Problem, inequalities: list[Polynomial], start: Floats) -> Floats:
    """A point that makes the least of the scaled inequalities as large as it can be."""
    depth = Polynomial.variable(problem.size)
    free = set(np.flatnonzero(problem.lower < problem.upper).tolist())
    # Multiplied-out coefficients that cancel say nothing of how fast an inequality changes near the point.
    centre = start if is_swamped(problem, start) else np.zeros(problem.size)
    shifts = {i: Polynomial.variable(i) + at for i, at in enumerate(centre.tolist()) if at}
    deep = replace(
        problem,
        objective=-depth,
        inequalities=tuple(g - depth * g.substitute(shifts).scale for g in inequalities if g.variables & free),
        lower=np.append(problem.lower, -np.inf),
        # Unbounded depth would send the point far off, where the polynomials are steep.
        upper=np.append(problem.upper, max(1.0, np.abs(start).max(), *problem.reach[np.isfinite(problem.reach)])),
    )
    return solve_locally(deep, np.append(start, 0.0)).point[:-1]
