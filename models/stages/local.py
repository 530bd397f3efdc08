"""Stages 1 to 3 with a local solver, each as one call."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pyomo.common.gc_manager import PauseGC

from gridverdict.models.acopf.program import Iterate, Program
from gridverdict.models.acopf.slacks import vector_norm
from gridverdict.models.acopf.start import flat_start
from gridverdict.models.acopf.statement import Statement
from gridverdict.models.arrays import Bools, Floats
from gridverdict.models.certify.point import power_count
from gridverdict.models.stages.external import ExternalNlp
from gridverdict.models.stages.ipopt import Nlp
from gridverdict.models.stages.model import Model, build_model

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

Start = Iterate | Floats | None  # primal and dual, primal alone, or flat


@dataclass(frozen=True, eq=False)
class Result:
    """`value` is the slack's size, the cost per hour, or the distance moved."""

    converged: bool
    iterate: Iterate
    value: float
    iterations: int
    seconds: float


class LocalStages:
    """Each model is built once for a grid, and again only if a branch that had no rating gets one."""

    def __init__(
        self, statement: Statement, solver: str | None = None, progress: Callable[[str], None] | None = None
    ) -> None:
        self.statement, self._solver, self._progress = statement, solver, progress
        self._rated: Bools = np.tile(np.isfinite(statement.grid.conditions.limits.rate), 2)
        self._built: dict[bool, tuple[Model, Nlp | ExternalNlp]] = {}
        self._moved = np.arange(2 * statement.buses + power_count(statement))

    def least_slack(self, program: Program, start: Start = None, l2_scale: float = 1.0) -> Result:
        """Stage 1. In l2 it is most accurate when `l2_scale` is near the answer."""
        statement = self.statement
        return self._run(
            program, start, (0, 1, l2_scale), lambda z, _: statement.slacks.size(statement.slack_in(z), statement.norm)
        )

    def least_cost(self, program: Program, start: Start = None, budget: float = np.inf) -> Result:
        """Stage 2. `budget` bounds the norm of the eased limits; shed load is held by the program's caps."""
        scale = self.statement.cost_scale
        return self._run(program, start, (1, 0, 1), lambda _, cost: (cost + program.fixed_cost) * scale, budget)

    def project(self, program: Program, target: Floats, budget: float = np.inf) -> Result:
        """Stage 3: the feasible point nearest to `target` in voltages and outputs, with slacks within the budget."""
        moved, norm = self._moved, self.statement.norm
        return self._run(
            program, target, (0, 0, 1), lambda z, _: vector_norm((z - target)[moved], norm), budget, target
        )

    def _run(
        self,
        program: Program,
        start: Start,
        weights: tuple[float, float, float],
        value: Callable[[Floats, float], float],
        budget: float = np.inf,
        target: Floats | None = None,
    ) -> Result:
        statement, n = self.statement, self.statement.buses
        model, nlp = self._nlp(program, projection=target is not None)
        began = time.perf_counter()
        z = self._primal(program, start)
        lower, upper = self._bounds(program, z)
        gaps = len(model.variables) - len(z)
        if statement.norm == "l2" and 0 < budget < np.inf:
            weights, budget = (*weights[:2], budget), budget / 2
        rating = program.constant[statement.row["rate"][self._rated]]
        parameters = [program.factors, np.where(np.isfinite(rating), rating, 1.0), np.array(weights, float)]

        count = len(model.rows)
        low, high = np.full(len(model.constraints), -np.inf), np.zeros(len(model.constraints))
        low[:count], high[:count] = (side[model.rows] for side in self._row_bounds(program))
        high[count : count + min(statement.slacks.eased.stop, 1)] = budget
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
        multipliers = np.zeros(statement.row.size)
        multipliers[model.rows] = found.multipliers[:count]
        of_budget = float(found.multipliers[count]) if budget < np.inf and statement.slacks.eased.stop else 0.0
        bounds = found.bound_multipliers[2 * n : len(z)]
        iterate = Iterate(found.x[: len(z)], multipliers, bounds, of_budget, cost_weight=weights[0])
        seconds = time.perf_counter() - began
        return Result(found.converged, iterate, float(value(iterate.z, found.objective)), found.iterations, seconds)

    def _nlp(self, program: Program, *, projection: bool) -> tuple[Model, Nlp | ExternalNlp]:
        rated = self._rated | np.isfinite(program.constant[self.statement.row["rate"]])
        if not np.array_equal(rated, self._rated):
            self._rated, self._built = rated, {}
        if projection not in self._built:
            if self._progress:
                self._progress("building the model")
            with PauseGC():
                model = build_model(self.statement, rated, self._moved if projection else None)
            parts = (model.pyomo, model.variables, model.constraints, model.parameters)
            self._built[projection] = model, ExternalNlp(self._solver, *parts) if self._solver else Nlp(*parts, IPOPT)
        return self._built[projection]

    def _primal(self, program: Program, start: Start) -> Floats:
        """Each island is turned to put its reference on the real axis."""
        if start is None:
            start = flat_start(program)
        z, n, islands = (start.z if isinstance(start, Iterate) else start).copy(), self.statement.buses, program.islands
        voltage, turn = z[:n] + 1j * z[n : 2 * n], np.zeros(islands.count + 1)
        turn[islands.label[islands.reference]] = np.angle(voltage[islands.reference])
        voltage = np.where(voltage == 0, 1, voltage * np.exp(-1j * turn[islands.label]))
        z[:n], z[n : 2 * n] = voltage.real, voltage.imag
        return z

    def _bounds(self, program: Program, z: Floats) -> tuple[Floats, Floats]:
        n = self.statement.buses
        lower = np.r_[np.where(program.live, -np.inf, z[: 2 * n]), program.lower]
        upper = np.r_[np.where(program.live, np.inf, z[: 2 * n]), program.upper]
        lower[n + program.islands.reference] = upper[n + program.islands.reference] = 0
        return lower, upper

    def _row_bounds(self, program: Program) -> tuple[Floats, Floats]:
        statement = self.statement
        low, high = np.full(statement.row.size, -np.inf), -program.constant
        level = high[statement.balance] - program.load
        low[statement.balance] = np.where(program.live, level, -np.inf)
        high[statement.balance] = np.where(program.live, level, np.inf)
        high[statement.row["flow_p"]] = np.where(np.isfinite(program.constant[statement.row["rate"]]), 0, np.inf)
        return low, high
