"""That moves and set-points lead from where the units are to a certified point."""

from collections.abc import Iterator

import numpy as np

from gridverdict.models.certify.audit.evidence import Listed
from gridverdict.models.certify.audit.figures import is_close
from gridverdict.models.contract.verdict import Move, Setpoint
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.scenario import Scenario
from gridverdict.models.numerics.arrays import Floats

# What a message may leave out, each with a little to spare for rounding.
_UNLISTED_MW = 0.0501
_UNLISTED_VOLTAGE = 1.001e-4  # per unit
_AT_REACTIVE_LIMIT = 5.001e-3  # per unit; the limit then explains a voltage that is off its set-point


def scheduled_power(grid: Grid, scenario: Scenario) -> Floats:
    """The dispatch, laid out as a point's power."""
    dispatch = scenario.dispatch
    dc = grid.dclines
    return np.concatenate([dispatch.p, np.zeros(len(dispatch.p)), dispatch.dc_p, dc.q_from, dc.q_to]) * grid.base_mva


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
