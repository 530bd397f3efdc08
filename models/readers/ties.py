"""Closed switches and other branches of next to no impedance, as exact equivalent circuits.

The admittance of such a tie is too large to compute with, or infinite. So the branch gets a reactance x0 more and
ends at an internal node, from which a second branch of −x0 leads on to its bus. The two add up to the file's
impedance. The first keeps the branch's number, rating and switch; the second is always closed and has no limit.
"""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gridverdict.models.grid.labels import Labels
from gridverdict.models.grid.network import Branches, Grid
from gridverdict.models.numerics.arrays import Bools, Ints
from gridverdict.models.readers.labels import unique
from gridverdict.models.readers.notes import Notes

Table = TypeVar("Table")

# All in per unit.
LEAST_IMPEDANCE = 1e-6  # below this, the two ends' equations are too nearly the same for any point to be certified
_DETOUR = 1e-3  # x0: a short line's, so that the equations are scaled as well as the rest of the grid's
# Nothing fixes the current round a loop of no impedance, so its ties get the least that keeps the Jacobian regular.
# The singular value that belongs to the loop is about its impedance over x0².
_LOOP_REACTANCE = 1e-8
_LOOP_DETOUR = 1e-4
_INTERNAL_VOLTAGE = (0.1, 2.0)  # only a current of hundreds of per unit gets there; 0 would be a false solution
_ANGLE_MARGIN = 1e-3  # radians; no tie's own angle reaches this


def is_tie(branches: Branches) -> Bools:
    return np.hypot(branches.r, branches.x) < LEAST_IMPEDANCE


def with_exact_ties(grid: Grid, notes: Notes) -> Grid:
    """The new nodes and branches come after the file's."""
    ties = np.flatnonzero(is_tie(grid.branches))
    if not len(ties):
        return grid
    lines = grid.branches
    far = lines.to_bus[ties]
    nodes = len(grid.buses.number) + np.arange(len(ties))
    loop = _loops(lines.from_bus[ties], far)
    detour = np.where(loop < 0, _DETOUR, _LOOP_DETOUR)
    raised = (loop >= 0) & (np.hypot(lines.r, lines.x)[ties] < _LOOP_REACTANCE)
    _note_what_is_inexact(grid, ties, np.isin(loop, loop[raised]), notes)

    from_share, to_share = lines.rate_share[:, ties]
    step_up = np.where(lines.rate_is_current, lines.tap, 1)[ties]  # a tap changes the current, but not the power
    first = _changed(
        lines,
        ties,
        to_bus=nodes,
        x=np.where(raised, _LOOP_REACTANCE, lines.x[ties]) + detour,
        g_from=(lines.g_from + lines.g_to)[ties],  # both ends have one voltage, which the internal node does not
        b_from=(lines.b_from + lines.b_to)[ties],
        g_to=0,
        b_to=0,
        rate_share=[np.minimum(from_share, to_share / step_up), np.full(len(ties), np.inf)],
    )
    plain = dict.fromkeys(("r", "g_from", "b_from", "g_to", "b_to", "shift", "emergency_rate", "rate_is_current"), 0)
    branches = _extended(first, len(ties), from_bus=nodes, to_bus=far, x=-detour, tap=1, rate_share=1, **plain)
    buses = _extended(
        grid.buses,
        len(ties),
        number=grid.buses.number.max() + 1 + np.arange(len(ties)),
        area=grid.buses.area[far],
        in_service=grid.buses.in_service[far],
        is_reference=False,
        angle=grid.buses.angle[far],
        g_shunt=0,
        b_shunt=0,
        position=grid.buses.position[far],
        internal=True,
    )
    limits = _extended(
        _changed(grid.scenario.limits, ties, angle_min=-np.inf, angle_max=np.inf),
        len(ties),
        v_min=_INTERNAL_VOLTAGE[0],
        v_max=_INTERNAL_VOLTAGE[1],
        branch_on=grid.buses.in_service[far],
        rate=np.inf,
        angle_min=-np.inf,
        angle_max=np.inf,
    )
    scenario = replace(_extended(grid.scenario, len(ties), p_load=0, q_load=0), limits=limits)
    keys = [f"{grid.labels['branch'].keys[row]}:internal" for row in ties]
    labels = {
        kind: Labels(unique([*grid.labels[kind].keys, *keys]), grid.labels[kind].names + (None,) * len(ties))
        for kind in ("bus", "branch")
    }
    return replace(grid, buses=buses, branches=branches, scenario=scenario, labels={**grid.labels, **labels})


def _note_what_is_inexact(grid: Grid, ties: Ints, shared: Bools, notes: Notes) -> None:
    lines = grid.branches
    limits = grid.scenario.limits
    numbers = ties + 1
    rated = np.isfinite(limits.rate[ties])
    remark = "in a loop of no impedance, whose flows the file leaves open; they divide as over equal reactances"
    notes.caveat(remark, "branch", *numbers[shared & rated])
    charged = np.any([lines.g_from, lines.b_from, lines.g_to, lines.b_to], axis=0)[ties]
    remark = "next to no impedance, so the rating is checked at the from end only"
    notes.caveat(remark, "branch", *numbers[charged & rated])
    room = np.minimum(limits.angle_max - lines.shift, lines.shift - limits.angle_min)[ties]
    notes.caveat("next to no impedance, so the angle limits are left out", "branch", *numbers[room < _ANGLE_MARGIN])


def _loops(start: Ints, end: Ints) -> Ints:
    """A label that the ties of joined loops share, and −1 for a tie on no loop. Open ones count, as they may close."""
    _, compact = np.unique([start, end], return_inverse=True)
    start, end = compact.reshape(2, -1)
    on_loop = np.zeros(len(start), bool)
    group = _components(start, end, compact.max() + 1)
    edges = np.bincount(group[start])
    for meshed in np.flatnonzero(edges >= np.bincount(group)):
        members = np.flatnonzero(group[start] == meshed)
        _, local = np.unique([start[members], end[members]], return_inverse=True)
        local = local.reshape(2, -1)
        for at, member in enumerate(members):
            others = np.delete(local, at, axis=1)
            on_loop[member] = not _components(others[0], others[1], local.max() + 1).any()
    return np.where(on_loop, _components(start[on_loop], end[on_loop], len(group))[start], -1)


def _components(start: Ints, end: Ints, size: int) -> Ints:
    return connected_components(coo_array((np.ones(len(start)), (start, end)), (size, size)), directed=False)[1]


def _changed(table: Table, rows: Ints, **values: Any) -> Table:
    columns = {name: getattr(table, name).copy() for name in values}
    for name, column in columns.items():
        column[..., rows] = values[name]
    return replace(table, **columns)  # type: ignore[type-var]


def _extended(table: Table, count: int, **values: Any) -> Table:
    columns = {}
    for name, value in values.items():
        old = getattr(table, name)
        axis = int(name == "rate_share")  # the one table that has its rows last
        shape = list(old.shape)
        shape[axis] = count
        columns[name] = np.concatenate([old, np.broadcast_to(value, shape).astype(old.dtype)], axis)
    return replace(table, **columns)  # type: ignore[type-var]
