"""Actions: the limits that a point needs moved, and the grid once they are."""

import math
from dataclasses import replace
from typing import Any, cast

import numpy as np

from gridverdict.models.acopf.program import Program
from gridverdict.models.acopf.slacks import BUS_KINDS, UNITS, Slacks, limit_values, load_sizes, unit_size
from gridverdict.models.arrays import Floats
from gridverdict.models.certify.proof_cut_off import cut_off_size
from gridverdict.models.errors import InputError
from gridverdict.models.grid.islands import Islands
from gridverdict.models.grid.network import Conditions, Grid
from gridverdict.models.verdict import Action, LimitKind, Norm

NEGLIGIBLE = 4e-7  # an excess that the certificate's tolerance absorbs


def needed_actions(program: Program, z: Floats) -> list[Action]:
    """From what the point really exceeds rather than from its slacks, largest first."""
    grid, conditions = program.statement.grid, program.conditions
    actions = _drop_cut_off_load(grid, conditions, program.islands)
    if program.relaxed:
        actions += _ease_limits(program, z) + _shed_load(program, z)
    return sorted(actions, key=lambda action: -abs(action.to - action.from_) / unit_size(grid, action.limit))


def with_actions(grid: Grid, conditions: Conditions, actions: list[Action]) -> Conditions:
    changed: dict[str, Any] = {}
    for action in actions:
        if action.limit not in changed:
            changed[action.limit] = limit_values(conditions, action.limit).copy()
        changed[action.limit][row_of(grid, action)] = action.to / unit_size(grid, action.limit)
    p_load, q_load = changed.pop("p_load", conditions.p_load), changed.pop("q_load", conditions.q_load)
    return Conditions(p_load, q_load, replace(conditions.limits, **changed) if changed else conditions.limits)


def size_of_actions(
    slacks: Slacks, norm: Norm, before: Conditions, after: Conditions, islands: Islands, vm: Floats
) -> float:
    """In the policy's norm, with all load that is cut off."""
    values, lines = np.zeros(slacks.count), slacks.grid.branches
    for kind, rows in slacks.element.items():
        old, new = limit_values(before, kind), limit_values(after, kind)
        if kind == "p_load":
            old, new = load_sizes(before), np.where(before.p_load != 0, abs(after.p_load), abs(after.q_load))
        elif old is new:
            continue
        if kind.startswith("v_"):
            old, new = old**2, new**2
        moved = abs(np.subtract(new, old, out=np.zeros(len(old)), where=new != old))
        if kind.startswith("angle"):
            moved = np.sin(np.minimum(moved, np.pi / 2)) * vm[lines.from_bus] * vm[lines.to_bus]
        values[slacks.span[kind]] = (moved * islands.energised if kind == "p_load" else moved)[rows]
    return slacks.size(values, norm) + cut_off_size(slacks, before, islands)


def row_of(grid: Grid, action: Action) -> int:
    if action.limit in BUS_KINDS:
        for row in np.flatnonzero(grid.buses.number == action.id):
            return int(row)
    elif 1 <= action.id <= len(limit_values(grid.conditions, action.limit)):
        return action.id - 1
    raise InputError(f"an action on {action.limit} has id {action.id}, which the case does not have")


def _action(grid: Grid, kind: str, row: int, old: float, new: float) -> Action:
    """`old` is per unit, `new` in the kind's unit."""
    number = int(grid.buses.number[row]) if kind in BUS_KINDS else row + 1
    return Action(cast(LimitKind, kind), number, round(old * unit_size(grid, kind), 9), new + 0.0, UNITS[kind])


def _ease_limits(program: Program, z: Floats) -> list[Action]:
    statement, conditions = program.statement, program.conditions
    grid, slacks, n = statement.grid, statement.slacks, statement.buses
    x, u = statement.lifting.lift(z), z[2 * n :]
    y, (c, s) = program.rows @ x, x[n : statement.lifting.products].reshape(2, -1)
    reached = {
        "p": u[statement.control["p"]],
        "q": u[statement.q_control] * statement.q_ratio,
        "v": np.sqrt(x[:n]),
        "angle": np.arctan2(s, c),
        "rate": np.hypot(y[statement.row["flow_p"]], y[statement.row["flow_q"]]).reshape(2, -1).max(axis=0),
    }
    used = statement.slack_in(z) > NEGLIGIBLE / 4
    actions = []
    for kind, rows in slacks.element.items():
        if kind == "p_load" or not used[slacks.span[kind]].any():
            continue
        sign, size = -1 if kind.endswith("min") else 1, unit_size(grid, kind)
        limit, value = limit_values(conditions, kind)[rows], reached[kind.split("_")[0]][rows]
        reach, digits = slacks.reach(conditions, kind), 6 - math.floor(math.log10(size))
        for k in np.flatnonzero(used[slacks.span[kind]] & (sign * (value - limit) > NEGLIGIBLE)).tolist():
            rounded = math.ceil(sign * value[k] * size * 10**digits) / 10**digits
            farthest = round(float(sign * limit[k] + reach[k]) * size, 9)
            actions.append(_action(grid, kind, int(rows[k]), float(limit[k]), sign * min(rounded, farthest)))
    return actions


def _shed_load(program: Program, z: Floats) -> list[Action]:
    """Loads keep full precision: they are part of the equations, not bounds on them."""
    statement, conditions = program.statement, program.conditions
    grid, slacks = statement.grid, statement.slacks
    shed = statement.slack_in(z)[slacks.shed]
    actions, sizes = [], load_sizes(conditions)
    for k in np.flatnonzero(shed > NEGLIGIBLE / 10).tolist():
        row = int(slacks.element["p_load"][k])
        left = float(sizes[row] - shed[k])
        actions += _scale_load(grid, conditions, row, left / sizes[row] if left > NEGLIGIBLE / 10 else 0.0)
    return actions


def _drop_cut_off_load(grid: Grid, conditions: Conditions, islands: Islands) -> list[Action]:
    if islands.all_energised:
        return []
    rows = np.flatnonzero(grid.buses.in_service & ~islands.energised).tolist()
    return [action for row in rows for action in _scale_load(grid, conditions, row, 0.0)]


def _scale_load(grid: Grid, conditions: Conditions, row: int, share: float) -> list[Action]:
    loads = {"p_load": float(conditions.p_load[row]), "q_load": float(conditions.q_load[row])}
    return [_action(grid, kind, row, load, float(load * share * grid.base_mva)) for kind, load in loads.items() if load]
