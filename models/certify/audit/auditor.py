"""Every part of a verdict, each handed to its check."""

from functools import cached_property, partial
from typing import TYPE_CHECKING

from gridverdict.models.acopf.costs import OutputCost
from gridverdict.models.certify.audit.evidence import Evidence, faults_of
from gridverdict.models.certify.audit.figures import advice_faults, cost_faults, load_faults
from gridverdict.models.certify.audit.redispatch import redispatch_faults
from gridverdict.models.certify.audit.suggestions import cure_faults, start_up_faults
from gridverdict.models.certify.powerflow.outages import study_base, with_outage
from gridverdict.models.contract.verdict import SCHEMA, Security, Verdict
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.scenario import Scenario

if TYPE_CHECKING:
    from gridverdict.models.certify.powerflow.audit import FlowAuditor


class Auditor:
    """Lists what is wrong with verdicts about one grid."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._cost = OutputCost(grid)
        self._evidence = Evidence(grid)

    def faults(self, scenario: Scenario, verdict: Verdict) -> list[str]:
        """`scenario` is the state's. The verdict says which ramp limits it was made under."""
        if verdict.schema > SCHEMA:
            return [f"its schema is {verdict.schema}, and this release reads up to {SCHEMA}"]
        if (verdict.ramp_minutes or 0) < 0:
            return ["ramp_minutes is negative"]
        ramped = scenario.with_ramp_limits(verdict.ramp_minutes)
        faults = faults_of(
            partial(load_faults, self._grid, scenario, verdict),
            partial(self._evidence.faults, ramped, verdict),
            partial(self._figure_faults, ramped, verdict),
        )
        faults += _in("start_up", faults_of(partial(start_up_faults, self._evidence, ramped, verdict)))
        if verdict.operated:
            faults += _in("operated", self._flows.operated_faults(ramped, verdict.operated))
        elif scenario.dispatch.received and (verdict.operating_point or verdict.proof):
            faults.append("outputs have been received, but it does not give the grid as operated")
        if verdict.security:
            faults += _in("security", self.study_faults(scenario, verdict, verdict.security))
        return list(dict.fromkeys(faults))

    def study_faults(self, scenario: Scenario, verdict: Verdict, study: Security) -> list[str]:
        """`verdict` is the one for the study's event, since outages may start from its point."""
        if study.event_id not in (None, verdict.event_id) or study.time not in (None, verdict.time):
            return ["it names another event than its verdict's"]
        if faults := self._flows.security_faults(scenario, verdict, study):
            return faults
        base = study_base(self._grid, scenario, verdict, study.emergency_band)
        assert base is not None
        for outcome in (outcome for outcome in study.outcomes if outcome.cure):
            after = with_outage(base.scenario, outcome.branches, outcome.generators)
            check = partial(cure_faults, self._grid, self._evidence, after, outcome)
            faults += _in(f"cure of {outcome.name}", faults_of(check))
        return faults

    @cached_property
    def _flows(self) -> "FlowAuditor":
        from gridverdict.models.certify.powerflow.audit import FlowAuditor  # it imports this package's `points`

        return FlowAuditor(self._grid)

    def _figure_faults(self, scenario: Scenario, verdict: Verdict) -> list[str]:
        grid = self._grid
        listed = self._evidence.listed(scenario, verdict)
        cost = self._cost(listed.point.power, listed.islands) if listed and grid.has_costs else None
        faults = cost_faults(verdict, cost) + advice_faults(grid, scenario, listed and listed.islands, verdict)
        return faults + redispatch_faults(grid, self._cost, scenario, listed, verdict)


def _in(part: str, faults: list[str]) -> list[str]:
    return [f"{part}: {fault}" for fault in faults]
