"""The check of a sum-of-squares bound on a polynomial problem.

Where the constraints hold, Σ σ·g + Σ λ·h is at least 0 for any sums of squares σ and any polynomials λ. So the
objective is at least what remains after subtracting it, and that remainder is bounded term by term over the box of the
variables. Each σ is given by the polynomials that it squares, so any multipliers at all yield a true bound.
"""

import math
from dataclasses import dataclass

import numpy as np

from gridverdict.models.numerics.arrays import Floats
from gridverdict.models.numerics.polynomial import Monomial, Polynomial, times
from gridverdict.models.numerics.problem import Problem

# Taken off the bound, as a share of the absolute values of all terms over the box. A coefficient of the remainder is
# an exact sum of products that were each rounded at most MAX_SQUARES + 3 times, so this is nine times their worst
# error. The rest covers the problem's own coefficients, so long as each was rounded only a few times.
MARGIN = 1e-12
MAX_SQUARES = 1000
_LEAST_SIZE = 1e-280  # a constraint counts as no smaller, since a margin that is relative does not cover underflow


@dataclass(frozen=True, eq=False)
class Squares:
    """Σ (row · basis)² over the rows of `roots`, to multiply `problem.nonnegative[constraint]`."""

    constraint: int
    basis: list[Monomial]
    roots: Floats


@dataclass(frozen=True, eq=False)
class Multipliers:
    """A sum-of-squares certificate of a lower bound: the polynomials that multiply the constraints."""

    squares: list[Squares]
    equalities: list[Polynomial]  # one for each equality


def confirmed_bound(problem: Problem, multipliers: Multipliers) -> float:
    """A lower bound on the objective at every feasible point. −inf where the multipliers show nothing."""
    if not problem.is_bounded or any(len(squares.roots) > MAX_SQUARES for squares in multipliers.squares):
        return -math.inf
    reach = problem.reach
    terms = list(problem.objective.terms.items())
    magnitude = problem.objective.magnitude(reach)
    with np.errstate(all="ignore"):
        for squares in multipliers.squares:
            g = problem.nonnegative[squares.constraint]
            terms += (_expand(squares) * -Polynomial(g.terms.items())).terms.items()
            sizes = np.abs(squares.roots) @ [math.prod(reach[i] for i in monomial) for monomial in squares.basis]
            magnitude += float(sizes @ sizes) * (g.magnitude(reach) + _LEAST_SIZE)
        for multiplier, h in zip(multipliers.equalities, problem.equalities, strict=True):
            terms += (multiplier * -Polynomial(h.terms.items())).terms.items()
            magnitude += multiplier.magnitude(reach) * (h.magnitude(reach) + _LEAST_SIZE)
        remainder = Polynomial(terms)
        bound = remainder.constant - (remainder - remainder.constant).magnitude(reach) - MARGIN * magnitude
    return bound if math.isfinite(bound) else -math.inf


def _expand(squares: Squares) -> Polynomial:
    gram = (squares.roots.T @ squares.roots).tolist()
    basis = squares.basis
    return Polynomial((times(m, n), gram[i][j]) for i, m in enumerate(basis) for j, n in enumerate(basis))
