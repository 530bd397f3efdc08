"""`solve --method sdp`: stages 1 and 2 on the relaxation, a point recovered from it, and stage 3."""

import time

import numpy as np

from gridverdict.models.acopf.instance import Instance, Iterate
from gridverdict.models.acopf.slacks import cut_off_size
from gridverdict.models.assess.steps.attempt import Attempt
from gridverdict.models.assess.steps.three_stages import DOUBTFUL_SLACK, USED_SLACK, ThreeStages
from gridverdict.models.assess.warm_start import WarmStart
from gridverdict.models.certify.feasibility.solution import Solution
from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.options import BUDGET_TOLERANCE
from gridverdict.models.contract.verdict import Stage
from gridverdict.models.grid.scenario import Scenario
from gridverdict.models.proving.cost import cost_bound, cost_goal
from gridverdict.models.proving.multipliers import from_row_weights
from gridverdict.models.proving.prover import Prover
from gridverdict.models.proving.search import ending_of, fits
from gridverdict.models.solvers.nlp.stages import Result
from gridverdict.models.solvers.relaxation.cliques import Relaxation, find_cliques
from gridverdict.models.solvers.relaxation.recovery import recover
from gridverdict.models.solvers.relaxation.results import CostGoal, Relaxed

CLOSE_ENOUGH = 1e-5  # a projection that costs this share more than the bound is left as it is


class RelaxedStages:
    """The three stages on a convex relaxation. The bound on cost holds for any point with no more slack."""

    def __init__(self, stages: ThreeStages, seconds: float) -> None:
        if seconds <= 0:
            raise InputError("the sdp method solves relaxations, so it needs --proof-seconds above 0")
        self._stages = stages
        self._formulation = stages.formulation
        self._seconds = seconds

    def run(self, scenario: Scenario, start: WarmStart) -> Attempt:
        """Stage 1's proof goes into the prover of the start that is returned."""
        assert start.prover is not None
        prover = start.prover.fork()
        start = start._replace(prover=prover)
        instance = self._stages.instances.soft(scenario)
        if not instance.islands.energised.any():
            return self._stages.cold(scenario, start)
        first, bound = self._least_slack(instance, prover)
        attempt = Attempt(start, stages=(bound, first.as_stage("stage 1")))
        if not first.converged:
            return attempt.or_else(lambda start: self._stages.cold(scenario, start))
        slack = self._formulation.slack_in(first.iterate.z)
        budget = first.value * (1 + BUDGET_TOLERANCE)
        if slack.max(initial=0) < DOUBTFUL_SLACK[self._formulation.norm] and not bound.value:
            instance = self._stages.instances.hard(scenario)
            budget = 0.0
        return attempt.or_else(lambda start: self._least_cost(instance, start, first.iterate, budget))

    def _least_slack(self, instance: Instance, prover: Prover) -> tuple[Result, Stage]:
        """The relaxation gives the lower bound, and its point starts the local solve that gives the upper one."""
        relaxed, stage = self._relax("stage 1", instance, None)
        ending = ending_of(relaxed.status) if relaxed else "failed"
        prover.searched(instance, ending if "SDP" in stage.name else "too large")
        origin = None
        if relaxed:
            stage.value = prover.offer(instance, from_row_weights(self._formulation, relaxed.weights))
            origin = recover(instance, relaxed).z if relaxed.solved else None
        self._stages.progress("stage 1: least slack")
        l2_scale = 1.0 if origin is None else max(self._formulation.slack_norm_in(origin), 1e-2)
        return self._stages.local.least_slack(instance, origin, l2_scale), stage

    def _least_cost(self, instance: Instance, start: WarmStart, least: Iterate, budget: float) -> Attempt:
        goal = cost_goal(instance, budget)
        relaxed, stage = self._relax("stage 2", instance, goal)
        attempt = Attempt(start, stages=(stage,))
        if relaxed:
            stage.value = cost_bound(instance, goal, relaxed, budget)
            attempt = attempt.or_else(lambda start: self._project(start, instance, recover(instance, relaxed), least))
        if not (attempt.solution and self._is_final(attempt.solution, least, stage.value, budget)):
            polished = self._polish(instance, start, attempt.solution, least)
            least = polished.least_slack or least
            attempt = _better(attempt, polished)._replace(stages=attempt.stages + polished.stages)
        bound = None
        if relaxed and attempt.solution:
            size = _size(attempt.solution)
            bound = stage.value if size <= budget else cost_bound(instance, goal, relaxed, size)
        return attempt._replace(path="cold", least_slack=least, cost_lower_bound=bound)

    def _relax(self, name: str, instance: Instance, goal: CostGoal | None) -> tuple[Relaxed | None, Stage]:
        """The SOC relaxation stands in where the SDP cannot fit the time or the memory."""
        from gridverdict.models.solvers.relaxation.dual import relax  # CVXPY takes a second to load

        began = time.monotonic()
        kind: Relaxation = "SDP" if fits(find_cliques(instance, "SDP"), self._seconds) else "SOC"
        self._stages.progress(f"{name}: {kind} relaxation")
        try:
            relaxed = relax(instance, find_cliques(instance, kind), began + self._seconds, goal)
        except (TimeoutError, ArithmeticError):
            relaxed = None
        iterations = relaxed.iterations if relaxed else None
        return relaxed, Stage(f"{name}, {kind} bound", None, time.monotonic() - began, iterations)

    def _project(self, start: WarmStart, instance: Instance, point: Iterate, least: Iterate) -> Attempt:
        """Within stage 1's slack: its norm for the soft limits, and its own amounts of shed load."""
        if not instance.soft:
            return self._stages.project(start, instance, point)
        formulation = self._formulation
        shed = formulation.slacks.shed
        caps = instance.caps
        caps[shed] = np.minimum(caps[shed], formulation.slack_in(least.z)[shed] * (1 + 1e-6))
        budget = formulation.slack_norm_in(least.z) * (1 + BUDGET_TOLERANCE)
        return self._stages.project(start, instance.with_caps(caps), point, budget)

    def _is_final(self, found: Solution, least: Iterate, bound: float | None, budget: float) -> bool:
        """Whether it is as cheap as the bound, with no more slack and no more actions than stage 1 needed."""
        needed = int((self._formulation.slack_in(least.z) > USED_SLACK).sum()) if budget else 0
        cheap = bound is not None and found.cost - bound <= CLOSE_ENOUGH * abs(bound)
        actions = sum(action.limit != "q_load" for action in found.actions)  # it goes with a p_load
        return cheap and _size(found) <= budget * (1 + BUDGET_TOLERANCE) and actions <= needed

    def _polish(self, instance: Instance, start: WarmStart, found: Solution | None, least: Iterate) -> Attempt:
        """A local stage 2, for where the relaxation was not exact."""
        if found and not instance.soft:
            self._stages.progress("stage 2: least cost")
            second = self._stages.local.least_cost(instance, found.iterate.z)
            attempt = Attempt(start, stages=(second.as_stage("stage 2"),))
            if not second.converged:
                return attempt
            return attempt.or_else(lambda start: self._project(start, instance, second.iterate, least))
        warm = self._stages.warm(instance.scenario, start.at(least, needs_slack=True))
        warm = warm._replace(stages=warm.stages[1:])  # its stage 1 only confirms the one that is listed
        return warm.or_else(lambda start: self._stages.cold(instance.scenario, start))


def _size(found: Solution) -> float:
    """Of the slack that the energised part needs."""
    instance = found.instance
    return max(found.slack - cut_off_size(instance.formulation.slacks, instance.scenario, instance.islands), 0.0)


def _better(projected: Attempt, polished: Attempt) -> Attempt:
    """The polished point has the tidier actions, so only a projection with none can be preferred to it."""
    if polished.solution is None:
        return projected._replace(refusal=polished.refusal or projected.refusal)
    first = projected.solution
    if first and not first.actions and (polished.solution.actions or first.cost < polished.solution.cost):
        return projected
    return polished
