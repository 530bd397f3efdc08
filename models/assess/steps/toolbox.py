"""The solvers and checks that the ladder keeps for one objective."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import Instances
from gridverdict.models.acopf.objective import Objective
from gridverdict.models.assess.steps.attempt import Attempt
from gridverdict.models.assess.steps.fast_path import FastPath
from gridverdict.models.assess.warm_start import WarmStart
from gridverdict.models.certify.feasibility.certifier import Certifier
from gridverdict.models.contract.options import Options
from gridverdict.models.grid.scenario import Scenario

if TYPE_CHECKING:
    from gridverdict.models.assess.steps.three_stages import ThreeStages


class Toolbox:
    """It holds set-up and buffers only. Pyomo, Ipopt and CVXPY take seconds to load, so they wait until needed."""

    def __init__(
        self,
        formulation: Formulation,
        certifier: Certifier,
        objective: Objective,
        options: Options,
        progress: Callable[[str], None] | None,
    ) -> None:
        self.instances = Instances(formulation)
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

    def higher_order(self, scenario: Scenario) -> Callable[[Attempt], Attempt] | None:
        """What improves an attempt, if the options ask for it. Raises `InputError` at once if the grid is too large."""
        if self._options.order == 1:
            return None
        from gridverdict.models.assess.steps.higher_order import HigherOrder

        return HigherOrder(self.stages, scenario, self._options).improve
