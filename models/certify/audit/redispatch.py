"""That moves and set-points lead from where the units are to a certified point."""

from collections.abc import Iterator

import numpy as np

from gridverdict.models.acopf.costs import OutputCost
from gridverdict.models.certify.audit.evidence import Listed
from gridverdict.models.certify.audit.figures import is_close
from gridverdict.models.certify.audit.points import read_point
from gridverdict.models.contract.verdict import Move, Setpoint, Verdict
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.scenario import Scenario
from gridverdict.models.numerics.arrays import Floats

_COST_ROUNDING = 1e-4  # an hour; the change is a difference of two large costs
# What a message may leave out, each with a little to spare for rounding.
_UNLISTED_MW = 0.0501
_UNLISTED_VOLTAGE = 1.001e-4  # per unit
_AT_REACTIVE_LIMIT = 5.001e-3  # per unit; the limit then explains a voltage that is off its set-point


def redispatch_faults(
    grid: Grid, cost: OutputCost, scenario: Scenario, after: Listed | None, verdict: Verdict
) -> list[str]:
    """`after` is the verdict's own point."""
    redispatch = verdict.redispatch
    operated = verdict.operated
    if verdict.objective == "redispatch" and (operated is None or (after and not redispatch)):
        return ["its objective is redispatch, but it lacks the grid as operated or the moves"]
    if redispatch is None:
        return []
    if after is None or operated is None:
        return ["it has a redispatch, but not both of the points that it lies between"]
    before = scheduled_power(grid, scenario, after)
    if operated.operating_point:
        before = read_point(grid, operated.operating_point, after.islands).power
    faults = move_faults(grid, before, after, redispatch.moves)
    faults += setpoint_faults(grid, scenario, after, redispatch.setpoints)
    is_safe = operated.status == "within_limits" and verdict.objective == "redispatch"
    if is_safe and (redispatch.moves or redispatch.setpoints or verdict.actions):
        faults.append("it asks for changes, although the grid as operated is within limits")
    total = sum(abs(move.to_mw - move.from_mw) for move in redispatch.moves)
    if not is_close(redispatch.total_mw, total):
        faults.append(f"redispatch.total_mw is {redispatch.total_mw:.8g}, but its moves come to {total:.8g}")
    change = cost(after.point.power, after.islands) - cost(before, after.islands) if grid.has_costs else None
    if not is_close(redispatch.cost_change, change, _COST_ROUNDING):
        faults.append(f"redispatch.cost_change is {redispatch.cost_change}, but the two points give {change}")
    return faults


def scheduled_power(grid: Grid, scenario: Scenario, after: Listed) -> Floats:
    """The dispatch, laid out as a point's power. It has no reactive power, so that is taken to stay the same."""
    power = after.point.power.copy()
    units = len(scenario.dispatch.p)
    power[:units] = scenario.dispatch.p * grid.base_mva
    power[2 * units : 2 * units + len(scenario.dispatch.dc_p)] = scenario.dispatch.dc_p * grid.base_mva
    return power


def stated_origin(after: Listed, moves: list[Move]) -> Floats:
    """Where the moves say that they start, for when that point is not published."""
    power = after.point.power.copy()
    units = len(after.islands.gen_live)
    for move in moves:
        place = (move.gen or 2 * units + (move.dcline or 0)) - 1
        power[place : place + 1] = move.from_mw
    return power


def move_faults(grid: Grid, before: Floats, after: Listed, moves: list[Move]) -> list[str]:
    """`before` is laid out as a point's power."""
    islands = after.islands
    listed = {(move.gen, move.dcline): move for move in moves}
    faults = ["it lists a move twice"] if len(listed) < len(moves) else []
    for kind, live, first in (("gen", islands.gen_live, 0), ("dcline", islands.dcline_live, 2 * len(islands.gen_live))):
        for row in np.flatnonzero(live).tolist():
            old = float(before[first + row])
            new = float(after.point.power[first + row])
            move = listed.pop((row + 1, None) if kind == "gen" else (None, row + 1), None)
            if move is None:
                right = abs(new - old) <= _UNLISTED_MW
            else:
                named = move.name in (None, grid.labels[kind].names[row])
                right = named and is_close(move.from_mw, old) and is_close(move.to_mw, new)
            if not right:
                faults.append(f"{kind} {row + 1} goes from {old:.6g} to {new:.6g} MW, which its moves do not say")
    return faults + ["it moves an element that is not live"] * bool(listed)


def setpoint_faults(grid: Grid, scenario: Scenario, after: Listed, setpoints: list[Setpoint]) -> list[str]:
    listed = {each.bus: each for each in setpoints}
    faults = ["it lists a set-point twice"] if len(listed) < len(setpoints) else []
    for row, held, room_down, room_up in _regulated_buses(grid, scenario, after):
        number = int(grid.buses.number[row])
        voltage = float(after.point.vm[row])
        if (change := listed.pop(number, None)) is None:
            explained = (room_down if voltage > held else room_up) <= _AT_REACTIVE_LIMIT
            right = explained or abs(voltage - held) <= _UNLISTED_VOLTAGE
        else:
            named = change.name in (None, grid.labels["bus"].names[row])
            right = named and is_close(change.from_pu, held) and is_close(change.to_pu, voltage)
        if not right:
            faults.append(f"bus {number} goes from {held:.6g} to {voltage:.6g} pu, which its set-points do not say")
    return faults + ["it has a set-point for a bus that holds no voltage"] * bool(listed)


def _regulated_buses(grid: Grid, scenario: Scenario, after: Listed) -> Iterator[tuple[int, float, float, float]]:
    """Each one's row, its set-point, and how far its units' Q is from their minimum and from their maximum."""
    limits = scenario.limits
    bus = grid.generators.bus
    units = np.flatnonzero(after.islands.gen_live & (limits.q_max > limits.q_min) & np.isnan(grid.generators.q_per_p))
    q = after.point.power[len(bus) + units] / grid.base_mva
    down, up = (np.bincount(bus[units], room) for room in (q - limits.q_min[units], limits.q_max[units] - q))
    for row, first in zip(*np.unique(bus[units], return_index=True), strict=True):
        yield int(row), float(scenario.dispatch.vm[units[first]]), float(down[row]), float(up[row])
