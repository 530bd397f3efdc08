"""The three stages in a row: least slack, least cost within that slack, projection."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridverdict.models.acopf.instance import Instance, Iterate
from gridverdict.models.certify.feasibility.solution import Settler, Solution
from gridverdict.models.contract.options import BUDGET_TOLERANCE
from gridverdict.models.contract.verdict import Stage
from gridverdict.models.grid.network import Scenario
from gridverdict.models.numerics.arrays import Floats
from gridverdict.models.numerics.norms import vector_norm
from gridverdict.models.solvers.nlp.stages import LocalStages, Result, Start

# A slack this small may be the solver's own dust. A squared norm leaves much more of it.
DOUBTFUL_SLACK = {"l1": 1e-5, "l2": 1e-3, "linf": 1e-5}
USED_SLACK = 1e-6


class ThreeStages:
    """After `run`, `log` has the stages that ran and `least` stage 1's solution, if it found one."""

    def __init__(
        self, settler: Settler, solver: str | None = None, progress: Callable[[str], None] | None = None
    ) -> None:
        self._settler = settler
        self._formulation = settler.formulation
        self._progress = progress or (lambda _: None)
        self.local = LocalStages(settler.formulation, solver, progress)
        self.log: list[Stage] = []
        self.least: Iterate | None = None
        self._cheapest: dict[bool, Iterate] = {}  # stage 2's last solution, by whether it had slack
        self._l2_scale = 1.0

    def resume(self, iterate: Iterate, *, soft: bool) -> None:
        """Take a point that was found some other way as the previous solution."""
        self.least = iterate
        self._cheapest = {} if soft else {False: iterate}
        if not soft:  # with no slack in use, only the slacks' own bounds have a price
            bounds = np.zeros(len(iterate.bound_multipliers))
            bounds[self._formulation.control["slack"]] = -self._formulation.slacks.weight
            self.least = Iterate(iterate.z, 0 * iterate.multipliers, bounds)

    def run(self, scenario: Scenario, *, warm: bool) -> Solution | None:
        start = self.least if warm else None
        self.least = None
        self.log = []
        if not warm:
            self._cheapest = {}
        soft = self._settler.instantiate(scenario, soft=True)
        first = self._least_slack(soft, start)
        if not first.converged:
            return None if warm else self._without_slack(scenario, None)
        self.least = first.iterate
        if self._formulation.slack_in(first.iterate.z).max(initial=0) < DOUBTFUL_SLACK[self._formulation.norm]:
            found = self._without_slack(scenario, first.iterate.z)
            if found or warm:
                return found
        return self._within_slack(soft, first.iterate, warm)

    def project(self, instance: Instance, iterate: Iterate, budget: float = np.inf) -> Solution | None:
        """Stage 3. Where the alpha test passes, least-norm Newton steps are the projection, and no solver is needed."""
        began = time.perf_counter()
        n = self._formulation.buses
        self._progress("stage 3: projection")
        found = self._settler.settle(instance, iterate)
        iterations = None
        if found is None:
            result = self.local.project(instance, iterate.z, budget)
            found = self._settler.settle(instance, replace(iterate, z=result.iterate.z))
            iterations = result.iterations
        moved = None
        if found:
            old = self._settler.certifier.publish(iterate.z)
            new = found.point
            voltage = new.vm * np.exp(1j * np.radians(new.va_deg)) - old.vm * np.exp(1j * np.radians(old.va_deg))
            voltage *= instance.live[:n]
            moves = np.r_[voltage.real, voltage.imag, (new.power - old.power) / self._formulation.grid.base_mva]
            moved = vector_norm(moves, self._formulation.norm)
        self.log.append(Stage("stage 3", moved, time.perf_counter() - began, iterations))
        return found

    def _least_slack(self, instance: Instance, start: Start) -> Result:
        self._progress("stage 1: least slack")
        result = self.local.least_slack(instance, start, self._l2_scale)
        size = self._formulation.eased_in(result.iterate.z)
        if self._formulation.norm == "l2" and result.converged and size > 1e-3 and not 0.1 < size / self._l2_scale < 10:
            again = self.local.least_slack(instance, result.iterate, size)
            if again.converged:
                iterations = result.iterations + again.iterations
                seconds = result.seconds + again.seconds
                result = replace(again, iterations=iterations, seconds=seconds)
                self._l2_scale = size
        return self._logged("stage 1", result)

    def _without_slack(self, scenario: Scenario, start: Floats | None) -> Solution | None:
        instance = self._settler.instantiate(scenario)
        second = self._least_cost("stage 2", instance, self._cheapest.get(False, start))
        if not second.converged:
            return None
        self._cheapest = {False: second.iterate}
        return self.project(instance, second.iterate)

    def _within_slack(self, instance: Instance, least: Iterate, warm: bool) -> Solution | None:
        slacks = self._formulation.slacks
        needed = self._formulation.slack_in(least.z)
        budget = self._formulation.eased_in(least.z) * (1 + BUDGET_TOLERANCE)
        caps = instance.caps
        shed = needed[slacks.shed]
        caps[slacks.shed] = np.minimum(caps[slacks.shed], np.where(shed > USED_SLACK / 50, shed * (1 + 1e-6), 0))
        instance = self._capped(instance, caps)
        second = self._least_cost("stage 2", instance, self._cheapest.get(True, least.z), budget)
        if not second.converged and warm:
            return None
        if second.converged:
            self._cheapest = {True: second.iterate}
            best, instance = self._without_dust(instance, least, second.iterate, budget)
            if found := self.project(instance, best, budget):
                return found
        return self.project(instance, replace(least, cost_weight=0.0), budget)  # dearer, but a suggestion

    def _without_dust(
        self, instance: Instance, least: Iterate, best: Iterate, budget: float
    ) -> tuple[Iterate, Instance]:
        """Stage 2 spends its tolerance on crumbs of slack that save cost. Nobody would act on those."""
        slacks = self._formulation.slacks
        used = self._formulation.slack_in(best.z)
        small = slacks.weight * used < (2e-3 if self._formulation.norm == "l2" else 10 * BUDGET_TOLERANCE) * budget
        dust = (
            small
            if self._formulation.norm == "l2"
            else small & (self._formulation.slack_in(least.z) < 100 * USED_SLACK)
        )
        dust[slacks.shed] = False
        if not (used[dust] > USED_SLACK / 5).any():
            return best, instance
        for drop in (dust, dust & (self._formulation.slack_in(least.z) < USED_SLACK)):
            narrowed = self._capped(instance, np.where(drop, 0, instance.caps))
            result = self._least_cost("stage 2 with fewer actions", narrowed, best, budget)
            if result.converged:
                return result.iterate, narrowed
        return best, instance

    def _least_cost(self, name: str, instance: Instance, start: Start, budget: float = np.inf) -> Result:
        self._progress(f"{name}: least cost")
        return self._logged(name, self.local.least_cost(instance, start, budget))

    def _logged(self, name: str, result: Result) -> Result:
        self.log.append(
            Stage(name, result.value if result.converged else None, result.seconds, result.iterations or None)
        )
        return result

    def _capped(self, instance: Instance, caps: Floats) -> Instance:
        upper = instance.upper.copy()
        upper[self._formulation.control["slack"]] = caps
        return replace(instance, upper=upper)
