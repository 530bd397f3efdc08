"""`solve --method sdp --order 2`: moment relaxations of a small grid, for what order 1 left open."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridverdict.models.acopf.instance import Iterate
from gridverdict.models.acopf.polynomials import MAX_BUSES, GridProblem, least_cost, least_slack
from gridverdict.models.assess.steps.three_stages import ThreeStages
from gridverdict.models.certify.feasibility.solution import Settler, Solution
from gridverdict.models.certify.infeasibility.checker import ProofChecker
from gridverdict.models.certify.infeasibility.sum_of_squares import sos_proof
from gridverdict.models.contract.options import Options
from gridverdict.models.contract.verdict import Stage
from gridverdict.models.grid.network import Scenario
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
    """Refuses a grid that is too large as soon as it is made. After `run`, `log` has the stages that ran."""

    def __init__(
        self, settler: Settler, scenario: Scenario, options: Options, progress: Callable[[str], None] | None
    ) -> None:
        self._settler = settler
        self._options = options
        self._progress = progress or (lambda _: None)
        self._firm = settler.instantiate(scenario)
        self._relaxed = settler.instantiate(scenario, soft=True)
        self._finding = LowerBound()
        self.log: list[Stage] = []
        size = f"{settler.formulation.grid.name} has {settler.formulation.buses:,} buses"
        if settler.formulation.buses > MAX_BUSES:
            raise TooLarge(f"{size}, and the limit for order {options.order} is {MAX_BUSES}; use order 1")
        try:
            self._cost = least_cost(self._firm)
            self._cost_layout = self._lay_out(self._cost)
            self._lay_out(least_slack(self._relaxed, 1.0))
        except TooLarge as error:
            raise TooLarge(f"{size}, and {error}") from None

    def run(
        self, found: Solution | None, cost_bound: float | None, known: LowerBound | None
    ) -> tuple[Solution | None, float | None]:
        """Improve on order 1's point and its bound on the cost. `known` is its proof, if it has one."""
        if not self._firm.islands.energised.any():
            return found, cost_bound
        if found is None or found.actions:
            if not (known and found and known.lower >= TIGHT * found.slack):
                self._finding = self._prove(max(ROOM * found.slack, LOWEST_CEILING) if found else 1.0)
            if known or self._finding.proof:
                return found, cost_bound
        elif cost_bound is not None and gap(found.cost, cost_bound) <= EXACT_TOLERANCE:
            return found, cost_bound
        return self._optimise(found, cost_bound)

    def strengthen(self, finding: LowerBound) -> LowerBound:
        """The better of order 1's finding and this order's."""
        if self._finding.lower > finding.lower:
            return replace(self._finding, stages=finding.stages)
        if finding.proof is None and self._finding.reason:
            return replace(finding, reason=self._finding.reason)
        return finding

    def _prove(self, ceiling: float) -> LowerBound:
        stated = least_slack(self._relaxed, ceiling)
        formulation = self._settler.formulation
        options = self._options
        solved, stage = self._solve("stage 1", stated, self._lay_out(stated), ceiling)
        why = "cannot rule one out"
        if solved and not stated.problem.is_bounded:
            self._log_unchecked(stage, solved)
            why = "gives a bound that cannot be checked, as a voltage or an output has no limit"
        elif solved:
            proof = sos_proof(options.order, ceiling, solved.multipliers)
            checker = ProofChecker(formulation.grid)
            stage.value = checker.bound(self._firm.scenario, proof, options.policy, options.norm)
            if stage.value >= LEAST_PROVED:
                return LowerBound(stage.value, proof)
        if solved is None or solved.value == -math.inf:
            late = stage.seconds >= options.proof_seconds
            why = f"ran out of its {options.proof_seconds:g} s" if late else "ended in numerical trouble"
        return LowerBound(
            reason=f"No point within the limits was found, but the relaxation of order {options.order} {why}."
        )

    def _optimise(self, found: Solution | None, bound: float | None) -> tuple[Solution | None, float | None]:
        problem = self._cost.problem
        solved, stage = self._solve("stage 2", self._cost, self._cost_layout, math.inf)
        if solved is None or not solved.moments:
            return found, bound
        checked = confirmed_bound(problem, solved.multipliers)
        if math.isfinite(checked):
            stage.value = checked
        else:
            self._log_unchecked(stage, solved)
        if found is None or found.actions or gap(found.cost, solved.value) > EXACT_TOLERANCE:
            guess = min(candidates(solved.moments, self._cost_layout, problem.size), key=problem.violation)
            other = self._descend(self._cost.whole(guess))
            if other and (found is None or found.actions or other.cost < found.cost):
                found = other
        # This bound is on points that need no slack, so it says nothing of a suggestion's cost.
        if found and not found.actions and stage.value is not None:
            bound = stage.value if bound is None else max(bound, stage.value)
        return found, bound

    def _descend(self, start: Floats) -> Solution | None:
        """The local stages 2 and 3 from the relaxation's point, which give it prices and a certificate."""
        stages = ThreeStages(self._settler, self._options.solver, self._progress)
        formulation = self._settler.formulation
        # As a warm start: a cold one first moves well inside the limits, and may end at another local optimum.
        warm = Iterate(start, np.zeros(formulation.row.size), np.zeros(formulation.control.size))
        second = stages.local.least_cost(self._firm, warm)
        if not second.converged:
            second = stages.local.least_cost(self._firm, start)
        self.log.append(Stage("stage 2", second.value if second.converged else None, second.seconds, second.iterations))
        found = stages.project(self._firm, second.iterate) if second.converged else None
        self.log += stages.log
        return found

    def _lay_out(self, stated: GridProblem) -> Layout:
        return lay_out(stated.problem, self._options.order, stated.slacks, stated.voltages)

    def _solve(self, name: str, stated: GridProblem, layout: Layout, ceiling: float) -> tuple[Moments | None, Stage]:
        self._progress(f"{name}: relaxation of order {layout.order}")
        began = time.perf_counter()
        solved = solve_moments(stated.problem, layout, ceiling, self._options.proof_seconds)
        iterations = solved.iterations if solved else None
        self.log.append(Stage(f"{name}, order {layout.order} bound", None, time.perf_counter() - began, iterations))
        return solved, self.log[-1]

    @staticmethod
    def _log_unchecked(stage: Stage, solved: Moments) -> None:
        if math.isfinite(solved.value):
            stage.name = f"{stage.name}, unchecked"
            stage.value = solved.value
