"""Every part of a verdict, each handed to its check."""

from dataclasses import replace

import numpy as np

from gridverdict.models.acopf.costs import OutputCost
from gridverdict.models.certify.audit.evidence import Evidence, faults_of
from gridverdict.models.certify.audit.figures import advice_faults, cost_faults, is_close, load_faults
from gridverdict.models.certify.audit.points import read_point
from gridverdict.models.certify.audit.redispatch import move_faults, scheduled_power, setpoint_faults
from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.verdict import SCHEMA, Security, Verdict
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.scenario import Scenario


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
            lambda: load_faults(self._grid, scenario, verdict),
            lambda: self._evidence.faults(ramped, verdict),
            lambda: self._figure_faults(ramped, verdict),
            lambda: self._redispatch_faults(ramped, verdict),
            lambda: [f"start_up: {fault}" for fault in faults_of(lambda: self._start_up_faults(ramped, verdict))],
        )
        return list(dict.fromkeys(faults))

    def study_faults(self, scenario: Scenario, verdict: Verdict, study: Security) -> list[str]:
        return ["this version cannot check a contingency study"]

    def _figure_faults(self, scenario: Scenario, verdict: Verdict) -> list[str]:
        listed = self._evidence.listed(scenario, verdict)
        cost = self._cost(listed.point.power, listed.islands) if listed and self._grid.has_costs else None
        return cost_faults(verdict, cost) + advice_faults(self._grid, scenario, listed and listed.islands, verdict)

    def _redispatch_faults(self, scenario: Scenario, verdict: Verdict) -> list[str]:
        grid = self._grid
        redispatch = verdict.redispatch
        operated = verdict.operated
        after = self._evidence.listed(scenario, verdict)
        if verdict.objective == "redispatch" and (operated is None or (after and not redispatch)):
            return ["its objective is redispatch, but it lacks the grid as operated or the moves"]
        if redispatch is None:
            return []
        if after is None or operated is None:
            return ["it has a redispatch, but not both of the points that it lies between"]
        before = scheduled_power(grid, scenario)
        if operated.operating_point:
            before = read_point(grid, operated.operating_point, after.islands).power
        faults = move_faults(grid, before, after, redispatch.moves)
        faults += setpoint_faults(grid, scenario, after, redispatch.setpoints)
        if operated.status == "within_limits" and (redispatch.moves or redispatch.setpoints or verdict.actions):
            faults.append("it asks for changes, although the grid as operated is within limits")
        total = sum(abs(move.to_mw - move.from_mw) for move in redispatch.moves)
        if not is_close(redispatch.total_mw, total):
            faults.append(f"redispatch.total_mw is {redispatch.total_mw:.8g}, but its moves come to {total:.8g}")
        change = self._cost(after.point.power, after.islands) - self._cost(before, after.islands)
        if redispatch.cost_change is not None and not is_close(redispatch.cost_change, change, 1e-4):
            faults.append(
                f"redispatch.cost_change is {redispatch.cost_change:.8g}, but the cost changes by {change:.8g}"
            )
        return faults

    def _start_up_faults(self, scenario: Scenario, verdict: Verdict) -> list[str]:
        if (start_up := verdict.start_up) is None:
            return []
        if verdict.verdict == "feasible" or not start_up.gens:
            return ["it is in a verdict that is feasible, or starts no unit"]
        limits = scenario.limits
        idle = np.flatnonzero(scenario.dispatch.startable & ~limits.gen_on) + 1
        if others := set(start_up.gens) - set(idle.tolist()):
            raise InputError(f"gen {min(others)} is no startable unit that is off")
        started = np.isin(np.arange(len(limits.gen_on)) + 1, start_up.gens)
        limits = replace(
            limits,
            gen_on=limits.gen_on | started,
            ramp_down=np.where(started, -np.inf, limits.ramp_down),
            ramp_up=np.where(started, np.inf, limits.ramp_up),
        )
        return self._evidence.suggestion_faults(replace(scenario, limits=limits), start_up, verdict.slack)
