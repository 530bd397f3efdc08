"""The ladder: from a scenario to an assessment, by the cheapest step that gives a certified answer."""

import time
from collections.abc import Callable
from typing import NamedTuple

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.objective import Objective
from gridverdict.models.assess.steps.attempt import Attempt
from gridverdict.models.assess.steps.toolbox import Toolbox
from gridverdict.models.assess.warm_start import WarmStart
from gridverdict.models.certify.feasibility.certifier import Certifier, Refusal
from gridverdict.models.certify.feasibility.solution import Solution
from gridverdict.models.contract.background import Background
from gridverdict.models.contract.options import BUDGET_TOLERANCE, Options
from gridverdict.models.contract.verdict import Path, Stage
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.scenario import Scenario
from gridverdict.models.proving.prover import LowerBound, Prover

SECOND_OPINION_BUSES = 3000  # above this, building the optimiser's model takes minutes
LESS_SLACK = 1 - 20 * BUDGET_TOLERANCE  # smaller gains are within the two methods' tolerances
LESS_COST = 1e-4


class Assessment(NamedTuple):
    """What is known of one scenario. The verdict follows from `solution` and `lower_bound` alone."""

    scenario: Scenario
    path: Path
    solution: Solution | None  # certified, once its actions are taken
    refusal: Refusal | None = None  # why the best point that was found is no solution
    lower_bound: LowerBound | None = None  # on the slack; None where the solution needs none
    cost_lower_bound: float | None = None
    stages: tuple[Stage, ...] = ()


class Ladder:
    """Assesses scenarios of one grid. Nothing passes from one assessment to the next but the `WarmStart`.

    A `thorough` ladder, as `solve` uses, runs the optimiser even where Newton steps have found a feasible point.
    """

    def __init__(
        self,
        grid: Grid,
        options: Options,
        *,
        thorough: bool = False,
        background: Background | None = None,
        wait_for_proofs: bool = True,
        progress: Callable[[str], None] | None = None,
    ) -> None:
        self.formulation = Formulation(grid, options.policy, options.norm, ramps=options.ramp_minutes is not None)
        self._options = options
        self._thorough = thorough
        self._progress = progress
        self._certifier = Certifier(grid)
        self._prover = Prover(self.formulation, options, background=background, wait=wait_for_proofs, progress=progress)
        self._toolboxes: dict[Objective, Toolbox] = {}

    def assess(self, scenario: Scenario, objective: Objective, start: WarmStart) -> tuple[Assessment, WarmStart]:
        tools = self.toolbox(objective)
        higher_order = tools.higher_order(scenario)
        self._certifier.sigma_guess = start.sigma_guess
        start = start if start.prover else start._replace(prover=self._prover)

        # 1. Newton steps, from the last solution or from a flat start.
        attempt = self._newton(tools, scenario, start)
        # 2. The three stages, warm and then cold.
        if not self._is_final(attempt):
            optimised = tools.optimise(scenario, attempt.start if attempt.solution is None else start)
            attempt = self._better(attempt, optimised)
        # 3. Relaxations of higher order, where they were asked for.
        if higher_order:
            attempt = higher_order(attempt)
        # 4. A proof, unless there is a point that needs no slack.
        lower_bound = None
        if not attempt.feasible:
            lower_bound, attempt = _prove(tools, scenario, attempt)

        start, solution, path, refusal, _, cost_lower_bound, stages = attempt
        if start.sigma_guess != self._certifier.sigma_guess:
            start = start._replace(sigma_guess=self._certifier.sigma_guess)
        return Assessment(scenario, path, solution, refusal, lower_bound, cost_lower_bound, stages), start

    def toolbox(self, objective: Objective) -> Toolbox:
        if (tools := self._toolboxes.get(objective)) is None:
            tools = Toolbox(self.formulation, self._certifier, objective, self._options, self._progress)
            self._toolboxes[objective] = tools
        return tools

    def _newton(self, tools: Toolbox, scenario: Scenario, start: WarmStart) -> Attempt:
        if not self._options.fast_path:
            return Attempt(start)
        if start.point is not None:
            return tools.fast_path.follow(scenario, start)
        began = time.perf_counter()
        attempt = tools.fast_path.from_flat(scenario, start)
        return attempt._replace(stages=(Stage("second start", None, time.perf_counter() - began),))

    def _is_final(self, newton: Attempt) -> bool:
        """A flat start can end in a poor valley, so a point that needs slack gets a second opinion if affordable."""
        if newton.solution is None or self._thorough:
            return False
        return newton.path == "fast" or newton.feasible or self.formulation.buses > SECOND_OPINION_BUSES

    def _better(self, newton: Attempt, optimised: Attempt) -> Attempt:
        """Both methods are local, and either can end in the better valley."""
        ours = newton.solution
        theirs = optimised.solution
        if ours is None:
            return optimised._replace(refusal=optimised.refusal or newton.refusal)
        if not self._thorough:  # the tracker's own point makes the better start for the next event
            return optimised if theirs and theirs.slack < ours.slack else newton
        seconds = newton.stages[0].seconds
        if theirs is None or ours.slack < LESS_SLACK * theirs.slack:
            stage = Stage("least slack from a second start", ours.slack, seconds)
        elif newton.feasible and optimised.feasible and ours.cost < theirs.cost - LESS_COST * abs(theirs.cost):
            stage = Stage("least cost from a second start", ours.cost, seconds)
        else:
            return optimised
        return optimised._replace(solution=ours, stages=(*optimised.stages, stage))


def _prove(tools: Toolbox, scenario: Scenario, attempt: Attempt) -> tuple[LowerBound, Attempt]:
    assert attempt.start.prover is not None
    prover = attempt.start.prover.fork()
    found = attempt.solution
    hint = attempt.least_slack or (found.iterate if found else None)
    bound = prover.prove(tools.instances.soft(scenario), hint, found.slack if found else None)
    return bound, attempt._replace(start=attempt.start._replace(prover=prover), stages=(*attempt.stages, *bound.stages))
