"""The fast path: test, predict, test again. No optimiser is loaded here."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from gridverdict.models.acopf.flat_start import flat_iterate
from gridverdict.models.acopf.instance import Instance, Iterate
from gridverdict.models.certify.feasibility.solution import Settler, Solution
from gridverdict.models.grid.network import Scenario
from gridverdict.models.numerics.alpha import ALPHA_0
from gridverdict.models.solvers.tracking.hard import HardTracking
from gridverdict.models.solvers.tracking.soft import SoftTracking

DOUBTFUL_SLACK = 1e-3  # below this, slack may only be buying cost, so the limits as they are get a try
COST_DRIFT = 2e-5


class FastPath:
    def __init__(self, settler: Settler) -> None:
        self._settler = settler
        self._firm = HardTracking(settler.formulation)
        self._start: Iterate | None = None  # the last point, where a tracker does not hold it already
        self.last: Iterate | None = None
        self.soft = False
        self._anchor: Solution | None = None
        self._heaviest = int(abs(settler.formulation.grid.scenario.p_load).argmax())

    @cached_property
    def _easing(self) -> SoftTracking:
        return SoftTracking(self._settler.formulation)

    def resume(self, iterate: Iterate, *, soft: bool) -> None:
        """Go on from a point that was found some other way."""
        self._start = self.last = iterate
        self.soft = soft
        self._anchor = None

    def from_flat(self, scenario: Scenario) -> Solution | None:
        instance = self._settler.instantiate(scenario)
        if found := self._accept_firm(instance, self._firm.from_flat(instance)):
            return found
        return self._ease(scenario, flat_iterate(instance))

    def follow(self, scenario: Scenario) -> Solution | None:
        if self.last is None:
            return None
        start = self._start
        self._start = self.last
        if self.soft:
            return self._ease(scenario, start)
        return self._refine(scenario, start) or self._hold(scenario, start) or self._ease(scenario, self.last)

    def _refine(self, scenario: Scenario, start: Iterate | None) -> Solution | None:
        """The alpha test at the last tracked solution. Loads are constants, so its Jacobian and γ still hold."""
        anchor = self._anchor
        settler = self._settler
        if anchor is None or anchor.actions or scenario.limits is not anchor.instance.scenario.limits:
            return None
        # One bus's change alone can fail the test, which settles most events at no cost.
        room = ALPHA_0 * anchor.sigma / (anchor.certificate.gamma or 1)
        bus = self._heaviest
        if abs(scenario.p_load[bus] - anchor.instance.scenario.p_load[bus]) * settler.certifier.row_scale[bus] > room:
            return None
        instance = settler.instantiate(scenario)
        change = instance.load - anchor.instance.load
        scaled = change * settler.certifier.row_scale
        beta = anchor.certificate.beta + float(np.sqrt(scaled @ scaled)) / anchor.sigma
        if not beta * anchor.certificate.gamma <= ALPHA_0:
            return None
        found = settler.settle(instance, anchor.iterate, anchor.point)
        # Least-norm steps ignore cost, so hold the result to what the prices say it should be.
        expected = anchor.cost + anchor.iterate.multipliers[: len(change)] @ change * instance.formulation.cost_scale
        if found is None or found.cost > expected + COST_DRIFT * abs(expected):
            return None
        self._start = start
        return found

    def _hold(self, scenario: Scenario, start: Iterate | None) -> Solution | None:
        instance = self._settler.instantiate(scenario)
        return self._accept_firm(instance, self._firm.follow(instance, start))

    def _accept_firm(self, instance: Instance, iterate: Iterate | None) -> Solution | None:
        for _ in range(3):
            found = self._settler.settle(instance, iterate) if iterate else None
            if found is None:
                break
            self._firm.set_cost(found.cost)
            if self._firm.is_close(found.iterate):
                self._start = None
                self.last = found.iterate
                self.soft = False
                self._anchor = found
                return found
            iterate = self._firm.follow(instance)
        return None

    def _ease(self, scenario: Scenario, start: Iterate | None) -> Solution | None:
        formulation = self._settler.formulation
        if not formulation.slacks.count:
            return None
        instance = self._settler.instantiate(scenario, soft=True)
        iterate = self._easing.follow(instance, start)
        if iterate is None:
            return None
        slack = formulation.slack_in(iterate.z)
        if formulation.slacks.size(slack, formulation.norm) < DOUBTFUL_SLACK:
            # If slack is in use, the multipliers are its price, and far too large for the cost alone.
            start = iterate if slack.max() < 1e-7 else replace(iterate, cost_weight=0.0)
            if firm := self._hold(scenario, start):
                return firm
        found = self._settler.settle(instance, iterate)
        if found is not None:
            self._start = None
            self.last = iterate
            self.soft = True
            self._anchor = None
        return found
