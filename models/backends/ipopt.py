"""Solve a Pyomo model many times with the Ipopt in CasADi's wheel, writing it out only once."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import casadi
import numpy as np
from pyomo.repn.plugins.nl_writer import NLWriter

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

    Parameters are Pyomo variables too, as the file format has no others. Write each constraint as `body <= 0` or
    `body == 0`: the bounds given to `solve` then apply to `body`. Every constraint must hold a variable.
    """

    def __init__(
        self,
        model: Any,
        variables: Sequence[Any],
        constraints: Sequence[Any],
        parameters: Sequence[Any] = (),
        options: dict[str, Any] | None = None,
    ) -> None:
        builder = casadi.NlpBuilder()
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "model.nl")
            with path.open("w", newline="") as file:
                written = NLWriter().write(model, file, linear_presolve=False, scale_model=False, file_determinism=10)
            builder.import_nl(str(path))
        x = casadi.SX.sym("x", len(variables))
        p = casadi.SX.sym("p", len(parameters))
        position = {id(variable): index for index, variable in enumerate([*variables, *parameters])}
        read = casadi.Function("read", [casadi.vertcat(*builder.x)], [builder.f, casadi.vertcat(*builder.g)])
        objective, bodies = read(casadi.vertcat(x, p)[[position[id(variable)] for variable in written.variables]])
        # The writer moves a body's constant into its bound.
        bodies = bodies - casadi.DM(builder.g_ub)
        place = {id(constraint): index for index, constraint in enumerate(written.constraints)}
        bodies = bodies[[place[id(constraint)] for constraint in constraints]] if constraints else casadi.SX(0, 1)
        self._problem = {"x": x, "p": p, "f": objective, "g": bodies}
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
            options = {**CASADI, "ipopt": ipopt}
            for first in list(self._solvers.values())[:1]:  # deriving is most of the set-up, so do it once
                derived = {"grad_f": "nlp_grad_f", "jac_g": "nlp_jac_g", "hess_lag": "nlp_hess_l"}
                options |= {option: first.get_function(name) for option, name in derived.items()}
            self._solvers[warm, max_iterations] = casadi.nlpsol("stage", "ipopt", self._problem, options)
        return self._solvers[warm, max_iterations]
