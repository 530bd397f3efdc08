"""`solve --method sdp`: stages 1 and 2 on the relaxation, a point recovered from it, and stage 3."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridverdict.models.acopf.program import Iterate, Program
from gridverdict.models.certify.proof_cut_off import cut_off_size
from gridverdict.models.errors import InputError
from gridverdict.models.grid.network import Conditions
from gridverdict.models.options import Options
from gridverdict.models.proving.cliques import Relaxation, find_cliques
from gridverdict.models.proving.cost import cost_bound, cost_goal
from gridverdict.models.proving.recovery import recover
from gridverdict.models.proving.relaxed import CostGoal, Relaxed
from gridverdict.models.proving.search import ending_of, fits
from gridverdict.models.solution import Settler, Solution
from gridverdict.models.stages import BUDGET_TOLERANCE
from gridverdict.models.stages.local import Result
from gridverdict.models.stages.prover import Prover
from gridverdict.models.stages.three_stages import DOUBTFUL_SLACK, USED_SLACK, ThreeStages
from gridverdict.models.verdict import Stage

CLOSE_ENOUGH = 1e-5  # a projection that costs this share more than the bound is left as it is


class RelaxedStages:
    """Stage 1's proof goes to the prover. After `run`, `cost_lower_bound` holds for any point with no more slack."""

    def __init__(
        self, settler: Settler, prover: Prover, options: Options, progress: Callable[[str], None] | None = None
    ) -> None:
        if options.proof_seconds <= 0:
            raise InputError("the sdp method solves relaxations, so it needs --proof-seconds above 0")
        self._settler, self._statement, self._prover = settler, settler.statement, prover
        self._seconds, self._progress = options.proof_seconds, progress or (lambda _: None)
        self._stages = ThreeStages(settler, options.solver, progress)
        self.log: list[Stage] = []
        self.least: Iterate | None = None
        self.cost_lower_bound: float | None = None
        self._proved = False

    def run(self, conditions: Conditions) -> Solution | None:
        program = self._settler.pose(conditions, relaxed=True)
        first = self._least_slack(program) if program.islands.energised.any() else None
        if first is None:
            return self._locally(conditions, warm=False)
        self.least, slack = first.iterate, self._statement.slack_in(first.iterate.z)
        if slack.max(initial=0) < DOUBTFUL_SLACK[self._statement.norm] and not self._proved:
            program, budget = self._settler.pose(conditions), 0.0
        else:
            budget = first.value * (1 + BUDGET_TOLERANCE)

        goal = cost_goal(program, budget)
        second, stage = self._relax("stage 2", program, goal)
        found = None
        if second:
            stage.value = cost_bound(program, goal, second, budget)
            found = self._project(program, recover(program, second), first.iterate)
        if not (found and self._is_final(found, stage.value, budget)):
            found = _better(found, self._polish(conditions, program, found, first.iterate))
        if second and found:
            size = _size(found)
            self.cost_lower_bound = stage.value if size <= budget else cost_bound(program, goal, second, size)
        return found

    def _least_slack(self, program: Program) -> Result | None:
        """The relaxation gives the lower bound, and its point starts the local solve that gives the upper one."""
        relaxed, stage = self._relax("stage 1", program, None)
        ending = ending_of(relaxed.status) if relaxed else "failed"
        self._prover.searched(program, ending if "SDP" in stage.name else "too large")
        start = None
        if relaxed:
            stage.value = self._prover.offer(program, relaxed.multipliers)
            self._proved = stage.value > 0
            start = recover(program, relaxed) if relaxed.solved else None
        self._progress("stage 1: least slack")
        scale = max(self._statement.eased_in(start.z), 1e-2) if start else 1.0
        result = self._stages.local.least_slack(program, start.z if start else None, scale)
        self.log.append(Stage("stage 1", result.value if result.converged else None, result.seconds, result.iterations))
        return result if result.converged else None

    def _relax(self, name: str, program: Program, goal: CostGoal | None) -> tuple[Relaxed | None, Stage]:
        """The SOC relaxation stands in where the SDP cannot fit the time or the memory."""
        from gridverdict.models.proving.relaxation import relax  # CVXPY takes a second to load

        began = time.monotonic()
        kind: Relaxation = "SDP" if fits(find_cliques(program, "SDP"), self._seconds) else "SOC"
        self._progress(f"{name}: {kind} relaxation")
        try:
            relaxed = relax(program, find_cliques(program, kind), began + self._seconds, goal)
        except (TimeoutError, ArithmeticError):
            relaxed = None
        iterations = relaxed.iterations if relaxed else None
        self.log.append(Stage(f"{name}, {kind} bound", None, time.monotonic() - began, iterations))
        return relaxed, self.log[-1]

    def _project(self, program: Program, point: Iterate, least: Iterate) -> Solution | None:
        """Within stage 1's slack: its norm for the eased limits, and its own amounts of shed load."""
        statement, budget = self._statement, np.inf
        if program.relaxed:
            upper, shed = program.upper.copy(), statement.control["slack"][statement.slacks.shed]
            upper[shed] = np.minimum(upper[shed], self._statement.slack_in(least.z)[statement.slacks.shed] * (1 + 1e-6))
            program, budget = replace(program, upper=upper), self._statement.eased_in(least.z) * (1 + BUDGET_TOLERANCE)
        self._stages.log = []
        found = self._stages.project(program, point, budget)
        self.log += self._stages.log
        return found

    def _is_final(self, found: Solution, bound: float | None, budget: float) -> bool:
        """Whether it is as cheap as the bound, with no more slack and no more actions than stage 1 needed."""
        assert self.least is not None
        needed = int((self._statement.slack_in(self.least.z) > USED_SLACK).sum()) if budget else 0
        cheap = bound is not None and found.cost - bound <= CLOSE_ENOUGH * abs(bound)
        actions = sum(action.limit != "q_load" for action in found.actions)  # it goes with a p_load
        return cheap and _size(found) <= budget * (1 + BUDGET_TOLERANCE) and actions <= needed

    def _polish(
        self, conditions: Conditions, program: Program, found: Solution | None, least: Iterate
    ) -> Solution | None:
        """A local stage 2, for where the relaxation was not exact."""
        if found and not program.relaxed:
            self._progress("stage 2: least cost")
            second = self._stages.local.least_cost(program, found.iterate.z)
            value = second.value if second.converged else None
            self.log.append(Stage("stage 2", value, second.seconds, second.iterations))
            return self._project(program, second.iterate, least) if second.converged else None
        self._stages.resume(least, relaxed=True)
        return self._locally(conditions, warm=True) or self._locally(conditions, warm=False)

    def _locally(self, conditions: Conditions, *, warm: bool) -> Solution | None:
        found = self._stages.run(conditions, warm=warm)
        self.log += [stage for stage in self._stages.log if not (warm and stage.name == "stage 1")]
        self.least = self._stages.least or self.least
        return found


def _size(found: Solution) -> float:
    """Of the slack that the energised part needs."""
    program = found.program
    return max(found.slack - cut_off_size(program.statement.slacks, program.conditions, program.islands), 0.0)


def _better(projected: Solution | None, polished: Solution | None) -> Solution | None:
    """The polished point has the tidier actions, so only a projection with none can be preferred to it."""
    if projected and polished and not projected.actions and (polished.actions or projected.cost < polished.cost):
        return projected
    return polished or projected
