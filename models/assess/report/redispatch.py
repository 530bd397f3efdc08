"""The way from the point as operated to a solution: which outputs and set-points to change."""

import numpy as np

from gridverdict.models.certify.feasibility.point import Point
from gridverdict.models.certify.feasibility.solution import Solution
from gridverdict.models.contract.verdict import Move, Redispatch, Setpoint
from gridverdict.models.numerics.arrays import Floats

# The barrier leaves what need not move a little off its place. Such changes are not listed.
SMALLEST_MOVE_MW = 0.05
SMALLEST_MOVE_SHARE = 1e-4  # of the total output, on a grid where that is less
SMALLEST_MOVE_PU = 2e-5
SMALLEST_SETPOINT_CHANGE = 1e-4  # per unit
AT_REACTIVE_LIMIT = 5e-3  # per unit


def redispatch(found: Solution, origin: Point | None) -> Redispatch:
    """From `origin`, or from the schedule where no power flow was found."""
    instance = found.instance
    formulation = instance.formulation
    grid = formulation.grid
    before = origin.power if origin else _schedule(found)
    moves = _moves(found, before)
    cost_change = found.cost - formulation.output_cost(before, instance.islands) if grid.has_costs else None
    total = sum((abs(move.to_mw - move.from_mw) for move in moves), 0.0)
    return Redispatch(total, cost_change, moves, _setpoints(found))


def _schedule(found: Solution) -> Floats:
    """A schedule has no reactive power, so the solution's stands in for it."""
    formulation = found.instance.formulation
    dispatch = found.instance.scenario.dispatch
    power = found.point.power.copy()
    power[formulation.control["p"]] = dispatch.p * formulation.grid.base_mva
    power[formulation.control["dc_p"]] = dispatch.dc_p * formulation.grid.base_mva
    return power


def _moves(found: Solution, before: Floats) -> list[Move]:
    """Largest first."""
    formulation = found.instance.formulation
    grid = formulation.grid
    islands = found.instance.islands
    units = len(islands.gen_live)
    after = found.point.power
    change = np.zeros(len(after))
    for name, live in (("p", islands.gen_live), ("dc_p", islands.dcline_live)):
        controls = formulation.control[name][live]
        change[controls] = abs(after[controls] - before[controls])
    total = float(abs(after[:units]).sum())
    smallest = min(SMALLEST_MOVE_MW, max(SMALLEST_MOVE_SHARE * total, SMALLEST_MOVE_PU * grid.base_mva))
    moved = np.flatnonzero(change >= smallest)
    moved = moved[np.argsort(-change[moved], kind="stable")]
    gen_names = grid.labels["gen"].names
    line_names = grid.labels["dcline"].names
    return [
        Move(gen=k + 1, from_mw=old, to_mw=new, name=gen_names[k])
        if k < units
        else Move(dcline=k - 2 * units + 1, from_mw=old, to_mw=new, name=line_names[k - 2 * units])
        for k, old, new in zip(moved.tolist(), before[moved].tolist(), after[moved].tolist(), strict=True)
    ]


def _setpoints(found: Solution) -> list[Setpoint]:
    """A bus whose units are at a reactive limit leaves its set-point by itself, so that is no change."""
    instance = found.instance
    formulation = instance.formulation
    grid = formulation.grid
    limits = instance.scenario.limits
    assert formulation.moves is not None
    held = instance.holders >= 0
    buses = formulation.moves.buses[held]
    old = instance.scenario.dispatch.vm[instance.holders[held]]
    new = found.point.vm[buses]
    q = found.point.power[formulation.control["q"]] / grid.base_mva
    free = instance.islands.gen_live & ~formulation.tied
    room_up, room_down = (
        np.bincount(grid.generators.bus, np.where(free, room, 0), formulation.buses)[buses]
        for room in (limits.q_max - q, q - limits.q_min)
    )
    changed = (abs(new - old) > SMALLEST_SETPOINT_CHANGE) & (
        np.where(new < old, room_up, room_down) > AT_REACTIVE_LIMIT
    )
    order = np.flatnonzero(changed)[np.argsort(-abs(new - old)[changed], kind="stable")]
    rows = buses[order]
    names = grid.labels["bus"].names
    columns = (grid.buses.number[rows].tolist(), old[order].tolist(), new[order].tolist(), rows.tolist())
    return [Setpoint(number, a, b, names[row]) for number, a, b, row in zip(*columns, strict=True)]
