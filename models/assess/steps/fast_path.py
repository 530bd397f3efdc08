"""The fast path: test, predict, test again. No optimiser is loaded here."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from gridverdict.models.acopf.flat_start import flat_iterate
from gridverdict.models.acopf.instance import Instance, Instances, Iterate
from gridverdict.models.acopf.objective import Objective
from gridverdict.models.assess.steps.attempt import Attempt
from gridverdict.models.assess.warm_start import WarmStart
from gridverdict.models.certify.feasibility.certifier import Certifier, Refusal
from gridverdict.models.certify.feasibility.solution import certify
from gridverdict.models.grid.scenario import Scenario
from gridverdict.models.numerics.alpha import ALPHA_0
from gridverdict.models.solvers.tracking.hard import HardState, HardTracking
from gridverdict.models.solvers.tracking.soft import SoftTracking

DOUBTFUL_SLACK = 1e-3  # below this, slack may only be buying cost, so the hard limits get a try
UNUSED_SLACK = 1e-7
COST_DRIFT = 2e-5  # how far from the optimum, as a share of cost, steps that ignore cost may lead
BARRIER_CHANGES = 3  # the barrier depends on the cost, which is known only after a solve


class FastPath:
    """Newton steps from the previous solution or from a flat start, each result put to the certifier."""

    def __init__(self, instances: Instances, certifier: Certifier, objective: Objective) -> None:
        self._instances = instances
        self._certifier = certifier
        self._objective = objective
        self._formulation = instances.formulation
        self._hard_tracking = HardTracking(self._formulation, objective)
        self._heaviest = int(abs(self._formulation.grid.scenario.p_load).argmax())

    @cached_property
    def _soft_tracking(self) -> SoftTracking:
        return SoftTracking(self._formulation, self._objective)

    def from_flat(self, scenario: Scenario, start: WarmStart) -> Attempt:
        instance = self._instances.hard(scenario)
        attempt = self._certify_hard(instance, start, *self._hard_tracking.from_flat(instance, start.hard))
        attempt = attempt.or_else(lambda start: self._with_soft_limits(scenario, start, flat_iterate(instance)))
        return attempt._replace(path="cold")

    def follow(self, scenario: Scenario, start: WarmStart) -> Attempt:
        """From the point of `start`, which must have one."""
        restart = None if start.tracked else start.point
        if start.needs_slack:
            return self._with_soft_limits(scenario, start, restart)
        attempt = self._from_anchor(scenario, start) or self._with_hard_limits(scenario, start, restart)
        return attempt.or_else(lambda start: self._with_soft_limits(scenario, start, start.point))

    def within_hard_limits(self, scenario: Scenario, start: WarmStart) -> Attempt:
        """From the point of `start`, which must need no slack. It gives no suggestion where it fails."""
        return self._with_hard_limits(scenario, start, None if start.tracked else start.point)

    def within_caps(self, instance: Instance, start: WarmStart) -> Attempt:
        """From the point of `start`, for a soft instance whose caps are not the policy's own."""
        iterate, state = self._soft_tracking.follow(instance, start.soft, None if start.tracked else start.point)
        start = start._replace(tracked=False, soft=state)
        return self._certify_soft(instance, start, iterate) if iterate else Attempt(start)

    def _from_anchor(self, scenario: Scenario, start: WarmStart) -> Attempt | None:
        """The alpha test at the last tracked solution. Loads are constants, so its Jacobian and γ still hold."""
        anchor = start.anchor
        if anchor is None or anchor.actions or scenario.limits is not anchor.instance.scenario.limits:
            return None
        if self._formulation.moves:  # least-norm steps would move every unit
            return None
        _, certificate, sigma, row_scale = anchor.certified
        # One bus's change alone can fail the test, which settles most events at no cost.
        bus = self._heaviest
        room = ALPHA_0 * sigma / (certificate.gamma or 1)
        if abs(scenario.p_load[bus] - anchor.instance.scenario.p_load[bus]) * row_scale[bus] > room:
            return None
        instance = self._instances.hard(scenario)
        change = instance.load - anchor.instance.load
        scaled = change * row_scale
        beta = certificate.beta + float(np.sqrt(scaled @ scaled)) / sigma
        if not beta * certificate.gamma <= ALPHA_0:
            return None
        found = certify(self._certifier, instance, anchor.iterate, anchor.point)
        # Least-norm steps ignore cost, so hold the result to what the prices say it should be.
        expected = anchor.cost + anchor.iterate.multipliers[: len(change)] @ change * self._formulation.cost_scale
        if isinstance(found, Refusal) or found.cost > expected + COST_DRIFT * abs(expected):
            return None
        return Attempt(start, found, "fast")

    def _with_hard_limits(self, scenario: Scenario, start: WarmStart, restart: Iterate | None) -> Attempt:
        instance = self._instances.hard(scenario)
        return self._certify_hard(instance, start, *self._hard_tracking.follow(instance, start.hard, restart))

    def _certify_hard(self, instance: Instance, start: WarmStart, iterate: Iterate | None, state: HardState) -> Attempt:
        refusal = None
        for _ in range(BARRIER_CHANGES):
            if iterate is None:
                break
            found = certify(self._certifier, instance, iterate)
            if isinstance(found, Refusal):
                refusal = found
                break
            state = self._hard_tracking.for_cost(state, found.cost)
            if state.is_close(iterate):
                tracked = start._replace(
                    point=iterate, needs_slack=False, tracked=True, anchor=found, hard=state, stages=None
                )
                return Attempt(tracked, found, "fast")
            iterate, state = self._hard_tracking.follow(instance, state)
        return Attempt(start._replace(tracked=False, hard=state), refusal=refusal)

    def _with_soft_limits(self, scenario: Scenario, start: WarmStart, restart: Iterate | None) -> Attempt:
        formulation = self._formulation
        if not formulation.slacks.count:
            return Attempt(start)
        instance = self._instances.soft(scenario)
        iterate, state = self._soft_tracking.follow(instance, start.soft, restart)
        attempt = Attempt(start._replace(tracked=False, soft=state))
        if iterate is None:
            return attempt
        slack = formulation.slack_in(iterate.z)
        if formulation.slacks.size(slack, formulation.norm) < DOUBTFUL_SLACK:
            # If slack is in use, the multipliers are its price, and far too large for the cost alone.
            restart = iterate if slack.max() < UNUSED_SLACK else replace(iterate, cost_weight=0.0)
            attempt = self._with_hard_limits(scenario, attempt.start, restart)
        return attempt.or_else(lambda start: self._certify_soft(instance, start, iterate))

    def _certify_soft(self, instance: Instance, start: WarmStart, iterate: Iterate) -> Attempt:
        found = certify(self._certifier, instance, iterate)
        if isinstance(found, Refusal):
            return Attempt(start, refusal=found)
        return Attempt(start.at(iterate, needs_slack=True)._replace(tracked=True), found, "fast")
