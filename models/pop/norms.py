"""Distances in each norm, as polynomial objectives and constraints. New variables are numbered after the old."""

from dataclasses import replace

import numpy as np

from gridverdict.models.contract.verdict import Norm
from gridverdict.models.numerics.arrays import Floats, Ints
from gridverdict.models.numerics.norms import vector_norm
from gridverdict.models.numerics.polynomial import Polynomial
from gridverdict.models.numerics.problem import Problem


def nearest(problem: Problem, indices: Ints, centre: Floats, norm: Norm, limit: float = np.inf) -> Problem:
    """The problem of least distance from x[indices] to `centre`, each entry within `limit`. For l2 it is squared."""
    low = np.maximum(problem.lower[indices], centre - limit)
    problem = problem.within(indices, low, np.minimum(problem.upper[indices], centre + limit))
    moves = [Polynomial.variable(index) - at for index, at in zip(indices, centre.tolist(), strict=True)]
    if norm == "l2":
        return replace(problem, objective=Polynomial.sum(move**2 for move in moves))
    count = len(moves) if norm == "l1" else 1
    sizes = [Polynomial.variable(problem.size + k) for k in range(count)]
    covers = [sizes[k % count] + move * sign for k, move in enumerate(moves) for sign in (1.0, -1.0)]
    return Problem(
        Polynomial.sum(sizes),
        problem.equalities,
        (*problem.inequalities, *covers),
        # The covers keep a size from being negative. A bound at 0 would repeat them, and Newton's method needs
        # the active constraints to be independent.
        np.append(problem.lower, np.full(count, -limit / 8)),
        np.append(problem.upper, np.full(count, limit)),
    )


def within_budget(problem: Problem, indices: Ints, norm: Norm, budget: float) -> Problem:
    """The problem with x[indices] anywhere in the ball of this radius about 0."""
    edge = np.full(len(indices), budget)
    if norm == "linf" or len(indices) == 1 or budget == 0:
        return problem.within(indices, -edge, edge)
    ball = nearest(problem.within(indices, -1.125 * edge, 1.125 * edge), indices, 0 * edge, norm, 1.125 * budget)
    spent = ball.objective * (1 / budget ** (2 if norm == "l2" else 1))
    return replace(ball, objective=problem.objective, inequalities=(*ball.inequalities, 1 - spent))


def extended(point: Floats, problem: Problem, moves: Floats) -> Floats:
    """`point` with values for the variables that `nearest` added, where its distance from the centre is `moves`."""
    count = problem.size - len(point)
    return np.append(point, np.abs(moves) if count == len(moves) else np.full(count, vector_norm(moves, "linf")))
