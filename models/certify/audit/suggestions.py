"""Suggestions for a grid other than the verdict's own: with idle units started, and after an outage."""

from dataclasses import replace

import numpy as np

from gridverdict.models.certify.audit.evidence import Evidence
from gridverdict.models.certify.audit.points import read_point
from gridverdict.models.certify.audit.redispatch import move_faults, scheduled_power, setpoint_faults, stated_origin
from gridverdict.models.contract.verdict import OutageOutcome, Verdict
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.scenario import Scenario


def start_up_faults(evidence: Evidence, scenario: Scenario, verdict: Verdict) -> list[str]:
    if (start_up := verdict.start_up) is None:
        return []
    if verdict.verdict == "feasible" or not start_up.gens:
        return ["it is in a verdict that is feasible, or starts no unit"]
    limits = scenario.limits
    idle = np.flatnonzero(scenario.dispatch.startable & ~limits.gen_on) + 1
    if others := set(start_up.gens) - set(idle.tolist()):
        return [f"gen {min(others)} is no startable unit that is off"]
    started = np.isin(np.arange(len(limits.gen_on)) + 1, start_up.gens)
    limits = replace(
        limits,
        gen_on=limits.gen_on | started,
        ramp_down=np.where(started, -np.inf, limits.ramp_down),
        ramp_up=np.where(started, np.inf, limits.ramp_up),
    )
    return evidence.suggestion_faults(replace(scenario, limits=limits), start_up, verdict.slack)


def cure_faults(grid: Grid, evidence: Evidence, scenario: Scenario, outcome: OutageOutcome) -> list[str]:
    """`scenario` has the outage. Moves start from the outcome's point if it is violated, and else from the dispatch."""
    if (cure := outcome.cure) is None:
        return []
    faults = evidence.faults(scenario, cure)
    if (after := evidence.listed(scenario, cure)) is None:
        return faults + ["it has moves, but no point"] * bool(cure.moves or cure.setpoints)
    if outcome.status != "violated":
        before = scheduled_power(grid, scenario, after)
    elif outcome.operating_point:
        before = read_point(grid, outcome.operating_point, after.islands).power
    else:
        before = stated_origin(after, cure.moves)
    return (
        faults + move_faults(grid, before, after, cure.moves) + setpoint_faults(grid, scenario, after, cure.setpoints)
    )
