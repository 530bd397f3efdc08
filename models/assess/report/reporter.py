"""Writes verdicts. The outcome follows from the evidence alone: a certificate with no actions, or a checked proof."""

import logging

import numpy as np

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.assess.ladder import Assessment
from gridverdict.models.assess.operated import PowerFlow
from gridverdict.models.assess.report.binding import BindingLimits
from gridverdict.models.assess.report.points import PointWriter
from gridverdict.models.assess.report.redispatch import RedispatchWriter
from gridverdict.models.assess.report.summary import element, megawatts, summarise
from gridverdict.models.certify.feasibility.limits import TOLERANCE
from gridverdict.models.certify.feasibility.point import Point
from gridverdict.models.certify.feasibility.solution import Solution
from gridverdict.models.contract.verdict import (
    CONTRADICTION,
    Certificate,
    Operated,
    OperatingPoint,
    Path,
    Redispatch,
    Slack,
    StartUp,
    Verdict,
)
from gridverdict.models.grid.scenario import Scenario

log = logging.getLogger("gridverdict.models")


class Reporter:
    """Turns what was found about one grid, under one policy, into verdicts."""

    def __init__(self, formulation: Formulation) -> None:
        self._formulation = formulation
        self._grid = formulation.grid
        self._binding = BindingLimits(formulation)
        self._absent = np.flatnonzero(~formulation.grid.buses.in_service)
        self._write_point = PointWriter(formulation.grid)
        self._write_redispatch = RedispatchWriter(formulation.grid)

    def verdict(
        self,
        assessment: Assessment,
        operated: Operated | None = None,
        origin: Point | None = None,
        started: tuple[list[int], Solution] | None = None,
    ) -> Verdict:
        """`origin` is the point that a redispatch leads from, and `started` the rows and result of a start-up."""
        verdict, notes = self._blank(assessment.scenario, assessment.path)
        verdict.operated = operated
        verdict.objective = assessment.objective
        if found := assessment.solution:
            self._add_solution(verdict, found, assessment.cost_lower_bound)
            if verdict.objective == "redispatch":
                verdict.redispatch = self._write_redispatch(found, origin)
                notes += self._fixed_units(found, verdict.redispatch)
        if found and not found.actions:
            verdict.verdict = "feasible"
        else:
            _add_lower_bound(verdict, assessment)
        if started:
            rows, solution = started
            point = self._operating_point(solution)
            verdict.start_up = StartUp(
                [row + 1 for row in rows], solution.actions, point, solution.certified.certificate
            )
        verdict.summary = summarise(self._grid, verdict, notes)
        return verdict

    def as_operated(self, scenario: Scenario, flow: PowerFlow, certificate: Certificate) -> Verdict:
        """For a power flow that the certifier found within all limits, so that nothing need change."""
        assert flow.point is not None
        has_costs = self._grid.has_costs
        verdict, notes = self._blank(scenario, "fast")
        verdict.verdict = "feasible"
        verdict.objective = "redispatch"
        verdict.slack.upper = 0.0
        verdict.operated = flow.operated
        verdict.operating_point = flow.operated.operating_point
        verdict.certificate = certificate
        verdict.cost = self._formulation.output_cost(flow.point.power, flow.islands) if has_costs else None
        verdict.redispatch = Redispatch(0.0, 0.0 if has_costs else None, [], [])
        verdict.summary = summarise(self._grid, verdict, notes)
        return verdict

    def _blank(self, scenario: Scenario, path: Path) -> tuple[Verdict, list[str]]:
        """A verdict with no evidence yet, and the notes for its summary."""
        grid = self._grid
        load = float(scenario.p_load.sum()) * grid.base_mva
        notes = [] if grid.has_costs else ["the case has no costs, so only feasibility is judged"]
        if len(self._absent) and (left_out := float(scenario.p_load[self._absent].sum()) * grid.base_mva):
            load -= left_out
            notes.append(f"{megawatts(left_out)} more is on buses that the case marks out of service")
        slack = Slack(self._formulation.norm, 0.0, None, self._formulation.slacks.policy.description)
        verdict = Verdict(verdict="undecided", path=path, summary="", load_mw=load, slack=slack)
        verdict.caveats = list(grid.caveats)
        return verdict, notes

    def _add_solution(self, verdict: Verdict, found: Solution, cost_lower_bound: float | None) -> None:
        verdict.slack.upper = found.slack
        verdict.actions = found.actions
        verdict.operating_point = self._operating_point(found)
        verdict.certificate = found.certified.certificate
        if not self._grid.has_costs:
            return
        verdict.cost = found.cost
        if cost_lower_bound is not None:  # a point may use the limits' tolerance, and so cost a hair less
            verdict.cost_lower_bound = min(cost_lower_bound, found.cost)
        if not found.actions and verdict.objective == "cost":
            verdict.binding = self._binding(found.instance, found.iterate)

    def _operating_point(self, found: Solution) -> OperatingPoint:
        formulation = found.instance.formulation
        prices = None  # the multipliers of a redispatch are not money
        if formulation.moves is None:
            weight = found.iterate.cost_weight
            per_mwh = formulation.cost_scale / self._grid.base_mva / weight if weight and self._grid.has_costs else 0.0
            prices = found.iterate.multipliers[: formulation.buses] * per_mwh
        return self._write_point(found.point, found.instance.islands, prices)

    def _fixed_units(self, found: Solution, redispatch: Redispatch) -> list[str]:
        moves = found.instance.formulation.moves
        if moves is None or not moves.fixed.any():
            return []
        moved = [element("gen", m.gen, m.name) for m in redispatch.moves if m.gen and moves.fixed[m.gen - 1]]
        return [f"the policy fixes {', '.join(moved)}, but no way was found without moving that"] if moved else []


def _add_lower_bound(verdict: Verdict, assessment: Assessment) -> None:
    found = assessment.solution
    refusal = assessment.refusal
    bound = assessment.lower_bound
    assert bound is not None
    lower = bound.lower if bound.proof is not None else 0.0
    if found and lower > found.slack + _tolerance(found):
        verdict.reason = (
            f"{CONTRADICTION}: a proof shows that the slack is at least {lower:.6g}, but a certified point needs only "
            f"{found.slack:.6g}. One of the two is wrong, which is a bug in gridverdict; please report it."
        )
        log.error(verdict.reason)
        return
    lower = min(lower, found.slack) if found else lower
    if lower > 0:
        verdict.verdict = "infeasible"
        verdict.slack.lower = lower
        verdict.proof = bound.proof
        if not found and refusal:
            verdict.reason = f"The best suggestion found has no certificate: {refusal}."
    elif found:
        verdict.reason = bound.reason or "No proof of infeasibility was found."
    else:
        missing = f"The best point found has no certificate: {refusal}." if refusal else "The solver found no point."
        verdict.reason = f"{missing} {bound.reason or ''}".rstrip()


def _tolerance(found: Solution) -> float:
    """A certified point may exceed each limit by the tolerance, and a proof allows none. Prices say what that saves."""
    prices = (
        abs(found.iterate.multipliers[found.instance.formulation.balance.stop :]).sum() if found.instance.soft else 0
    )
    return TOLERANCE * (1 + found.slack + 2 * float(prices))
