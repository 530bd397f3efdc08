"""`solve --method sdp`: stages 1 and 2 on the relaxation, a point recovered from it, and stage 3."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridverdict.models.acopf.instance import Instance, Iterate
from gridverdict.models.acopf.slacks import cut_off_size
from gridverdict.models.assess.steps.three_stages import DOUBTFUL_SLACK, USED_SLACK, ThreeStages
from gridverdict.models.certify.feasibility.solution import Settler, Solution
from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.options import BUDGET_TOLERANCE, Options
from gridverdict.models.contract.verdict import Stage
from gridverdict.models.grid.network import Scenario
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
    """Stage 1's proof goes to the prover. After `run`, `cost_lower_bound` holds for any point with no more slack."""

    def __init__(
        self, settler: Settler, prover: Prover, options: Options, progress: Callable[[str], None] | None = None
    ) -> None:
        if options.proof_seconds <= 0:
            raise InputError("the sdp method solves relaxations, so it needs --proof-seconds above 0")
        self._settler = settler
        self._formulation = settler.formulation
        self._prover = prover
        self._seconds = options.proof_seconds
        self._progress = progress or (lambda _: None)
        self._stages = ThreeStages(settler, options.solver, progress)
        self.log: list[Stage] = []
        self.least: Iterate | None = None
        self.cost_lower_bound: float | None = None
        self._proved = False

    def run(self, scenario: Scenario) -> Solution | None:
        instance = self._settler.instantiate(scenario, soft=True)
        first = self._least_slack(instance) if instance.islands.energised.any() else None
        if first is None:
            return self._locally(scenario, warm=False)
        self.least = first.iterate
        slack = self._formulation.slack_in(first.iterate.z)
        if slack.max(initial=0) < DOUBTFUL_SLACK[self._formulation.norm] and not self._proved:
            instance = self._settler.instantiate(scenario)
            budget = 0.0
        else:
            budget = first.value * (1 + BUDGET_TOLERANCE)

        goal = cost_goal(instance, budget)
        second, stage = self._relax("stage 2", instance, goal)
        found = None
        if second:
            stage.value = cost_bound(instance, goal, second, budget)
            found = self._project(instance, recover(instance, second), first.iterate)
        if not (found and self._is_final(found, stage.value, budget)):
            found = _better(found, self._polish(scenario, instance, found, first.iterate))
        if second and found:
            size = _size(found)
            self.cost_lower_bound = stage.value if size <= budget else cost_bound(instance, goal, second, size)
        return found

    def _least_slack(self, instance: Instance) -> Result | None:
        """The relaxation gives the lower bound, and its point starts the local solve that gives the upper one."""
        relaxed, stage = self._relax("stage 1", instance, None)
        ending = ending_of(relaxed.status) if relaxed else "failed"
        self._prover.searched(instance, ending if "SDP" in stage.name else "too large")
        start = None
        if relaxed:
            stage.value = self._prover.offer(instance, from_row_weights(instance.formulation, relaxed.weights))
            self._proved = stage.value > 0
            start = recover(instance, relaxed) if relaxed.solved else None
        self._progress("stage 1: least slack")
        scale = max(self._formulation.eased_in(start.z), 1e-2) if start else 1.0
        result = self._stages.local.least_slack(instance, start.z if start else None, scale)
        self.log.append(Stage("stage 1", result.value if result.converged else None, result.seconds, result.iterations))
        return result if result.converged else None

    def _relax(self, name: str, instance: Instance, goal: CostGoal | None) -> tuple[Relaxed | None, Stage]:
        """The SOC relaxation stands in where the SDP cannot fit the time or the memory."""
        from gridverdict.models.solvers.relaxation.dual import relax  # CVXPY takes a second to load

        began = time.monotonic()
        kind: Relaxation = "SDP" if fits(find_cliques(instance, "SDP"), self._seconds) else "SOC"
        self._progress(f"{name}: {kind} relaxation")
        try:
            relaxed = relax(instance, find_cliques(instance, kind), began + self._seconds, goal)
        except (TimeoutError, ArithmeticError):
            relaxed = None
        iterations = relaxed.iterations if relaxed else None
        self.log.append(Stage(f"{name}, {kind} bound", None, time.monotonic() - began, iterations))
        return relaxed, self.log[-1]

    def _project(self, instance: Instance, point: Iterate, least: Iterate) -> Solution | None:
        """Within stage 1's slack: its norm for the eased limits, and its own amounts of shed load."""
        formulation = self._formulation
        budget = np.inf
        if instance.soft:
            upper = instance.upper.copy()
            shed = formulation.control["slack"][formulation.slacks.shed]
            upper[shed] = np.minimum(
                upper[shed], self._formulation.slack_in(least.z)[formulation.slacks.shed] * (1 + 1e-6)
            )
            instance = replace(instance, upper=upper)
            budget = self._formulation.eased_in(least.z) * (1 + BUDGET_TOLERANCE)
        self._stages.log = []
        found = self._stages.project(instance, point, budget)
        self.log += self._stages.log
        return found

    def _is_final(self, found: Solution, bound: float | None, budget: float) -> bool:
        """Whether it is as cheap as the bound, with no more slack and no more actions than stage 1 needed."""
        assert self.least is not None
        needed = int((self._formulation.slack_in(self.least.z) > USED_SLACK).sum()) if budget else 0
        cheap = bound is not None and found.cost - bound <= CLOSE_ENOUGH * abs(bound)
        actions = sum(action.limit != "q_load" for action in found.actions)  # it goes with a p_load
        return cheap and _size(found) <= budget * (1 + BUDGET_TOLERANCE) and actions <= needed

    def _polish(
        self, scenario: Scenario, instance: Instance, found: Solution | None, least: Iterate
    ) -> Solution | None:
        """A local stage 2, for where the relaxation was not exact."""
        if found and not instance.soft:
            self._progress("stage 2: least cost")
            second = self._stages.local.least_cost(instance, found.iterate.z)
            value = second.value if second.converged else None
            self.log.append(Stage("stage 2", value, second.seconds, second.iterations))
            return self._project(instance, second.iterate, least) if second.converged else None
        self._stages.resume(least, soft=True)
        return self._locally(scenario, warm=True) or self._locally(scenario, warm=False)

    def _locally(self, scenario: Scenario, *, warm: bool) -> Solution | None:
        found = self._stages.run(scenario, warm=warm)
        self.log += [stage for stage in self._stages.log if not (warm and stage.name == "stage 1")]
        self.least = self._stages.least or self.least
        return found


def _size(found: Solution) -> float:
    """Of the slack that the energised part needs."""
    instance = found.instance
    return max(found.slack - cut_off_size(instance.formulation.slacks, instance.scenario, instance.islands), 0.0)


def _better(projected: Solution | None, polished: Solution | None) -> Solution | None:
    """The polished point has the tidier actions, so only a projection with none can be preferred to it."""
    if projected and polished and not projected.actions and (polished.actions or projected.cost < polished.cost):
        return projected
    return polished or projected
