"""The three stages in a row: least slack, least cost within that slack, projection."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridverdict.models.acopf.instance import Instance, Instances, Iterate
from gridverdict.models.acopf.objective import Objective
from gridverdict.models.assess.steps.attempt import Attempt
from gridverdict.models.assess.warm_start import StageStarts, WarmStart
from gridverdict.models.certify.feasibility.certifier import Certifier, Refusal
from gridverdict.models.certify.feasibility.solution import Solution, certify
from gridverdict.models.contract.options import BUDGET_TOLERANCE
from gridverdict.models.contract.verdict import Stage
from gridverdict.models.grid.scenario import Scenario
from gridverdict.models.numerics.arrays import Floats
from gridverdict.models.numerics.norms import vector_norm
from gridverdict.models.solvers.nlp.stages import LocalStages, Result, Start

# A slack this small may be no more than the solver's tolerance. A squared norm leaves much more of it.
DOUBTFUL_SLACK = {"l1": 1e-5, "l2": 1e-3, "linf": 1e-5}
USED_SLACK = 1e-6
# A slack under this share of the budget is one that stage 2 took only to save cost.
NEGLIGIBLE_SHARE = {"l1": 10 * BUDGET_TOLERANCE, "l2": 2e-3, "linf": 10 * BUDGET_TOLERANCE}


class ThreeStages:
    """The paper's method with a local optimiser. It keeps the optimiser's models, and nothing of any one solve."""

    def __init__(
        self,
        instances: Instances,
        certifier: Certifier,
        objective: Objective,
        solver: str | None = None,
        progress: Callable[[str], None] | None = None,
    ) -> None:
        self.instances = instances
        self.certifier = certifier
        self.formulation = instances.formulation
        self.progress = progress or (lambda _: None)
        self.local = LocalStages(self.formulation, objective, solver, progress)

    def warm(self, scenario: Scenario, start: WarmStart) -> Attempt:
        """From the point of `start`, if it has one."""
        if start.point is None:
            return Attempt(start)
        return self._run(scenario, start, start.stages or self._starts_at(start.point, start.needs_slack), warm=True)

    def cold(self, scenario: Scenario, start: WarmStart, z: Floats | None = None, to_beat: float = np.inf) -> Attempt:
        """From any voltages and controls, or else from a flat start.

        It ends with no solution after stage 1, which is the quicker part, unless its slack is less than `to_beat`.
        """
        return self._run(scenario, start, StageStarts(z), warm=False, to_beat=to_beat)

    def project(self, start: WarmStart, instance: Instance, iterate: Iterate, budget: float = np.inf) -> Attempt:
        """Stage 3. Where the alpha test passes, least-norm Newton steps are the projection, and no solver is needed."""
        began = time.perf_counter()
        self.progress("stage 3: projection")
        found = certify(self.certifier, instance, iterate)
        iterations = None
        if isinstance(found, Refusal):
            result = self.local.project(instance, iterate.z, budget)
            found = certify(self.certifier, instance, replace(iterate, z=result.iterate.z))
            iterations = result.iterations
        moved = None if isinstance(found, Refusal) else self._distance(iterate.z, found)
        stages = (Stage("stage 3", moved, time.perf_counter() - began, iterations),)
        if isinstance(found, Refusal):
            return Attempt(start, refusal=found, stages=stages)
        return Attempt(start, found, stages=stages)

    def _starts_at(self, point: Iterate, needs_slack: bool) -> StageStarts:
        if needs_slack:
            return StageStarts(point)
        # With no slack in use, only the slacks' own bounds have a price in stage 1.
        bounds = np.zeros(len(point.bound_multipliers))
        bounds[self.formulation.control["slack"]] = -self.formulation.slacks.weight
        return StageStarts(Iterate(point.z, 0 * point.multipliers, bounds), hard=point)

    def _run(
        self, scenario: Scenario, start: WarmStart, starts: StageStarts, *, warm: bool, to_beat: float = np.inf
    ) -> Attempt:
        soft = self.instances.soft(scenario)
        first, l2_scale = self._least_slack(soft, starts.least_slack, start.l2_scale)
        attempt = Attempt(start._replace(l2_scale=l2_scale, stages=None), stages=(first.as_stage("stage 1"),))
        if not first.converged:
            return attempt if warm else attempt.or_else(lambda start: self._without_slack(scenario, start, None, None))
        least = first.iterate
        slack = self.formulation.slack_in(least.z)
        doubtful = slack.max(initial=0) < DOUBTFUL_SLACK[self.formulation.norm]
        if doubtful:
            attempt = attempt.or_else(lambda start: self._without_slack(scenario, start, least, starts.hard or least.z))
        if not (doubtful and warm) and self.formulation.slacks.size(slack, self.formulation.norm) < to_beat:
            attempt = attempt.or_else(lambda start: self._within_slack(soft, start, least, starts.soft, warm=warm))
        return attempt._replace(path="warm" if warm else "cold", least_slack=least)

    def _least_slack(self, instance: Instance, start: Start, l2_scale: float) -> tuple[Result, float]:
        """Stage 1, a second time where the scale of the l2 norm proves to be far off. Returns that scale too."""
        self.progress("stage 1: least slack")
        result = self.local.least_slack(instance, start, l2_scale)
        size = self.formulation.slack_norm_in(result.iterate.z)
        badly_scaled = size > DOUBTFUL_SLACK["l2"] and not 0.1 < size / l2_scale < 10
        if self.formulation.norm == "l2" and result.converged and badly_scaled:
            again = self.local.least_slack(instance, result.iterate, size)
            if again.converged:
                iterations = result.iterations + again.iterations
                return replace(again, iterations=iterations, seconds=result.seconds + again.seconds), size
        return result, l2_scale

    def _without_slack(self, scenario: Scenario, start: WarmStart, least: Iterate | None, origin: Start) -> Attempt:
        instance = self.instances.hard(scenario)
        second, stage = self._least_cost("stage 2", instance, origin)
        attempt = Attempt(start, stages=(stage,))
        if second:
            attempt = attempt.or_else(lambda start: self.project(start, instance, second))
        if not attempt.solution:
            return attempt
        stages = StageStarts(least, hard=second)
        return attempt._replace(start=start.at(attempt.solution.iterate, needs_slack=False, stages=stages))

    def _within_slack(
        self, instance: Instance, start: WarmStart, least: Iterate, origin: Iterate | None, *, warm: bool
    ) -> Attempt:
        slacks = self.formulation.slacks
        budget = self.formulation.slack_norm_in(least.z) * (1 + BUDGET_TOLERANCE)
        caps = instance.caps
        shed = self.formulation.slack_in(least.z)[slacks.shed]
        caps[slacks.shed] = np.minimum(caps[slacks.shed], np.where(shed > USED_SLACK / 50, shed * (1 + 1e-6), 0))
        instance = instance.with_caps(caps)
        second, stage = self._least_cost("stage 2", instance, origin or least.z, budget)
        attempt = Attempt(start, stages=(stage,))
        if second:
            best, instance, stages = self._without_negligible_slack(instance, least, second, budget)
            attempt = Attempt(start, stages=(stage, *stages))
            attempt = attempt.or_else(lambda start: self.project(start, instance, best, budget))
        if second or not warm:  # stage 1's own point costs more, but it is a suggestion
            unpriced = replace(least, cost_weight=0.0)
            attempt = attempt.or_else(lambda start: self.project(start, instance, unpriced, budget))
        if not attempt.solution:
            return attempt
        return attempt._replace(start=start.at(least, needs_slack=True, stages=StageStarts(least, soft=second)))

    def _without_negligible_slack(
        self, instance: Instance, least: Iterate, best: Iterate, budget: float
    ) -> tuple[Iterate, Instance, list[Stage]]:
        """Stage 2 spends its tolerance on many tiny slacks that save cost. Nobody would act on those."""
        formulation = self.formulation
        used = formulation.slack_in(best.z)
        needed = formulation.slack_in(least.z)
        negligible = formulation.slacks.weight * used < NEGLIGIBLE_SHARE[formulation.norm] * budget
        if formulation.norm != "l2":
            negligible &= needed < 100 * USED_SLACK
        negligible[formulation.slacks.shed] = False
        stages: list[Stage] = []
        if not (used[negligible] > USED_SLACK / 5).any():
            return best, instance, stages
        for dropped in (negligible, negligible & (needed < USED_SLACK)):
            narrowed = instance.with_caps(np.where(dropped, 0, instance.caps))
            found, stage = self._least_cost("stage 2 with fewer actions", narrowed, best, budget)
            stages.append(stage)
            if found:
                return found, narrowed, stages
        return best, instance, stages

    def _least_cost(
        self, name: str, instance: Instance, origin: Start, budget: float = np.inf
    ) -> tuple[Iterate | None, Stage]:
        self.progress(f"{name}: least cost")
        result = self.local.least_cost(instance, origin, budget)
        return result.iterate if result.converged else None, result.as_stage(name)

    def _distance(self, z: Floats, found: Solution) -> float:
        formulation = self.formulation
        old = self.certifier.publish(found.instance.scenario, z)
        new = found.point
        voltage = new.vm * np.exp(1j * np.radians(new.va_deg)) - old.vm * np.exp(1j * np.radians(old.va_deg))
        voltage *= found.instance.islands.energised
        moves = np.r_[voltage.real, voltage.imag, (new.power - old.power) / formulation.grid.base_mva]
        return vector_norm(moves, formulation.norm)
