"""The three stages in a row: least slack, least cost within that slack, projection."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridverdict.models.acopf.program import Iterate, Program
from gridverdict.models.acopf.slacks import vector_norm
from gridverdict.models.arrays import Floats
from gridverdict.models.grid.network import Conditions
from gridverdict.models.solution import Settler, Solution
from gridverdict.models.stages import BUDGET_TOLERANCE
from gridverdict.models.stages.local import LocalStages, Result, Start
from gridverdict.models.verdict import Stage

# A slack this small may be the solver's own dust. A squared norm leaves much more of it.
DOUBTFUL_SLACK = {"l1": 1e-5, "l2": 1e-3, "linf": 1e-5}
USED_SLACK = 1e-6


class ThreeStages:
    """After `run`, `log` has the stages that ran and `least` stage 1's solution, if it found one."""

    def __init__(
        self, settler: Settler, solver: str | None = None, progress: Callable[[str], None] | None = None
    ) -> None:
        self._settler, self._statement = settler, settler.statement
        self._progress = progress or (lambda _: None)
        self.local = LocalStages(settler.statement, solver, progress)
        self.log: list[Stage] = []
        self.least: Iterate | None = None
        self._cheapest: dict[bool, Iterate] = {}  # stage 2's last solution, by whether it had slack
        self._l2_scale = 1.0

    def resume(self, iterate: Iterate, *, relaxed: bool) -> None:
        """Take a point that was found some other way as the previous solution."""
        self.least, self._cheapest = iterate, {} if relaxed else {False: iterate}
        if not relaxed:  # with no slack in use, only the slacks' own bounds have a price
            bounds = np.zeros(len(iterate.bound_multipliers))
            bounds[self._statement.control["slack"]] = -self._statement.slacks.weight
            self.least = Iterate(iterate.z, 0 * iterate.multipliers, bounds)

    def run(self, conditions: Conditions, *, warm: bool) -> Solution | None:
        start, self.least, self.log = self.least if warm else None, None, []
        if not warm:
            self._cheapest = {}
        relaxed = self._settler.pose(conditions, relaxed=True)
        first = self._least_slack(relaxed, start)
        if not first.converged:
            return None if warm else self._without_slack(conditions, None)
        self.least = first.iterate
        if self._statement.slack_in(first.iterate.z).max(initial=0) < DOUBTFUL_SLACK[self._statement.norm]:
            found = self._without_slack(conditions, first.iterate.z)
            if found or warm:
                return found
        return self._within_slack(relaxed, first.iterate, warm)

    def project(self, program: Program, iterate: Iterate, budget: float = np.inf) -> Solution | None:
        """Stage 3. Where the alpha test passes, least-norm Newton steps are the projection, and no solver is needed."""
        began, n = time.perf_counter(), self._statement.buses
        self._progress("stage 3: projection")
        found, iterations = self._settler.settle(program, iterate), None
        if found is None:
            result = self.local.project(program, iterate.z, budget)
            found, iterations = self._settler.settle(program, replace(iterate, z=result.iterate.z)), result.iterations
        moved = None
        if found:
            old, new = self._settler.certifier.publish(iterate.z), found.point
            voltage = new.vm * np.exp(1j * np.radians(new.va_deg)) - old.vm * np.exp(1j * np.radians(old.va_deg))
            voltage *= program.live[:n]
            moves = np.r_[voltage.real, voltage.imag, (new.power - old.power) / self._statement.grid.base_mva]
            moved = vector_norm(moves, self._statement.norm)
        self.log.append(Stage("stage 3", moved, time.perf_counter() - began, iterations))
        return found

    def _least_slack(self, program: Program, start: Start) -> Result:
        self._progress("stage 1: least slack")
        result = self.local.least_slack(program, start, self._l2_scale)
        size = self._statement.eased_in(result.iterate.z)
        if self._statement.norm == "l2" and result.converged and size > 1e-3 and not 0.1 < size / self._l2_scale < 10:
            again = self.local.least_slack(program, result.iterate, size)
            if again.converged:
                iterations, seconds = result.iterations + again.iterations, result.seconds + again.seconds
                result, self._l2_scale = replace(again, iterations=iterations, seconds=seconds), size
        return self._logged("stage 1", result)

    def _without_slack(self, conditions: Conditions, start: Floats | None) -> Solution | None:
        program = self._settler.pose(conditions)
        second = self._least_cost("stage 2", program, self._cheapest.get(False, start))
        if not second.converged:
            return None
        self._cheapest = {False: second.iterate}
        return self.project(program, second.iterate)

    def _within_slack(self, program: Program, least: Iterate, warm: bool) -> Solution | None:
        slacks, needed = self._statement.slacks, self._statement.slack_in(least.z)
        budget = self._statement.eased_in(least.z) * (1 + BUDGET_TOLERANCE)
        caps = program.caps
        shed = needed[slacks.shed]
        caps[slacks.shed] = np.minimum(caps[slacks.shed], np.where(shed > USED_SLACK / 50, shed * (1 + 1e-6), 0))
        program = self._capped(program, caps)
        second = self._least_cost("stage 2", program, self._cheapest.get(True, least.z), budget)
        if not second.converged and warm:
            return None
        if second.converged:
            self._cheapest = {True: second.iterate}
            best, program = self._without_dust(program, least, second.iterate, budget)
            if found := self.project(program, best, budget):
                return found
        return self.project(program, replace(least, cost_weight=0.0), budget)  # dearer, but a suggestion

    def _without_dust(self, program: Program, least: Iterate, best: Iterate, budget: float) -> tuple[Iterate, Program]:
        """Stage 2 spends its tolerance on crumbs of slack that save cost. Nobody would act on those."""
        slacks, used = self._statement.slacks, self._statement.slack_in(best.z)
        small = slacks.weight * used < (2e-3 if self._statement.norm == "l2" else 10 * BUDGET_TOLERANCE) * budget
        dust = small if self._statement.norm == "l2" else small & (self._statement.slack_in(least.z) < 100 * USED_SLACK)
        dust[slacks.shed] = False
        if not (used[dust] > USED_SLACK / 5).any():
            return best, program
        for drop in (dust, dust & (self._statement.slack_in(least.z) < USED_SLACK)):
            narrowed = self._capped(program, np.where(drop, 0, program.caps))
            result = self._least_cost("stage 2 with fewer actions", narrowed, best, budget)
            if result.converged:
                return result.iterate, narrowed
        return best, program

    def _least_cost(self, name: str, program: Program, start: Start, budget: float = np.inf) -> Result:
        self._progress(f"{name}: least cost")
        return self._logged(name, self.local.least_cost(program, start, budget))

    def _logged(self, name: str, result: Result) -> Result:
        self.log.append(
            Stage(name, result.value if result.converged else None, result.seconds, result.iterations or None)
        )
        return result

    def _capped(self, program: Program, caps: Floats) -> Program:
        upper = program.upper.copy()
        upper[self._statement.control["slack"]] = caps
        return replace(program, upper=upper)
