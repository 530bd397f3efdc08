"""Any other NLP solver that Pyomo finds, behind the interface of the bundled Ipopt."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.errors import ApplicationError
from pyomo.common.log import LoggingIntercept
from pyomo.opt import check_optimal_termination

from gridverdict.models.backends.ipopt import Bounds, NlpResult
from gridverdict.models.numerics.arrays import Floats


class UnusableSolver(Exception):
    """The solver that was named is missing, or is not one for nonlinear problems."""


def find_solver(name: str) -> Any:
    from pyomo.environ import SolverFactory  # it loads all Pyomo's plug-ins, which the bundled Ipopt does without

    with LoggingIntercept(module="pyomo", level=logging.CRITICAL):  # Pyomo logs a traceback for an unknown name
        solver = SolverFactory(name)
        if solver.available(exception_flag=False):
            return solver
    raise UnusableSolver(
        f"Pyomo finds no solver named {name!r}; install it or put it on the PATH, or leave --solver out"
    )


class ExternalNlp:
    """A minimisation that is solved like `Nlp`, by the Pyomo solver of the given name."""

    def __init__(
        self, name: str, model: Any, variables: Sequence[Any], constraints: Sequence[Any], parameters: Sequence[Any]
    ) -> None:
        self._name = name
        self._solver = find_solver(name)
        self._model = model
        self._variables = variables
        self._constraints = constraints
        self._parameters = parameters
        self._bodies = [constraint.body for constraint in constraints]
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)

    def solve(
        self,
        start: Floats,
        bounds: Bounds,
        constraint_bounds: Bounds,
        parameters: Floats,
        *,
        duals: tuple[Floats, Floats] | None = None,
        max_iterations: int = 0,
    ) -> NlpResult:
        """Solvers share no names for dual starts or iteration caps, so those two are not passed on."""
        for parameter, value in zip(self._parameters, parameters.tolist(), strict=True):
            parameter.fix(value)
        for variable, value, low, high in zip(self._variables, start.tolist(), *bounds, strict=True):
            variable.bounds = (float(low), float(high))
            variable.set_value(min(max(value, low), high), skip_validation=True)
            variable.fixed = bool(low == high)
        for constraint, body, low, high in zip(self._constraints, self._bodies, *constraint_bounds, strict=True):
            if high == np.inf:
                constraint.deactivate()
            else:
                constraint.set_value(body == float(high) if low == high else body <= float(high))
                constraint.activate()
        try:
            result = self._solver.solve(self._model, load_solutions=False)
        except (ApplicationError, ValueError, RuntimeError) as error:
            raise UnusableSolver(f"solver {self._name!r} cannot solve this nonlinear problem: {error}") from None
        if converged := check_optimal_termination(result):
            self._model.solutions.load_from(result)
        x = np.array([variable.value for variable in self._variables], float)
        multipliers = -np.array([self._model.dual.get(constraint, 0.0) for constraint in self._constraints])
        status = str(result.solver.termination_condition)
        objective = pyo.value(self._model.objective, exception=False)
        return NlpResult(converged, status, 0, objective or 0.0, x, multipliers, np.zeros(len(x)))
