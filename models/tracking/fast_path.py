"""The fast path: test, predict, test again. No optimiser is loaded here."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from gridverdict.models.acopf.program import Iterate, Program
from gridverdict.models.acopf.start import flat_iterate
from gridverdict.models.certify.alpha import ALPHA_0
from gridverdict.models.grid.network import Conditions
from gridverdict.models.solution import Settler, Solution
from gridverdict.models.tracking.firm import FirmTracking
from gridverdict.models.tracking.relaxed import RelaxedTracking

DOUBTFUL_SLACK = 1e-3  # below this, slack may only be buying cost, so the limits as they are get a try
COST_DRIFT = 2e-5


class FastPath:
    def __init__(self, settler: Settler) -> None:
        self._settler = settler
        self._firm = FirmTracking(settler.statement)
        self._start: Iterate | None = None  # the last point, where a tracker does not hold it already
        self.last: Iterate | None = None
        self.relaxed = False
        self._anchor: Solution | None = None
        self._heaviest = int(abs(settler.statement.grid.conditions.p_load).argmax())

    @cached_property
    def _easing(self) -> RelaxedTracking:
        return RelaxedTracking(self._settler.statement)

    def resume(self, iterate: Iterate, *, relaxed: bool) -> None:
        """Go on from a point that was found some other way."""
        self._start = self.last = iterate
        self.relaxed, self._anchor = relaxed, None

    def from_flat(self, conditions: Conditions) -> Solution | None:
        program = self._settler.pose(conditions)
        if found := self._accept_firm(program, self._firm.from_flat(program)):
            return found
        return self._ease(conditions, flat_iterate(program))

    def follow(self, conditions: Conditions) -> Solution | None:
        if self.last is None:
            return None
        start, self._start = self._start, self.last
        if self.relaxed:
            return self._ease(conditions, start)
        return self._refine(conditions, start) or self._hold(conditions, start) or self._ease(conditions, self.last)

    def _refine(self, conditions: Conditions, start: Iterate | None) -> Solution | None:
        """The alpha test at the last tracked solution. Loads are constants, so its Jacobian and γ still hold."""
        anchor, settler = self._anchor, self._settler
        if anchor is None or anchor.actions or conditions.limits is not anchor.program.conditions.limits:
            return None
        # One bus's change alone can fail the test, which settles most events at no cost.
        room, bus = ALPHA_0 * anchor.sigma / (anchor.certificate.gamma or 1), self._heaviest
        if (
            abs(conditions.p_load[bus] - anchor.program.conditions.p_load[bus]) * settler.certifier.row_scale[bus]
            > room
        ):
            return None
        program = settler.pose(conditions)
        change = program.load - anchor.program.load
        scaled = change * settler.certifier.row_scale
        beta = anchor.certificate.beta + float(np.sqrt(scaled @ scaled)) / anchor.sigma
        if not beta * anchor.certificate.gamma <= ALPHA_0:
            return None
        found = settler.settle(program, anchor.iterate, anchor.point)
        # Least-norm steps ignore cost, so hold the result to what the prices say it should be.
        expected = anchor.cost + anchor.iterate.multipliers[: len(change)] @ change * program.statement.cost_scale
        if found is None or found.cost > expected + COST_DRIFT * abs(expected):
            return None
        self._start = start
        return found

    def _hold(self, conditions: Conditions, start: Iterate | None) -> Solution | None:
        program = self._settler.pose(conditions)
        return self._accept_firm(program, self._firm.follow(program, start))

    def _accept_firm(self, program: Program, iterate: Iterate | None) -> Solution | None:
        for _ in range(3):
            found = self._settler.settle(program, iterate) if iterate else None
            if found is None:
                break
            self._firm.set_cost(found.cost)
            if self._firm.is_close(found.iterate):
                self._start, self.last, self.relaxed, self._anchor = None, found.iterate, False, found
                return found
            iterate = self._firm.follow(program)
        return None

    def _ease(self, conditions: Conditions, start: Iterate | None) -> Solution | None:
        statement = self._settler.statement
        if not statement.slacks.count:
            return None
        program = self._settler.pose(conditions, relaxed=True)
        iterate = self._easing.follow(program, start)
        if iterate is None:
            return None
        slack = statement.slack_in(iterate.z)
        if statement.slacks.size(slack, statement.norm) < DOUBTFUL_SLACK:
            # If slack is in use, the multipliers are its price, and far too large for the cost alone.
            start = iterate if slack.max() < 1e-7 else replace(iterate, cost_weight=0.0)
            if firm := self._hold(conditions, start):
                return firm
        found = self._settler.settle(program, iterate)
        if found is not None:
            self._start, self.last, self.relaxed, self._anchor = None, iterate, True, None
        return found
