"""Other starts. Tracking stays in the valley that it is in, which after a large change may not be the best one."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future

from gridverdict.models.acopf.flat_start import transferred
from gridverdict.models.acopf.instance import Iterate
from gridverdict.models.assess.steps.attempt import Attempt
from gridverdict.models.assess.steps.toolbox import Toolbox
from gridverdict.models.assess.warm_start import WarmStart
from gridverdict.models.grid.scenario import Scenario
from gridverdict.models.proving.search import fits
from gridverdict.models.solvers.relaxation.cliques import find_cliques
from gridverdict.models.solvers.relaxation.recovery import recover

OPTIMISER_BUSES = 3000  # above this, building the optimiser's model takes minutes
INLINE_BUSES = 300  # up to here, Newton steps from another start delay a verdict by milliseconds
RELAXATION_SECONDS = 5.0  # it is only a start, so it gets far less time than a search for a proof
# Smaller gains are within the tolerances of the two solves, and not worth a jump in the advice.
LESS_SLACK = 0.99
LESS_COST = 5e-4

# Starts a solve from scratch in the background; thorough or not.
Elsewhere = Callable[[Scenario, bool], Future[Iterate | None]]


class SecondOpinions:
    """Each method returns the attempt that it was given, or a better one. With `elsewhere`, slow work goes there."""

    def __init__(self, tools: Toolbox, relaxation_seconds: float, elsewhere: Elsewhere | None) -> None:
        self._tools = tools
        self._relaxation_seconds = min(relaxation_seconds, RELAXATION_SECONDS)
        self._elsewhere = elsewhere
        self._buses = tools.instances.formulation.buses

    def collect(self, scenario: Scenario, attempt: Attempt) -> Attempt:
        """Track from the point that the background found, if it has finished."""
        history = attempt.start.history
        if history.pending is None or not history.pending.done():
            return attempt
        attempt = attempt.remembering(pending=None)
        if history.pending.cancelled() or history.pending.exception():
            return attempt
        return self._from_point(scenario, attempt, history.pending.result())

    def by_newton(self, scenario: Scenario, attempt: Attempt) -> Attempt:
        """From the last feasible point, and from a flat start."""
        attempt = attempt.remembering(reviewed=scenario, age=0)
        if self._elsewhere and self._buses > INLINE_BUSES:
            return self._submit(scenario, attempt, thorough=False)
        if not attempt.feasible:
            attempt = self._from_point(scenario, attempt, attempt.start.history.last_feasible)
        return self._better(attempt, self._tools.fast_path.from_flat(scenario, attempt.start.afresh()), "fast")

    def by_optimiser(self, scenario: Scenario, attempt: Attempt) -> Attempt:
        """From a flat start, and from the point of the SDP relaxation, which no history has shaped."""
        if self._buses > OPTIMISER_BUSES:
            return attempt
        attempt = attempt.remembering(optimised=scenario)
        if self._elsewhere:
            return self._submit(scenario, attempt, thorough=True)
        if attempt.path != "cold":
            other = self._tools.stages.cold(scenario, attempt.start.afresh(), to_beat=_slack_to_beat(attempt))
            attempt = self._better(attempt, other, "cold")
        if attempt.feasible or not attempt.start.history.back_off_ended:
            return attempt
        other = self._from_relaxation(scenario, attempt.start.afresh(), _slack_to_beat(attempt))
        return self._better(attempt, other, "cold")

    def _submit(self, scenario: Scenario, attempt: Attempt, *, thorough: bool) -> Attempt:
        assert self._elsewhere is not None
        if attempt.start.history.pending:
            return attempt
        return attempt.remembering(pending=self._elsewhere(scenario, thorough))

    def _from_point(self, scenario: Scenario, attempt: Attempt, point: Iterate | None) -> Attempt:
        if point is None:
            return attempt
        start = attempt.start.afresh().at(point, needs_slack=False)
        return self._better(attempt, self._tools.fast_path.within_hard_limits(scenario, start), "fast")

    def _from_relaxation(self, scenario: Scenario, start: WarmStart, to_beat: float) -> Attempt:
        tools = self._tools
        instance = tools.plain.soft(scenario)
        cliques = find_cliques(instance, "SDP")
        if not (instance.islands.energised.any() and fits(cliques, self._relaxation_seconds)):
            return Attempt(start)
        from gridverdict.models.solvers.relaxation.dual import relax  # CVXPY takes a second to load

        try:
            relaxed = relax(instance, cliques, time.monotonic() + self._relaxation_seconds)
        except (TimeoutError, ArithmeticError):
            return Attempt(start)
        if not relaxed.solved:
            return Attempt(start)
        point = transferred(recover(instance, relaxed), instance.formulation, tools.instances.soft(scenario))
        return tools.stages.cold(scenario, start, point.z, to_beat)

    def _better(self, attempt: Attempt, other: Attempt, path: str) -> Attempt:
        ours = attempt.solution
        theirs = other.solution
        if theirs is None:
            return attempt
        if ours and attempt.feasible:
            value = self._tools.value(ours)
            gains = other.feasible and self._tools.value(theirs) < value - LESS_COST * abs(value)
        else:
            gains = other.feasible or theirs.slack < _slack_to_beat(attempt)
        if not gains:
            return attempt
        return other._replace(path=attempt.path if path == "fast" else "cold", stages=attempt.stages + other.stages)


def _slack_to_beat(attempt: Attempt) -> float:
    return LESS_SLACK * attempt.solution.slack if attempt.solution else math.inf
