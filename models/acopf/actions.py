"""Actions: the limits that a point needs moved, and the grid once they are."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import Instance
from gridverdict.models.acopf.slacks import Slacks, cut_off_size, limit_values, load_sizes, unit_size
from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.limits import LIMITS, Quantity
from gridverdict.models.contract.verdict import Action, Norm
from gridverdict.models.grid.admittance import rated_flows
from gridverdict.models.grid.islands import Islands
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.scenario import Scenario
from gridverdict.models.numerics.arrays import Floats

NEGLIGIBLE = 4e-7  # an excess that the certificate's tolerance absorbs


def needed_actions(instance: Instance, z: Floats) -> list[Action]:
    """From what the point really exceeds rather than from its slacks, largest first."""
    grid = instance.formulation.grid
    scenario = instance.scenario
    actions = _drop_cut_off_load(grid, scenario, instance.islands)
    if instance.soft:
        actions += _move_limits(instance, z) + _shed_load(instance, z)
    return sorted(actions, key=lambda action: -abs(action.to - action.from_) / unit_size(grid, action.limit))


def with_actions(grid: Grid, scenario: Scenario, actions: list[Action]) -> Scenario:
    changed: dict[str, Any] = {}
    for action in actions:
        if action.limit not in changed:
            changed[action.limit] = limit_values(scenario, action.limit).copy()
        changed[action.limit][row_of(grid, action)] = action.to / unit_size(grid, action.limit)
    p_load = changed.pop("p_load", scenario.p_load)
    q_load = changed.pop("q_load", scenario.q_load)
    return Scenario(
        p_load, q_load, replace(scenario.limits, **changed) if changed else scenario.limits, scenario.dispatch
    )


def size_of_actions(
    slacks: Slacks, norm: Norm, before: Scenario, after: Scenario, islands: Islands, vm: Floats
) -> float:
    """In the policy's norm, with all load that is cut off."""
    values = np.zeros(slacks.count)
    lines = slacks.grid.branches
    for kind, rows in slacks.element.items():
        old = limit_values(before, kind)
        new = limit_values(after, kind)
        if kind == "p_load":
            old = load_sizes(before)
            new = np.where(before.p_load != 0, abs(after.p_load), abs(after.q_load))
        elif old is new:
            continue
        if LIMITS[kind].quantity == "v":
            old = old**2
            new = new**2
        moved = abs(np.subtract(new, old, out=np.zeros(len(old)), where=new != old))
        if kind == "rate":
            of_current = lines.rate_is_current & (moved > 0)
            moved[of_current] *= (old + new)[of_current] * slacks.current_scale[of_current]
        if LIMITS[kind].quantity == "angle":
            moved = np.sin(np.minimum(moved, np.pi / 2)) * vm[lines.from_bus] * vm[lines.to_bus]
        values[slacks.span[kind]] = (moved * islands.energised if kind == "p_load" else moved)[rows]
    return slacks.size(values, norm) + cut_off_size(slacks, before, islands)


def row_of(grid: Grid, action: Action) -> int:
    if LIMITS[action.limit].element == "bus":
        for row in np.flatnonzero(grid.buses.number == action.id):
            return int(row)
    elif 1 <= action.id <= len(limit_values(grid.scenario, action.limit)):
        return action.id - 1
    raise InputError(f"an action on {action.limit} has id {action.id}, which the case does not have")


def _action(grid: Grid, kind: str, row: int, old: float, new: float) -> Action:
    """`old` is per unit, `new` in the kind's unit."""
    limit = LIMITS[kind]
    number = int(grid.buses.number[row]) if limit.element == "bus" else row + 1
    name = grid.labels[limit.element].names[row]
    return Action(limit.name, number, round(old * unit_size(grid, kind), 9), new + 0.0, limit.unit, name)


def _move_limits(instance: Instance, z: Floats) -> list[Action]:
    formulation = instance.formulation
    scenario = instance.scenario
    grid = formulation.grid
    slacks = formulation.slacks
    used = formulation.slack_in(z) > NEGLIGIBLE / 4
    actions = []
    for kind, rows in slacks.element.items():
        if kind == "p_load" or not used[slacks.span[kind]].any():
            continue
        sign = LIMITS[kind].sign
        size = unit_size(grid, kind)
        limit = limit_values(scenario, kind)[rows]
        value = _reached(formulation, z, LIMITS[kind].quantity)[rows]
        reach = slacks.reach(scenario, kind)
        digits = 6 - math.floor(math.log10(size))
        for k in np.flatnonzero(used[slacks.span[kind]] & (sign * (value - limit) > NEGLIGIBLE)).tolist():
            rounded = math.ceil(sign * value[k] * size * 10**digits) / 10**digits
            farthest = round(float(sign * limit[k] + reach[k]) * size, 9)
            actions.append(_action(grid, kind, int(rows[k]), float(limit[k]), sign * min(rounded, farthest)))
    return actions


def _reached(formulation: Formulation, z: Floats, quantity: Quantity) -> Floats:
    """At each element."""
    n = formulation.buses
    lines = formulation.grid.branches
    if quantity in ("p", "ramp"):
        return z[2 * n + formulation.control["p"]]
    if quantity == "q":
        return z[2 * n + formulation.q_control] * formulation.q_ratio
    voltage = z[:n] + 1j * z[n : 2 * n]
    if quantity == "flow":
        return rated_flows(lines, formulation.admittances, voltage)
    return abs(voltage) if quantity == "v" else np.angle(voltage[lines.from_bus] * voltage[lines.to_bus].conj())


def _shed_load(instance: Instance, z: Floats) -> list[Action]:
    """Loads keep full precision: they are part of the equations, not bounds on them."""
    formulation = instance.formulation
    scenario = instance.scenario
    grid = formulation.grid
    slacks = formulation.slacks
    shed = formulation.slack_in(z)[slacks.shed]
    actions = []
    sizes = load_sizes(scenario)
    for k in np.flatnonzero(shed > NEGLIGIBLE / 10).tolist():
        row = int(slacks.element["p_load"][k])
        left = float(sizes[row] - shed[k])
        actions += _scale_load(grid, scenario, row, left / sizes[row] if left > NEGLIGIBLE / 10 else 0.0)
    return actions


def _drop_cut_off_load(grid: Grid, scenario: Scenario, islands: Islands) -> list[Action]:
    if islands.all_energised:
        return []
    rows = np.flatnonzero(grid.buses.in_service & ~islands.energised).tolist()
    return [action for row in rows for action in _scale_load(grid, scenario, row, 0.0)]


def _scale_load(grid: Grid, scenario: Scenario, row: int, share: float) -> list[Action]:
    loads = {"p_load": float(scenario.p_load[row]), "q_load": float(scenario.q_load[row])}
    return [_action(grid, kind, row, load, float(load * share * grid.base_mva)) for kind, load in loads.items() if load]
