"""Stages 1 to 3 with a local solver, each as one call."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from pyomo.common.gc_manager import PauseGC

from gridverdict.models.acopf.flat_start import flat_start
from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import Instance, Iterate
from gridverdict.models.acopf.objective import LEAST_COST, Objective
from gridverdict.models.backends.external import ExternalNlp, UnusableSolver
from gridverdict.models.backends.ipopt import Nlp
from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.verdict import Stage
from gridverdict.models.numerics.arrays import Bools, Floats
from gridverdict.models.numerics.norms import vector_norm
from gridverdict.models.solvers.nlp.model import Model, build_model

WARM_ITERATIONS = 80  # a warm start across the feasibility boundary can take far longer than a cold one
COLD_ITERATIONS = 500
IPOPT = {
    "tol": 1e-8,
    "constr_viol_tol": 1e-7,
    "acceptable_constr_viol_tol": 1e-6,
    "acceptable_compl_inf_tol": 1e-6,
    "acceptable_tol": 1e-5,
    "bound_relax_factor": 1e-9,
    "honor_original_bounds": "yes",
    "mu_strategy": "monotone",
}
# On a large grid MUMPS takes nearly all the time. Minimum-degree ordering with no scaling saves a third of it, and
# Ipopt still refines any step whose residual is too large.
LARGE_BUSES = 1000
LARGE = {"mumps_pivot_order": 0, "mumps_scaling": 0, "mumps_permuting_scaling": 0, "min_refinement_steps": 0}

Start = Iterate | Floats | None  # primal and dual, primal alone, or flat


@dataclass(frozen=True, eq=False)
class Result:
    """How one stage ended. `value` is the slack's size, the cost per hour, or the distance moved."""

    converged: bool
    iterate: Iterate
    value: float
    iterations: int
    seconds: float

    def as_stage(self, name: str) -> Stage:
        return Stage(name, self.value if self.converged else None, self.seconds, self.iterations or None)


@contextmanager
def _as_input_error() -> Iterator[None]:
    try:
        yield
    except UnusableSolver as error:
        raise InputError(str(error)) from None


class LocalStages:
    """The optimiser for one formulation. A model is built again only if a branch that had no rating gets one."""

    def __init__(
        self,
        formulation: Formulation,
        objective: Objective = LEAST_COST,
        solver: str | None = None,
        progress: Callable[[str], None] | None = None,
    ) -> None:
        self.formulation = formulation
        self._objective = objective
        self._solver = solver
        self._progress = progress
        self._rated: Bools = (
            np.tile(np.isfinite(formulation.grid.scenario.limits.rate), 2) & formulation.has_thermal_limit
        )
        self._built: dict[bool, tuple[Model, Nlp | ExternalNlp]] = {}
        self._moved = np.arange(2 * formulation.buses + formulation.power_count)

    def least_slack(self, instance: Instance, start: Start = None, l2_scale: float = 1.0) -> Result:
        """Stage 1. In l2 it is most accurate when `l2_scale` is near the answer."""
        formulation = self.formulation
        return self._run(
            instance,
            start,
            (0, 1, l2_scale),
            lambda z, _: formulation.slacks.size(formulation.slack_in(z), formulation.norm),
        )

    def least_cost(self, instance: Instance, start: Start = None, budget: float = np.inf) -> Result:
        """Stage 2. `budget` bounds the norm of the soft limits' slacks; shed load is held by the instance's caps."""
        scale = self.formulation.cost_scale
        return self._run(instance, start, (1, 0, 1), lambda _, cost: (cost + instance.fixed_cost) * scale, budget)

    def project(self, instance: Instance, target: Floats, budget: float = np.inf) -> Result:
        """Stage 3: the feasible point nearest to `target` in voltages and outputs, with slacks within the budget."""
        moved = self._moved
        norm = self.formulation.norm
        return self._run(
            instance, target, (0, 0, 1), lambda z, _: vector_norm((z - target)[moved], norm), budget, target
        )

    @_as_input_error()
    def _run(
        self,
        instance: Instance,
        start: Start,
        weights: tuple[float, float, float],
        value: Callable[[Floats, float], float],
        budget: float = np.inf,
        target: Floats | None = None,
    ) -> Result:
        formulation = self.formulation
        n = self.formulation.buses
        model, nlp = self._nlp(instance, projection=target is not None)
        began = time.perf_counter()
        z = self._primal(instance, start)
        lower, upper = self._bounds(instance, z)
        gaps = len(model.variables) - len(z)
        if formulation.norm == "l2" and 0 < budget < np.inf:
            weights = (*weights[:2], budget)
            budget = budget / 2
        rating = instance.constant[formulation.row["rate"][self._rated]]
        parameters = [instance.factors, np.where(np.isfinite(rating), rating, 1.0), np.array(weights, float)]

        count = len(model.rows)
        low = np.full(len(model.constraints), -np.inf)
        high = np.zeros(len(model.constraints))
        low[:count], high[:count] = (side[model.rows] for side in self._row_bounds(instance))
        high[count : count + min(formulation.slacks.limits.stop, 1)] = budget
        duals = None
        if isinstance(start, Iterate):
            rest = np.full(len(high) - count, start.budget_multiplier)
            duals = (np.r_[start.multipliers[model.rows], rest], np.r_[np.zeros(2 * n), start.bound_multipliers])

        found = nlp.solve(
            np.r_[z, np.full(gaps, 1e-2)],
            (np.r_[lower, np.full(gaps, -np.inf)], np.r_[upper, np.full(gaps, np.inf)]),
            (low, high),
            np.concatenate(parameters if target is None else [*parameters, target[self._moved]]),
            duals=duals,
            max_iterations=WARM_ITERATIONS if duals else COLD_ITERATIONS,
        )
        multipliers = np.zeros(formulation.row.size)
        multipliers[model.rows] = found.multipliers[:count]
        of_budget = float(found.multipliers[count]) if budget < np.inf and formulation.slacks.limits.stop else 0.0
        bounds = found.bound_multipliers[2 * n : len(z)]
        iterate = Iterate(found.x[: len(z)], multipliers, bounds, of_budget, cost_weight=weights[0])
        seconds = time.perf_counter() - began
        return Result(found.converged, iterate, float(value(iterate.z, found.objective)), found.iterations, seconds)

    def _nlp(self, instance: Instance, *, projection: bool) -> tuple[Model, Nlp | ExternalNlp]:
        rated = self._rated | np.isfinite(instance.constant[self.formulation.row["rate"]])
        if not np.array_equal(rated, self._rated):
            self._rated = rated
            self._built = {}
        if projection not in self._built:
            if self._progress:
                self._progress("building the model")
            options = IPOPT | LARGE if self.formulation.buses >= LARGE_BUSES else IPOPT
            with PauseGC():
                model = build_model(self.formulation, self._objective, rated, self._moved if projection else None)
                parts = (model.pyomo, model.variables, model.constraints, model.parameters)
                nlp = ExternalNlp(self._solver, *parts) if self._solver else Nlp(*parts, options)
            self._built[projection] = model, nlp
        return self._built[projection]

    def _primal(self, instance: Instance, start: Start) -> Floats:
        """Each island is turned to put its reference on the real axis."""
        if start is None:
            start = flat_start(instance)
        z = (start.z if isinstance(start, Iterate) else start).copy()
        n = self.formulation.buses
        islands = instance.islands
        voltage = z[:n] + 1j * z[n : 2 * n]
        turn = np.zeros(islands.count + 1)
        turn[islands.label[islands.reference]] = np.angle(voltage[islands.reference])
        voltage = np.where(voltage == 0, 1, voltage * np.exp(-1j * turn[islands.label]))
        z[:n] = voltage.real
        z[n : 2 * n] = voltage.imag
        return z

    def _bounds(self, instance: Instance, z: Floats) -> tuple[Floats, Floats]:
        n = self.formulation.buses
        lower = np.r_[np.where(instance.live, -np.inf, z[: 2 * n]), instance.lower]
        upper = np.r_[np.where(instance.live, np.inf, z[: 2 * n]), instance.upper]
        lower[n + instance.islands.reference] = upper[n + instance.islands.reference] = 0
        return lower, upper

    def _row_bounds(self, instance: Instance) -> tuple[Floats, Floats]:
        formulation = self.formulation
        low = np.full(formulation.row.size, -np.inf)
        high = -instance.constant
        level = high[formulation.balance] - instance.load
        low[formulation.balance] = np.where(instance.live, level, -np.inf)
        high[formulation.balance] = np.where(instance.live, level, np.inf)
        high[formulation.row["flow_p"]] = np.where(np.isfinite(instance.constant[formulation.row["rate"]]), 0, np.inf)
        return low, high
