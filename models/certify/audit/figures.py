"""The figures of a verdict that follow from the state and from its point."""

import math

import numpy as np

from gridverdict.models.acopf.slacks import element_ids, limit_values, live_elements, unit_size
from gridverdict.models.contract.limits import LIMITS
from gridverdict.models.contract.verdict import BindingLimit, Verdict
from gridverdict.models.grid.islands import Islands
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.scenario import Scenario


def is_close(claimed: float | None, true: float | None, within: float = 1e-6) -> bool:
    if claimed is None or true is None:
        return claimed is true
    return math.isclose(claimed, true, rel_tol=1e-9, abs_tol=within)


def load_faults(grid: Grid, scenario: Scenario, verdict: Verdict) -> list[str]:
    loads = scenario.p_load[grid.buses.in_service] * grid.base_mva
    if is_close(verdict.load_mw, loads.sum(), 1e-6 + 1e-9 * abs(loads).sum()):
        return []
    return [f"load_mw is {verdict.load_mw:.10g}, but the loads come to {loads.sum():.10g}"]


def cost_faults(verdict: Verdict, cost: float | None) -> list[str]:
    """`cost` is that of the verdict's point, or None where it has no point or the case no costs."""
    bound = verdict.cost_lower_bound
    if not is_close(verdict.cost, cost):
        true = "it has no point with a cost" if cost is None else f"its operating point costs {cost:.8g}"
        return [f"cost is {'null' if verdict.cost is None else format(verdict.cost, '.8g')}, but {true}"]
    if bound is not None and verdict.cost is None:
        return ["cost_lower_bound is given with no cost"]
    return ["cost_lower_bound is above cost"] if bound is not None and not bound <= (verdict.cost or 0) else []


def advice_faults(grid: Grid, scenario: Scenario, islands: Islands | None, verdict: Verdict) -> list[str]:
    """Shadow prices and the ends of the headroom come with no evidence. What stands beside them can be checked."""
    headroom = verdict.headroom
    if verdict.verdict != "feasible" or islands is None:
        return ["it is not feasible, but has binding limits or headroom"] if verdict.binding or headroom else []
    faults = [
        f"binding lists {each.limit} {each.id} at {each.value:g} {each.unit}, which is no limit of this state"
        for each in verdict.binding
        if not _is_a_limit(grid, scenario, islands, each)
    ]
    if any(each.shadow_price < 0 for each in verdict.binding):
        faults.append("a shadow price is negative")
    if headroom and min(headroom.up_mw, headroom.down_mw) < 0:
        faults.append("its headroom is negative")
    return faults


def _is_a_limit(grid: Grid, scenario: Scenario, islands: Islands, listed: BindingLimit) -> bool:
    kind = listed.limit
    rows = np.flatnonzero((element_ids(grid, kind) == listed.id) & live_elements(islands, kind))
    values = limit_values(scenario, kind)[rows] * unit_size(grid, kind)
    return listed.unit == LIMITS[kind].unit and any(is_close(listed.value, value) for value in values)
