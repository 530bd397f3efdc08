"""The way from the point as operated to a solution: which outputs and set-points to change."""

import numpy as np

from gridverdict.models.acopf.instance import Instance
from gridverdict.models.certify.feasibility.point import Point
from gridverdict.models.certify.feasibility.solution import Solution
from gridverdict.models.contract.verdict import Move, Redispatch, Setpoint
from gridverdict.models.grid.network import Grid
from gridverdict.models.numerics.arrays import Bools, Floats, Ints

# The barrier leaves what need not move a little off its place. Such changes are not listed.
SMALLEST_MOVE_MW = 0.05
SMALLEST_MOVE_SHARE = 1e-4  # of the total output, on a grid where that is less
SMALLEST_MOVE_PU = 2e-5
SMALLEST_SETPOINT_CHANGE = 1e-4  # per unit
AT_REACTIVE_LIMIT = 5e-3  # per unit


class RedispatchWriter:
    """Lists the changes that are worth making, largest first."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._limits: object = None

    def __call__(self, found: Solution, origin: Point | None) -> Redispatch:
        """From `origin`, or from the schedule where no power flow was found."""
        instance = found.instance
        if instance.scenario.limits is not self._limits:
            self._load(instance)
        before = origin.power if origin else _schedule(found)
        moves = self._moves(before, found.point.power)
        total = sum([abs(move.to_mw - move.from_mw) for move in moves], 0.0)
        cost_change = None
        if self._grid.has_costs:
            cost_change = found.cost - instance.formulation.output_cost(before, instance.islands)
        return Redispatch(total, cost_change, moves, self._setpoints(found))

    def _load(self, instance: Instance) -> None:
        """What can move, and the reactive range of each bus that holds its voltage."""
        formulation = instance.formulation
        islands = instance.islands
        control = formulation.control
        limits = self._limits = instance.scenario.limits
        assert formulation.moves is not None
        self._outputs = np.r_[control["p"][islands.gen_live], control["dc_p"][islands.dcline_live]]
        held = instance.holders >= 0
        self._holders = instance.holders[held]
        self._buses = formulation.moves.buses[held]
        self._numbers = self._grid.buses.number[self._buses].tolist()
        self._names = [self._grid.labels["bus"].names[row] for row in self._buses.tolist()]
        free = islands.gen_live & ~formulation.tied
        self._reactive = control["q"][free]
        self._reactive_bus = self._grid.generators.bus[free]
        self._highest_q = self._at_held_buses(limits.q_max[free]) - AT_REACTIVE_LIMIT
        self._lowest_q = self._at_held_buses(limits.q_min[free]) + AT_REACTIVE_LIMIT

    def _at_held_buses(self, of_units: Floats) -> Floats:
        at_buses = np.bincount(self._reactive_bus, of_units, len(self._grid.buses.number))
        return np.asarray(at_buses[self._buses], float)

    def _moves(self, before: Floats, after: Floats) -> list[Move]:
        grid = self._grid
        units = len(grid.generators.bus)
        total = float(abs(after[:units]).sum())
        smallest = min(SMALLEST_MOVE_MW, max(SMALLEST_MOVE_SHARE * total, SMALLEST_MOVE_PU * grid.base_mva))
        change = abs(after - before)[self._outputs]
        moved = self._outputs[_largest_first(change, change >= smallest)]
        gen_names = grid.labels["gen"].names
        line_names = grid.labels["dcline"].names
        return [
            Move(gen=k + 1, from_mw=old, to_mw=new, name=gen_names[k])
            if k < units
            else Move(dcline=k - 2 * units + 1, from_mw=old, to_mw=new, name=line_names[k - 2 * units])
            for k, old, new in zip(moved.tolist(), before[moved].tolist(), after[moved].tolist(), strict=True)
        ]

    def _setpoints(self, found: Solution) -> list[Setpoint]:
        """A bus whose units are at a reactive limit leaves its set-point by itself, so that is no change."""
        old = found.instance.scenario.dispatch.vm[self._holders]
        new = found.point.vm[self._buses]
        q = self._at_held_buses(found.point.power[self._reactive]) / self._grid.base_mva
        change = abs(new - old)
        has_room = np.where(new < old, q < self._highest_q, q > self._lowest_q)
        order = _largest_first(change, has_room & (change > SMALLEST_SETPOINT_CHANGE))
        numbers = self._numbers
        names = self._names
        columns = (order.tolist(), old[order].tolist(), new[order].tolist())
        return [Setpoint(numbers[k], a, b, names[k]) for k, a, b in zip(*columns, strict=True)]


def _largest_first(sizes: Floats, wanted: Bools) -> Ints:
    places = wanted.nonzero()[0]
    return places[(-sizes[places]).argsort(kind="stable")]


def _schedule(found: Solution) -> Floats:
    """A schedule has no reactive power, so the solution's stands in for it."""
    formulation = found.instance.formulation
    dispatch = found.instance.scenario.dispatch
    power = found.point.power.copy()
    power[formulation.control["p"]] = dispatch.p * formulation.grid.base_mva
    power[formulation.control["dc_p"]] = dispatch.dc_p * formulation.grid.base_mva
    return power
