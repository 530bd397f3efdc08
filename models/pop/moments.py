"""Lasserre's moment relaxation in CVXPY, solved by Clarabel.

Each monomial becomes a variable, its moment. The objective and the equalities are then linear, and each inequality
makes a localising matrix that must be positive semidefinite. CVXPY gets the dual, a sum-of-squares bound with a Gram
matrix for each of those, because Clarabel solves it two to three digits better. The moments are its multipliers.
"""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse

from gridverdict.models.numerics.arrays import Floats
from gridverdict.models.numerics.polynomial import Monomial, Polynomial, times
from gridverdict.models.numerics.problem import Problem
from gridverdict.models.numerics.squares import Multipliers, Squares
from gridverdict.models.pop.layout import Layout

TOLERANCE = 1e-10  # tight, because the residual of the solver's multipliers is taken off the confirmed bound
NEGLIGIBLE_EIGENVALUE = 1e-14  # a share of a Gram matrix's largest; anything smaller is rounding


@dataclass(frozen=True, eq=False)
class Moments:
    """The solution of a moment relaxation as the conic solver gave it, with nothing checked."""

    value: float  # the solver's word alone: −inf where it did not converge, inf where it found a ray
    moments: dict[Monomial, float]
    multipliers: Multipliers
    iterations: int


def solve_moments(problem: Problem, layout: Layout, ceiling: float, seconds: float = math.inf) -> Moments | None:
    """Solve the relaxation, or return None where the solver has nothing to show.

    The bound is sought up to `ceiling`, which gives a problem with no feasible point multipliers in place of a ray.
    """
    column: dict[Monomial, int] = {(): 0}
    unit = problem.objective.scale
    cost = _rows(problem.objective - problem.objective.constant, [()], column)
    equal = [_rows(h, shifts, column) for h, shifts in zip(problem.equalities, layout.shifts, strict=True)]
    local = [
        _rows(problem.nonnegative[block.constraint], [times(m, n) for m in block.basis for n in block.basis], column)
        for block in layout.blocks
    ]
    for rows in (cost, *equal, *local):
        rows.resize(rows.shape[0], len(column))
    bound = cp.Variable()
    grams = [cp.Variable((len(block.basis),) * 2, PSD=True) for block in layout.blocks]
    weights = [cp.Variable(len(shifts)) for shifts in layout.shifts]
    unknowns = cp.hstack([cp.vec(bound, order="F"), *(cp.vec(gram, order="F") for gram in grams), *weights])
    one = sparse.eye_array(1, len(column))
    identity = sparse.vstack([one, *local, *equal]).T @ unknowns == cost.toarray()[0]
    capped = [bound <= (ceiling - problem.objective.constant) / unit] if math.isfinite(ceiling) else []
    program = cp.Problem(cp.Maximize(bound), [identity, *capped])
    if not _run(program, seconds):
        return None
    if bound.value is None:
        return Moments(math.inf, {}, Multipliers([], []), 0) if program.status == cp.UNBOUNDED else None

    squares = [
        Squares(b.constraint, b.basis, _roots(np.asarray(gram.value) * unit / problem.nonnegative[b.constraint].scale))
        for b, gram in zip(layout.blocks, grams, strict=True)
    ]
    multiples = [
        Polynomial(zip(shifts, (np.asarray(weight.value) * unit / h.scale).tolist(), strict=True))
        for h, shifts, weight in zip(problem.equalities, layout.shifts, weights, strict=True)
    ]
    converged = program.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
    return Moments(
        float(bound.value) * unit + problem.objective.constant if converged else -math.inf,
        dict(zip(column, identity.dual_value.tolist(), strict=True)),
        Multipliers(squares, multiples),
        program.solver_stats.num_iters or 0,
    )


def _rows(p: Polynomial, shifts: Sequence[Monomial], column: dict[Monomial, int]) -> sparse.csr_array:
    """The coefficients of p / p.scale times each of `shifts`. New monomials are given a column."""
    columns = [column.setdefault(times(shift, m), len(column)) for shift in shifts for m in p.terms]
    values = np.tile(list(p.terms.values()), len(shifts)) / p.scale
    starts = np.arange(len(shifts) + 1) * len(p.terms)
    return sparse.csr_array((values, np.array(columns, dtype=np.int64), starts), shape=(len(shifts), len(column)))


def _run(program: cp.Problem, seconds: float) -> bool:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of inaccuracy, which the check of the bound allows for
        try:
            program.solve(
                solver=cp.CLARABEL,
                accept_unknown=True,
                max_threads=1,
                time_limit=seconds,
                tol_feas=TOLERANCE,
                tol_gap_abs=TOLERANCE,
                tol_gap_rel=TOLERANCE,
            )
        except cp.SolverError:
            return False
        except BaseException as error:
            # Clarabel panics where an eigendecomposition fails, and Rust's panics are no Exception.
            if type(error).__name__ != "PanicException":
                raise
            return False
    return True


def _roots(gram: Floats) -> Floats:
    """Rows R with RᵀR the positive part of a Gram matrix."""
    values, vectors = np.linalg.eigh(np.nan_to_num(gram, posinf=0.0, neginf=0.0))
    keep = values > max(0.0, NEGLIGIBLE_EIGENVALUE * values[-1])
    return (vectors[:, keep] * np.sqrt(values[keep])).T
