"""The solvers and checks that the ladder keeps for one objective."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

from numpy.polynomial import polynomial

from gridverdict.models.acopf.flat_start import transferred
from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import Instances
from gridverdict.models.acopf.objective import LEAST_REDISPATCH, Objective
from gridverdict.models.assess.steps.attempt import Attempt
from gridverdict.models.assess.steps.fast_path import FastPath
from gridverdict.models.assess.warm_start import WarmStart
from gridverdict.models.certify.feasibility.certifier import Certifier
from gridverdict.models.certify.feasibility.solution import Solution
from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.options import Options
from gridverdict.models.grid.scenario import Scenario
from gridverdict.models.proving.prover import LowerBound

if TYPE_CHECKING:
    from gridverdict.models.assess.steps.three_stages import ThreeStages


class Toolbox:
    """It holds set-up and buffers only. Pyomo, Ipopt and CVXPY take seconds to load, so they wait until needed."""

    def __init__(
        self,
        plain: Instances,
        certifier: Certifier,
        objective: Objective,
        options: Options,
        progress: Callable[[str], None] | None,
    ) -> None:
        self.plain = self.instances = plain  # proofs are about the limits alone, so they use the plain formulation
        if objective == LEAST_REDISPATCH:
            if options.method == "sdp":
                raise InputError("the sdp method bounds cost, so it needs the objective cost")
            grid = plain.formulation.grid
            ramps = plain.formulation.ramps
            self.instances = Instances(Formulation(grid, options.policy, options.norm, ramps=ramps, moves=True))
        self.fast_path = FastPath(self.instances, certifier, objective)
        self._certifier = certifier
        self._objective = objective
        self._options = options
        self._progress = progress

    @cached_property
    def stages(self) -> "ThreeStages":
        from gridverdict.models.assess.steps.three_stages import ThreeStages

        return ThreeStages(self.instances, self._certifier, self._objective, self._options.solver, self._progress)

    def optimise(self, scenario: Scenario, start: WarmStart) -> Attempt:
        """The three stages by the method that the options name: warm if they can be, and else cold."""
        options = self._options
        if options.method == "nlp":
            return self.stages.warm(scenario, start).or_else(lambda start: self.stages.cold(scenario, start))
        from gridverdict.models.assess.steps.relaxed_stages import RelaxedStages

        return RelaxedStages(self.stages, options.proof_seconds).run(scenario, start)

    def value(self, found: Solution) -> float:
        """Of the objective: cost per hour, or about the MW that are moved."""
        formulation = found.instance.formulation
        if formulation.moves is None:
            return found.cost
        controls = found.iterate.z[2 * formulation.buses :]
        terms = polynomial.polyval(controls, self._objective.polynomials(formulation).T, tensor=False)
        return float(terms.sum()) * formulation.cost_scale

    def has_proof(self, scenario: Scenario, start: WarmStart) -> bool:
        assert start.prover is not None
        return start.prover.fork().recall(self.plain.soft(scenario)) is not None

    def prove(self, scenario: Scenario, attempt: Attempt) -> tuple[LowerBound, Attempt]:
        assert attempt.start.prover is not None
        prover = attempt.start.prover.fork()
        instance = self.plain.soft(scenario)
        found = attempt.solution
        hint = attempt.least_slack or (found.iterate if found else None)
        if hint and self.instances is not self.plain:
            hint = transferred(hint, self.instances.formulation, instance)
        bound = prover.prove(instance, hint, found.slack if found else None)
        stages = (*attempt.stages, *bound.stages)
        return bound, attempt._replace(start=attempt.start._replace(prover=prover), stages=stages)

    def higher_order(self, scenario: Scenario) -> Callable[[Attempt], Attempt] | None:
        """What improves an attempt, if the options ask for it. Raises `InputError` at once if the grid is too large."""
        if self._options.order == 1:
            return None
        from gridverdict.models.assess.steps.higher_order import HigherOrder

        return HigherOrder(self.stages, scenario, self._options).improve
