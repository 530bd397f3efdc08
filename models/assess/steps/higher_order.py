"""`solve --method sdp --order 2`: moment relaxations of a small grid, for what order 1 left open."""

import math
import time

import numpy as np

from gridverdict.models.acopf.instance import Iterate
from gridverdict.models.acopf.polynomials import MAX_BUSES, GridProblem, least_cost, least_slack
from gridverdict.models.assess.steps.attempt import Attempt
from gridverdict.models.assess.steps.three_stages import ThreeStages
from gridverdict.models.assess.warm_start import WarmStart
from gridverdict.models.certify.infeasibility.checker import ProofChecker
from gridverdict.models.certify.infeasibility.sum_of_squares import sos_proof
from gridverdict.models.contract.options import Options
from gridverdict.models.contract.verdict import Stage
from gridverdict.models.grid.scenario import Scenario
from gridverdict.models.numerics.arrays import Floats
from gridverdict.models.numerics.squares import confirmed_bound
from gridverdict.models.pop.atoms import candidates
from gridverdict.models.pop.layout import Layout, TooLarge, lay_out
from gridverdict.models.pop.moments import Moments, solve_moments
from gridverdict.models.pop.relaxation import EXACT_TOLERANCE, gap
from gridverdict.models.proving.prover import TIGHT, LowerBound

LEAST_PROVED = 1e-7  # far enough from 0 that a check on another machine, which rounds differently, agrees
ROOM = 1.05  # a proof covers slacks up to this times the suggestion's, and at least up to LOWEST_CEILING
LOWEST_CEILING = 1e-3


class HigherOrder:
    """The relaxations of one scenario. It refuses a grid that is too large as soon as it is made."""

    def __init__(self, stages: ThreeStages, scenario: Scenario, options: Options) -> None:
        self._stages = stages
        self._options = options
        self._hard = stages.instances.hard(scenario)
        self._soft = stages.instances.soft(scenario)
        buses = stages.formulation.buses
        size = f"{stages.formulation.grid.name} has {buses:,} buses"
        if buses > MAX_BUSES:
            raise TooLarge(f"{size}, and the limit for order {options.order} is {MAX_BUSES}; use order 1")
        try:
            self._cost = least_cost(self._hard)
            self._cost_layout = self._lay_out(self._cost)
            self._lay_out(least_slack(self._soft, 1.0))
        except TooLarge as error:
            raise TooLarge(f"{size}, and {error}") from None

    def improve(self, attempt: Attempt) -> Attempt:
        """On order 1's point and bounds. A proof goes into the prover of the start that is returned."""
        found = attempt.solution
        if not self._hard.islands.energised.any():
            return attempt
        if found and not found.actions:
            bound = attempt.cost_lower_bound
            exact = bound is not None and gap(found.cost, bound) <= EXACT_TOLERANCE
            return attempt if exact else self._optimise(attempt)

        assert attempt.start.prover is not None
        prover = attempt.start.prover.fork()
        known = prover.recall(self._hard)
        if known and found and known.lower >= TIGHT * found.slack:
            return attempt
        lower, stage = self._prove(max(ROOM * found.slack, LOWEST_CEILING) if found else 1.0)
        prover.offer_bound(self._hard, lower)
        attempt = attempt._replace(start=attempt.start._replace(prover=prover), stages=(*attempt.stages, stage))
        return attempt if known or lower.proof else self._optimise(attempt)

    def _prove(self, ceiling: float) -> tuple[LowerBound, Stage]:
        options = self._options
        stated = least_slack(self._soft, ceiling)
        solved, stage = self._solve("stage 1", stated, self._lay_out(stated), ceiling)
        why = "cannot rule one out"
        if solved and not stated.problem.is_bounded:
            stage = _unchecked(stage, solved)
            why = "gives a bound that cannot be checked, as a voltage or an output has no limit"
        elif solved:
            proof = sos_proof(options.order, ceiling, solved.multipliers)
            checker = ProofChecker(self._stages.formulation.grid)
            stage.value = checker.bound(self._hard.scenario, proof, options.policy, options.norm)
            if stage.value >= LEAST_PROVED:
                return LowerBound(stage.value, proof), stage
        if solved is None or solved.value == -math.inf:
            late = stage.seconds >= options.proof_seconds
            why = f"ran out of its {options.proof_seconds:g} s" if late else "ended in numerical trouble"
        reason = f"No point within the limits was found, but the relaxation of order {options.order} {why}."
        return LowerBound(reason=reason), stage

    def _optimise(self, attempt: Attempt) -> Attempt:
        problem = self._cost.problem
        solved, stage = self._solve("stage 2", self._cost, self._cost_layout, math.inf)
        if solved is None or not solved.moments:
            return attempt._replace(stages=(*attempt.stages, stage))
        checked = confirmed_bound(problem, solved.multipliers)
        if math.isfinite(checked):
            stage.value = checked
        else:
            stage = _unchecked(stage, solved)
        attempt = attempt._replace(stages=(*attempt.stages, stage))
        found = attempt.solution
        if found is None or found.actions or gap(found.cost, solved.value) > EXACT_TOLERANCE:
            guess = min(candidates(solved.moments, self._cost_layout, problem.size), key=problem.violation)
            other = self._descend(attempt.start, self._cost.whole(guess))
            if other.solution and (found is None or found.actions or other.solution.cost < found.cost):
                found = other.solution
            attempt = attempt._replace(solution=found, stages=attempt.stages + other.stages)
        # This bound is on points that need no slack, so it says nothing of a suggestion's cost.
        if attempt.feasible and stage.value is not None:
            bound = attempt.cost_lower_bound
            return attempt._replace(cost_lower_bound=stage.value if bound is None else max(bound, stage.value))
        return attempt

    def _descend(self, start: WarmStart, z: Floats) -> Attempt:
        """The local stages 2 and 3 from the relaxation's point, which give it prices and a certificate."""
        stages = self._stages
        # As a warm start: a cold one first moves well inside the limits, and may end at another local optimum.
        warm = Iterate(z, np.zeros(stages.formulation.row.size), np.zeros(stages.formulation.control.size))
        second = stages.local.least_cost(self._hard, warm)
        if not second.converged:
            second = stages.local.least_cost(self._hard, z)
        attempt = Attempt(start, stages=(second.as_stage("stage 2"),))
        if not second.converged:
            return attempt
        return attempt.or_else(lambda start: stages.project(start, self._hard, second.iterate))

    def _lay_out(self, stated: GridProblem) -> Layout:
        return lay_out(stated.problem, self._options.order, stated.slacks, stated.voltages)

    def _solve(self, name: str, stated: GridProblem, layout: Layout, ceiling: float) -> tuple[Moments | None, Stage]:
        self._stages.progress(f"{name}: relaxation of order {layout.order}")
        began = time.perf_counter()
        solved = solve_moments(stated.problem, layout, ceiling, self._options.proof_seconds)
        iterations = solved.iterations if solved else None
        return solved, Stage(f"{name}, order {layout.order} bound", None, time.perf_counter() - began, iterations)


def _unchecked(stage: Stage, solved: Moments) -> Stage:
    if not math.isfinite(solved.value):
        return stage
    return Stage(f"{stage.name}, unchecked", solved.value, stage.seconds, stage.iterations)
