"""A local minimum of a polynomial problem, by Ipopt."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np
import pyomo.environ as pyo

from gridverdict.models.backends.ipopt import QUIET, Nlp
from gridverdict.models.numerics.arrays import Floats
from gridverdict.models.numerics.polynomial import Polynomial
from gridverdict.models.numerics.problem import Problem
from gridverdict.models.pop.finish import Finisher

# By default Ipopt widens every bound by 1e-8, which would put upper bounds below the true optimum.
OPTIONS = {"tol": 1e-10, "bound_relax_factor": 1e-11}
# Ipopt refuses more equalities than variables, so then each becomes a range of this half-width.
EQUALITY_MARGIN = 1e-10
MOST_CANCELLATION = 1e4  # leaves 12 digits of a polynomial's value, which is enough for Ipopt's tolerance
CENTRES = 4  # solves at most, each centred where the last ended; one gains most of the digits

Stop = Callable[[Floats, Floats, Floats], bool]


@dataclass(frozen=True, eq=False)
class Local:
    """Where a local solve ended, and how it got there."""

    point: Floats  # may be infeasible
    converged: bool
    stopped_early: bool
    iterations: int


def solve_locally(problem: Problem, start: Floats, *, early_stop: bool = False) -> Local:
    """With `early_stop`, Newton's method takes over at the first iterate from which it is certain to finish.

    Ipopt works in floats. Where their rounding would swamp a polynomial, it gets the problem centred on the point.
    """
    point = np.clip(start, problem.lower, problem.upper)
    problem = centred = _without_constant_rows(problem.without_fixed())
    centre = np.zeros(problem.size)
    iterations = 0
    for attempt in range(CENTRES):
        if is_swamped(centred, point - centre):
            centre = point
            centred = problem.centred(centre)
        elif attempt:
            break
        found = _run_ipopt(centred.rounded(), point - centre, early_stop)
        point = np.clip(found.point + centre, problem.lower, problem.upper)
        iterations += found.iterations
    return Local(point, found.converged, found.stopped_early, iterations)


def is_swamped(problem: Problem, point: Floats) -> bool:
    """Whether the terms of some polynomial cancel so far at the point that floats cannot tell its value."""
    return bool(np.isfinite(point).all()) and any(
        p.magnitude(abs(point)) > MOST_CANCELLATION * max(1.0, p.size(point), abs(p(point)))
        for p in (problem.objective, *problem.equalities, *problem.inequalities)
    )


def _run_ipopt(problem: Problem, point: Floats, early_stop: bool) -> Local:
    used = problem.used
    count = len(problem.equalities)
    if not used:
        return Local(point, True, False, 0)
    finisher = Finisher(problem) if early_stop else None
    finished = []

    def spread(values: Floats, rest: Floats) -> Floats:
        whole = rest.copy()
        whole[used] = values
        return whole

    def stop(x: Floats, multipliers: Floats, bound_multipliers: Floats) -> bool:
        assert finisher is not None
        with np.errstate(all="ignore"):
            found = finisher.finish(spread(x, point), multipliers, spread(-bound_multipliers, 0 * point))
        if found is not None:
            finished.append(found)
        return found is not None

    model = _as_pyomo(problem)
    nlp = _Watched(model, list(model.x.values()), list(model.row.values()), options=OPTIONS)
    nlp.stop = stop if early_stop else None
    margin = np.full(len(model.row), EQUALITY_MARGIN if count > len(used) else 0.0)
    floor = np.where(np.arange(len(margin)) < count, -margin, -np.inf)
    result = nlp.solve(point[used], (problem.lower[used], problem.upper[used]), (floor, margin))
    if finished:
        return Local(finished[0], True, True, result.iterations)
    return Local(spread(result.x, point), result.converged, False, result.iterations)


def _without_constant_rows(problem: Problem) -> Problem:
    """Drop the rows without a variable. No solver can change them, and the caller checks all rows afterwards."""
    equalities, inequalities = (
        tuple(p for p in rows if p.degree) for rows in (problem.equalities, problem.inequalities)
    )
    return Problem(problem.objective, equalities, inequalities, problem.lower, problem.upper)


def _as_pyomo(problem: Problem) -> Any:
    """Each row is −c ≤ 0, so that Ipopt's multipliers are those of f − Σ λ·c."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(problem.used)

    def expression(p: Polynomial) -> Any:
        return pyo.quicksum(math.prod((model.x[i] for i in m), start=value) for m, value in p.terms.items())

    rows = (*problem.equalities, *problem.inequalities)
    model.objective = pyo.Objective(expr=expression(problem.objective))
    model.row = pyo.Constraint(range(len(rows)), rule=lambda _, k: expression(-rows[k]) <= 0)
    return model


class _Watched(Nlp):
    """Shows each iterate and its multipliers to `stop`, and ends the solve when that returns True."""

    stop: Stop | None = None

    def _solver(self, warm: bool, max_iterations: int) -> Any:
        options: dict[str, Any] = {"ipopt": {**QUIET, **OPTIONS, "max_iter": max_iterations}, "print_time": False}
        options["show_eval_warnings"] = False
        if self.stop is not None:
            # CasADi keeps no reference to a callback.
            self._callback = _Callback(self._problem["x"].numel(), self._problem["g"].numel(), self.stop)
            options["iteration_callback"] = self._callback
        return casadi.nlpsol("stage", "ipopt", self._problem, options)


class _Callback(casadi.Callback):
    def __init__(self, variables: int, rows: int, stop: Stop) -> None:
        super().__init__()
        self._sizes = {"x": variables, "f": 1, "g": rows, "lam_x": variables, "lam_g": rows, "lam_p": 0}
        self._stop = stop
        self.construct("stop", {})

    def get_n_in(self) -> int:
        return len(self._sizes)

    def get_sparsity_in(self, index: int) -> Any:
        return casadi.Sparsity.dense(self._sizes[casadi.nlpsol_out(index)])

    def eval(self, arguments: Any, /) -> Any:
        iterate = dict(zip(casadi.nlpsol_out(), (np.array(value).ravel() for value in arguments), strict=True))
        return [int(self._stop(iterate["x"], iterate["lam_g"], iterate["lam_x"]))]
