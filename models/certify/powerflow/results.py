"""A checked lane in the units and the numbering of the case."""

import math

import numpy as np

from gridverdict.models.certify.feasibility.limits import TOLERANCE
from gridverdict.models.certify.feasibility.point import Point
from gridverdict.models.certify.powerflow.model import FlowModel, Topology
from gridverdict.models.certify.powerflow.violations import BETA, GAMMA, KINDS, RADIUS
from gridverdict.models.contract.limits import LIMITS, Unit
from gridverdict.models.contract.verdict import Certificate, Violation
from gridverdict.models.grid.scenario import Scenario
from gridverdict.models.numerics.arrays import Floats, Ints
from gridverdict.models.numerics.jit import monomorphic, strict
from gridverdict.models.numerics.phasors import Q_MAX, Q_MIN, Q_PER_P, Batch, Circuit, P, Schedule

Ranked = tuple[float, Violation]  # with its excess, per unit

_UNLIMITED_ROOM = 1e9  # per unit; stands for the reactive range of a unit that has no limit
# A DC line's from end is a unit whose output is minus what the line sends.
_OF_DC_LINE = {"ramp_down": "dc_p_max", "ramp_up": "dc_p_min", "q_min": "dc_q_min", "q_max": "dc_q_max"}


class Results:
    """Reads the points and the findings of a model's batch."""

    def __init__(self, model: FlowModel) -> None:
        self._model = model
        grid = model.grid
        self._publish = monomorphic(_publish)
        angle = np.degrees(grid.buses.angle[model.order]).round(12)
        self._angle = angle - 360 * np.round(angle / 360)
        self._elements = [self._elements_of(kind) for kind in KINDS]

    def point(self, lane: int) -> tuple[Point, float]:
        """With the MW that the units added to their schedule."""
        model = self._model
        grid = model.grid
        buses = len(model.order)
        gens = len(grid.generators.bus)
        point = Point(np.empty(buses), np.empty(buses), np.empty(2 * gens + 3 * len(grid.dclines.p_min)))
        arrays = (model.circuit, model.schedule, model.batch, model.order, self._angle)
        return point, self._publish(*arrays, lane, gens, float(grid.base_mva), *point)

    def certificate(self, figures: list[float]) -> Certificate:
        return Certificate(figures[BETA] * figures[GAMMA], figures[BETA], figures[GAMMA], figures[RADIUS])

    def violations(self, records: Floats, more: list[Ranked]) -> list[Violation]:
        """Those of the records and any others, worst first."""
        found = more.copy()
        elements = self._elements
        for kind, row, value, bound, excess in records.tolist():
            limit, number, size, unit, name = elements[int(kind)][int(row)]
            found.append((excess, Violation(limit, number, value * size, bound * size, unit, name)))
        found.sort(key=lambda ranked: -ranked[0])
        return [violation for _, violation in found]

    def unserved(self, scenario: Scenario, topology: Topology) -> list[Ranked]:
        """The load that no supply reaches. However small, it keeps a grid from being within limits."""
        grid = self._model.grid
        names = grid.labels["bus"].names
        found = []
        for row in topology.cut_off.tolist():
            kind, demand = (
                ("p_load", scenario.p_load[row]) if scenario.p_load[row] else ("q_load", scenario.q_load[row])
            )
            if demand:
                number = int(grid.buses.number[row])
                violation = Violation(kind, number, 0.0, float(demand) * grid.base_mva, LIMITS[kind].unit, names[row])
                found.append((max(abs(float(demand)), TOLERANCE), violation))
        return found

    def _elements_of(self, kind: str) -> list[tuple[str, int, float, Unit, str | None]]:
        """For each row of a record: the limit's name, the element's number, the unit's size, the unit and the name."""
        grid = self._model.grid
        limit = LIMITS[kind]
        size = {"pu": 1.0, "deg": math.degrees(1)}.get(limit.unit, grid.base_mva)
        names = grid.labels[limit.element].names
        if limit.element == "bus":
            numbers = grid.buses.number.tolist()
            return [(kind, numbers[row], size, limit.unit, names[row]) for row in self._model.order.tolist()]
        rows = [(kind, number, size, limit.unit, name) for number, name in enumerate(names, 1)]
        if limit.element == "gen":
            signed = size if limit.quantity == "q" else -size
            lines = enumerate(grid.labels["dcline"].names, 1)
            return rows + 2 * [(_OF_DC_LINE[kind], number, signed, limit.unit, name) for number, name in lines]
        return [rows[row] for row in self._model.branch_order.tolist()]


@strict
def _publish(
    circuit: Circuit,
    schedule: Schedule,
    batch: Batch,
    order: Ints,
    angle: Floats,
    lane: int,
    gens: int,
    base: float,
    vm: Floats,
    va_deg: Floats,
    power: Floats,
) -> float:
    """Each unit starts from the Q nearest to 0, and takes a part of its station's rest in proportion to its room."""
    voltage = batch.voltage
    for i in range(len(order)):
        anchor = batch.anchor[schedule.island[i], lane]
        e = voltage[i, 0, lane]
        f = voltage[i, 1, lane]
        e_anchor = voltage[anchor, 0, lane]
        f_anchor = voltage[anchor, 1, lane]
        vm[order[i]] = math.sqrt(e * e + f * f)
        turn = math.atan2(f * e_anchor - e * f_anchor, e * e_anchor + f * f_anchor) if i != anchor else 0.0
        va_deg[order[i]] = math.degrees(turn) + angle[anchor]

    units = schedule.units
    station = circuit.unit_station
    q = np.zeros(len(units))
    room = np.zeros(len(units))
    rest = np.zeros(len(circuit.station_bus))
    total_room = np.zeros(len(rest))
    for s in range(len(rest)):
        rest[s] = batch.held[s, 1, lane]
    for g in range(len(units)):
        if batch.running[g, lane]:
            q[g] = min(max(0.0, units[g, Q_MIN]), units[g, Q_MAX])
            rest[station[g]] -= q[g]
    for g in range(len(units)):
        if batch.running[g, lane] and units[g, Q_MAX] > units[g, Q_MIN]:
            room[g] = units[g, Q_MAX] - q[g] if rest[station[g]] > 0 else q[g] - units[g, Q_MIN]
            room[g] = min(max(room[g], 1e-100), _UNLIMITED_ROOM)  # never 0, so that a rest within tolerance has a place
            total_room[station[g]] += room[g]
    pickup = 0.0
    lines = (len(units) - gens) // 2
    for g in range(len(units)):
        p = batch.output[g, lane]
        q[g] += rest[station[g]] * (room[g] / total_room[station[g]]) if room[g] else units[g, Q_PER_P] * p
        if g < gens:
            power[g] = p * base
            power[gens + g] = q[g] * base
            pickup += p - units[g, P] if batch.running[g, lane] else 0.0
        else:
            power[gens + lines + g] = q[g] * base
            if g < gens + lines:
                power[gens + g] = -p * base
    return pickup * base
