"""Writes verdicts. The outcome follows from the evidence alone: a certificate with no actions, or a checked proof."""

import numpy as np

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.assess.ladder import Assessment
from gridverdict.models.assess.report.binding import BindingLimits
from gridverdict.models.assess.report.points import PointWriter
from gridverdict.models.assess.report.summary import summarise
from gridverdict.models.certify.feasibility.solution import Solution
from gridverdict.models.contract.verdict import OperatingPoint, Outcome, Path, Slack, Verdict
from gridverdict.models.grid.scenario import Scenario


class Reporter:
    """Turns the assessments of one formulation into verdicts."""

    def __init__(self, formulation: Formulation) -> None:
        self._formulation = formulation
        self._grid = formulation.grid
        self._binding = BindingLimits(formulation)
        self._absent = np.flatnonzero(~formulation.grid.buses.in_service)
        self._write_point = PointWriter(formulation.grid)

    def verdict(self, assessment: Assessment) -> Verdict:
        found = assessment.solution
        if found and not found.actions:
            verdict = self._verdict("feasible", assessment.path, assessment.scenario, found, 0.0, 0.0)
            if self._grid.has_costs:
                verdict.binding = self._binding(found.instance, found.iterate)
        else:
            verdict = self._not_feasible(assessment)
        if verdict.cost is not None and assessment.cost_lower_bound is not None:
            # A point may use the limits' tolerance, and so cost a hair less.
            verdict.cost_lower_bound = min(assessment.cost_lower_bound, verdict.cost)
        return verdict

    def _not_feasible(self, assessment: Assessment) -> Verdict:
        scenario, path, found, refusal, bound, _, _ = assessment
        assert bound is not None
        proved = bound.proof is not None and bound.lower > 0
        upper = None
        lower = bound.lower if proved else 0.0
        if found:
            upper = found.slack
            lower = min(lower, upper)  # a point may use the limits' tolerance, and a proof does not
        verdict = self._verdict("infeasible" if lower > 0 else "undecided", path, scenario, found, lower, upper)
        if lower > 0:
            verdict.proof = bound.proof
            if not found and refusal:
                verdict.reason = f"The best suggestion found has no certificate: {refusal}."
        elif found:
            verdict.reason = bound.reason or "No proof of infeasibility was found."
        else:
            missing = (
                f"The best point found has no certificate: {refusal}." if refusal else "The solver found no point."
            )
            verdict.reason = f"{missing} {bound.reason or ''}".rstrip()
        return verdict

    def _verdict(
        self,
        outcome: Outcome,
        path: Path,
        scenario: Scenario,
        found: Solution | None,
        lower: float,
        upper: float | None,
    ) -> Verdict:
        grid = self._grid
        formulation = self._formulation
        load = float(scenario.p_load.sum()) * grid.base_mva
        notes = [] if grid.has_costs else ["the case has no costs, so only feasibility is judged"]
        if len(self._absent) and (left_out := float(scenario.p_load[self._absent].sum()) * grid.base_mva):
            load -= left_out
            notes.append(f"{left_out:,.1f} MW more is on buses that the case marks out of service")
        actions = found.actions if found else []
        return Verdict(
            verdict=outcome,
            path=path,
            summary=summarise(outcome, load, actions, notes),
            load_mw=load,
            cost=found.cost if found and grid.has_costs else None,
            slack=Slack(formulation.norm, lower, upper, formulation.slacks.policy.description),
            actions=actions,
            operating_point=self._operating_point(found) if found else None,
            certificate=found.certified.certificate if found else None,
        )

    def _operating_point(self, found: Solution) -> OperatingPoint:
        weight = found.iterate.cost_weight
        per_mwh = (
            self._formulation.cost_scale / self._grid.base_mva / weight if weight and self._grid.has_costs else 0.0
        )
        prices = found.iterate.multipliers[: self._formulation.buses] * per_mwh
        return self._write_point(found.point, found.instance.islands, prices)
