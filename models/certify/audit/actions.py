"""That the actions of a suggestion start from the true limits, and are ones that the policy allows."""

import numpy as np

from gridverdict.models.acopf.actions import row_of
from gridverdict.models.acopf.slacks import Slacks, limit_values, load_sizes, unit_size
from gridverdict.models.certify.feasibility.limits import TOLERANCE
from gridverdict.models.contract.limits import LIMITS
from gridverdict.models.contract.verdict import Action
from gridverdict.models.grid.islands import Islands
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.scenario import Scenario


def action_faults(
    slacks: Slacks, before: Scenario, after: Scenario, islands: Islands, actions: list[Action]
) -> list[str]:
    faults = [fault for action in actions if (fault := _action_fault(slacks, before, islands, action))]
    if len({(action.limit, action.id) for action in actions}) < len(actions):
        faults.append("it has two actions on one limit")
    return faults + _shedding_faults(slacks.grid, before, after)


def _shedding_faults(grid: Grid, before: Scenario, after: Scenario) -> list[str]:
    """Shedding is measured in P alone, so Q must go with it."""
    moved = (after.p_load != before.p_load) | (after.q_load != before.q_load)
    rows = np.flatnonzero(moved & (before.p_load != 0))
    q_served = before.q_load[rows] * (after.p_load[rows] / before.p_load[rows])
    wrong = rows[~(abs(after.q_load[rows] - q_served) <= TOLERANCE)]
    return [f"the load at bus {number} is not shed at its power factor" for number in grid.buses.number[wrong]]


def _action_fault(slacks: Slacks, scenario: Scenario, islands: Islands, action: Action) -> str | None:
    grid = slacks.grid
    kind = action.limit
    limit = LIMITS[kind]
    row = row_of(grid, action)
    size = unit_size(grid, kind)
    old = float(limit_values(scenario, kind)[row])
    new = action.to / size
    name = f"the action on {kind} {action.id}"
    if action.unit != limit.unit or not abs(action.from_ / size - old) <= TOLERANCE:
        return f"{name} starts from {action.from_:g} {action.unit}, but the value is {old * size:g} {limit.unit}"
    if action.name not in (None, grid.labels[limit.element].names[row]):
        return f"{name} has the name of another element"
    if limit.quantity == "load" and not islands.energised[row]:
        return None
    moved = abs(new - old)
    towards_zero = True
    if limit.quantity == "load":
        kind = "p_load"
        towards_zero = old != 0 and 0 <= new / old <= 1 + 1e-9
        moved *= load_sizes(scenario)[row] / (abs(old) or 1)
    reach = slacks.reach(scenario, kind)[slacks.element[kind] == row]
    allowed = towards_zero and len(reach) > 0 and moved <= reach[0] + TOLERANCE
    return None if allowed else f"{name} is more than the policy allows"
