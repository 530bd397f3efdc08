"""The ladder: from a scenario to an assessment, by the cheapest step that gives a certified answer."""

import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import Instances, Iterate
from gridverdict.models.acopf.objective import LEAST_REDISPATCH, Objective
from gridverdict.models.assess.history import History
from gridverdict.models.assess.steps.attempt import Attempt
from gridverdict.models.assess.steps.second_opinions import OPTIMISER_BUSES, SecondOpinions
from gridverdict.models.assess.steps.toolbox import Toolbox
from gridverdict.models.assess.warm_start import WarmStart
from gridverdict.models.certify.feasibility.certifier import Certifier, Refusal
from gridverdict.models.certify.feasibility.solution import Solution
from gridverdict.models.contract.background import Background
from gridverdict.models.contract.options import BUDGET_TOLERANCE, Options
from gridverdict.models.contract.verdict import ObjectiveName, Path, Stage
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.scenario import Scenario
from gridverdict.models.proving.prover import LowerBound, Prover

LESS_SLACK = 1 - 20 * BUDGET_TOLERANCE  # smaller gains are within the two methods' tolerances
LESS_COST = 1e-4
OPINION_SECONDS = 600.0  # for one in the background


class Assessment(NamedTuple):
    """What is known of one scenario. The verdict follows from `solution` and `lower_bound` alone."""

    scenario: Scenario
    objective: ObjectiveName
    path: Path
    solution: Solution | None  # certified, once its actions are taken
    refusal: Refusal | None = None  # why the best point that was found is no solution
    lower_bound: LowerBound | None = None  # on the slack; None where the solution needs none
    cost_lower_bound: float | None = None
    stages: tuple[Stage, ...] = ()


class Ladder:
    """Assesses scenarios of one grid. Nothing passes from one assessment to the next but the `WarmStart`.

    A `thorough` ladder, as `solve` uses, runs the optimiser even where Newton steps have found a feasible point.
    Unless it is to `wait_for_proofs`, slow searches go to the `background`, and later scenarios use what they find.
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
        self.certifier = Certifier(grid)
        self._options = options
        self._thorough = thorough
        self._background = None if wait_for_proofs else background
        self._progress = progress
        self._instances = Instances(self.formulation)
        self._prover = Prover(self.formulation, options, background=background, wait=wait_for_proofs, progress=progress)
        self._steps: dict[Objective, tuple[Toolbox, SecondOpinions]] = {}

    def assess(self, scenario: Scenario, objective: Objective, start: WarmStart) -> tuple[Assessment, WarmStart]:
        tools, opinions = self._steps_for(objective)
        higher_order = tools.higher_order(scenario)
        start = self._begin(objective, start)
        history = start.history

        # 1. Newton steps, from the last solution or from a flat start.
        attempt = self._newton(tools, scenario, start)
        # 2. The three stages, warm and then cold, and relaxations of higher order if they were asked for.
        if not self._is_final(attempt):
            attempt = self._better(
                tools, attempt, tools.optimise(scenario, start if attempt.solution else attempt.start)
            )
        if higher_order:
            attempt = higher_order(attempt)
        # 3. Newton steps from other starts, where the tracked point may lie in a poor valley.
        attempt = opinions.collect(scenario, attempt)
        if attempt.path == "fast" and self._is_doubtful(tools, scenario, start, attempt):
            attempt = opinions.by_newton(scenario, attempt)
        # 4. A proof, unless there is a point that needs no slack.
        bound = None
        if not attempt.feasible:
            bound, attempt = tools.prove(scenario, attempt)
        # 5. With neither, the optimiser from other starts.
        if bound and not bound.proof and history.wants_optimiser(scenario, searching=self._options.proof_seconds > 0):
            attempt = opinions.by_optimiser(scenario, attempt)
        return self._end(scenario, attempt, None if attempt.feasible else bound)

    def toolbox(self, objective: Objective) -> Toolbox:
        return self._steps_for(objective)[0]

    def _steps_for(self, objective: Objective) -> tuple[Toolbox, SecondOpinions]:
        if (steps := self._steps.get(objective)) is None:
            tools = Toolbox(self._instances, self.certifier, objective, self._options, self._progress)
            elsewhere = partial(self._solve_elsewhere, objective) if self._background else None
            steps = self._steps[objective] = tools, SecondOpinions(tools, self._options.proof_seconds, elsewhere)
        return steps

    def _begin(self, objective: Objective, start: WarmStart) -> WarmStart:
        """A point of another objective has other variables, so only the proofs carry over."""
        self.certifier.sigma_guess = start.sigma_guess
        if start.objective != objective:
            start = WarmStart(objective=objective, prover=start.prover)
        return start if start.prover else start._replace(prover=self._prover)

    def _end(self, scenario: Scenario, attempt: Attempt, bound: LowerBound | None) -> tuple[Assessment, WarmStart]:
        start, solution, path, refusal, _, cost_lower_bound, stages = attempt
        _, reviewed, age, unproved, last_feasible, pending, optimised = start.history
        history = History(
            scenario,
            reviewed or scenario,
            age + 1,
            unproved + 1 if bound and not bound.proof else 0,
            last_feasible if bound else start.point,
            pending,
            optimised,
        )
        start = start._replace(sigma_guess=self.certifier.sigma_guess, history=history)
        name: ObjectiveName = "redispatch" if start.objective == LEAST_REDISPATCH else "cost"
        return Assessment(scenario, name, path, solution, refusal, bound, cost_lower_bound, stages), start

    def _newton(self, tools: Toolbox, scenario: Scenario, start: WarmStart) -> Attempt:
        if not self._options.fast_path:
            return Attempt(start)
        if start.point is not None:
            return tools.fast_path.follow(scenario, start)
        began = time.perf_counter()
        attempt = tools.fast_path.from_flat(scenario, start)
        return attempt._replace(stages=(Stage("second start", None, time.perf_counter() - began),))

    def _is_final(self, newton: Attempt) -> bool:
        """A flat start can end in a poor valley, so a point that needs slack gets the optimiser too, if affordable."""
        if newton.solution is None or self._thorough:
            return False
        return newton.path == "fast" or newton.feasible or self.formulation.buses > OPTIMISER_BUSES

    def _is_doubtful(self, tools: Toolbox, scenario: Scenario, start: WarmStart, attempt: Attempt) -> bool:
        if attempt.feasible:
            return start.needs_slack or start.history.cost_is_doubtful(scenario)
        return start.history.wants_newton(scenario) and not tools.has_proof(scenario, start)

    def _better(self, tools: Toolbox, newton: Attempt, optimised: Attempt) -> Attempt:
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
        elif newton.feasible and optimised.feasible and _gains(tools.value(ours), tools.value(theirs)):
            stage = Stage("least cost from a second start", tools.value(ours), seconds)
        else:
            return optimised
        return optimised._replace(solution=ours, stages=(*optimised.stages, stage))

    def _solve_elsewhere(self, objective: Objective, scenario: Scenario, thorough: bool) -> Future[Iterate | None]:
        assert self._background is not None
        options = replace(self._options, proof_seconds=0)
        inputs = (self.formulation.grid, options, scenario, objective, thorough)
        return self._background.submit(OPINION_SECONDS, solve_from_scratch, *inputs)


def solve_from_scratch(
    grid: Grid, options: Options, scenario: Scenario, objective: Objective, thorough: bool
) -> Iterate | None:
    """A point that meets the hard limits, if a new ladder finds one."""
    assessment, _ = Ladder(grid, options, thorough=thorough).assess(scenario, objective, WarmStart())
    found = assessment.solution
    return found.iterate if found and not found.actions else None


def _gains(value: float, other: float) -> bool:
    return value < other - LESS_COST * abs(other)
