"""Solve a Pyomo model many times with the Ipopt in CasADi's wheel, differentiating it only once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np
from pyomo.core import Objective

from gridverdict.models.backends.derivatives import differentiate
from gridverdict.models.numerics.arrays import Floats

Bounds = tuple[Floats, Floats]

CASADI: dict[str, Any] = {
    "print_time": False,
    "show_eval_warnings": False,
    "inputs_check": False,  # it prints a warning where outputs are fixed; Ipopt's status says as much
    "calc_lam_p": False,
    "no_nlp_grad": True,
}
QUIET = {"print_level": 0, "sb": "yes"}
# A small barrier parameter and small pushes keep Ipopt from moving a good start away from its active bounds.
WARM = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-6,
    **dict.fromkeys(("warm_start_bound_push", "warm_start_slack_bound_push", "warm_start_mult_bound_push"), 1e-6),
    **dict.fromkeys(("warm_start_bound_frac", "warm_start_slack_bound_frac"), 1e-6),
}


@dataclass(frozen=True, eq=False)
class NlpResult:
    """Where one solve of a nonlinear program ended.

    Multipliers are positive at an upper bound. `converged` is the solver's word, and proves nothing.
    """

    converged: bool
    status: str
    iterations: int
    objective: float
    x: Floats
    multipliers: Floats
    bound_multipliers: Floats


class Nlp:
    """A minimisation whose bounds and parameters are given anew at each solve.

    Parameters are Pyomo variables too. Write each constraint as `body <= 0` or `body == 0`: the bounds given to
    `solve` then apply to `body`.
    """

    def __init__(
        self,
        model: Any,
        variables: Sequence[Any],
        constraints: Sequence[Any],
        parameters: Sequence[Any] = (),
        options: dict[str, Any] | None = None,
    ) -> None:
        (objective,) = model.component_data_objects(Objective, active=True)
        bodies = [constraint.body for constraint in constraints]
        self._problem, self._derivatives = differentiate(objective.expr, bodies, variables, parameters)
        self._options = {**QUIET, **(options or {})}
        self._solvers: dict[tuple[bool, int], Any] = {}

    def solve(
        self,
        start: Floats,
        bounds: Bounds,
        constraint_bounds: Bounds,
        parameters: Floats | None = None,
        *,
        duals: tuple[Floats, Floats] | None = None,
        max_iterations: int = 500,
    ) -> NlpResult:
        """`duals`, the multipliers and bound multipliers of an earlier result, make it a warm start."""
        solver = self._solver(duals is not None, max_iterations)
        inputs = {"x0": start, "lbx": bounds[0], "ubx": bounds[1]}
        inputs |= {"lbg": constraint_bounds[0], "ubg": constraint_bounds[1]}
        if parameters is not None:
            inputs["p"] = parameters
        if duals is not None:
            inputs["lam_g0"], inputs["lam_x0"] = duals
        found = {name: np.array(value).ravel() for name, value in solver(**inputs).items()}
        stats = solver.stats()
        converged = bool(stats["success"])
        status = stats["return_status"]
        iterations = stats.get("iter_count", 0)
        return NlpResult(
            converged, status, iterations, float(found["f"][0]), found["x"], found["lam_g"], found["lam_x"]
        )

    def _solver(self, warm: bool, max_iterations: int) -> Any:
        if (warm, max_iterations) not in self._solvers:
            ipopt = {**self._options, **(WARM if warm else {}), "max_iter": max_iterations}
            options = {**CASADI, **self._derivatives, "ipopt": ipopt}
            self._solvers[warm, max_iterations] = casadi.nlpsol("stage", "ipopt", self._problem, options)
        return self._solvers[warm, max_iterations]
