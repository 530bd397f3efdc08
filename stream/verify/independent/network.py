"""Which elements are live, and the currents that voltages drive through them."""

from typing import NamedTuple

from flint import acb, arb

from gridverdict.stream.verify.independent.balls import Number, ball, phasor, radians
from gridverdict.stream.verify.independent.case import Branch, Case, components

Current = list[tuple[int, acb]]  # the sum of each admittance times its bus's voltage
Voltages = dict[int, acb]


class End(NamedTuple):
    """The current into one end of a branch, and the multiple of the rating that holds there."""

    bus: int
    current: Current
    share: float


def value_of(current: Current, voltages: Voltages) -> acb:
    return sum((admittance * voltages[bus] for bus, admittance in current), acb(0))


def _ends(branch: Branch) -> tuple[End, End]:
    """An ideal transformer of ratio t at the from end, then a pi section. Its near side has the voltage V_from/t."""
    series = 1 / branch.z
    near, far = branch.shunts
    t = ball(branch.tap) * phasor(radians(branch.shift))
    into_section = [(branch.start, (series + near) / t), (branch.end, -series)]
    into_start = [(bus, admittance / t.conjugate()) for bus, admittance in into_section]
    into_end = [(branch.start, -series / t), (branch.end, series + far)]
    return End(branch.start, into_start, branch.shares[0]), End(branch.end, into_end, branch.shares[1])


class Network:
    """An island is energised if it has a DC terminal, or a running unit whose p_max is not 0."""

    def __init__(self, case: Case) -> None:
        self.case = case
        present = {number for number, bus in case.buses.items() if bus.on}
        self.closed = {k: b for k, b in case.branches.items() if b.on and b.start in present and b.end in present}
        self.dclines = {k: d for k, d in case.dclines.items() if d.on and d.start in present and d.end in present}
        self.running = {k: unit for k, unit in case.units.items() if unit.on and unit.bus in present}
        self.islands = components(present, ((branch.start, branch.end) for branch in self.closed.values()))
        sources = {unit.bus for unit in self.running.values() if unit.p_max != 0}
        sources |= {bus for line in self.dclines.values() for bus in (line.start, line.end)}
        self.buses = {bus: case.buses[bus] for island in self.islands if island & sources for bus in sorted(island)}
        self.dead = present - self.buses.keys()
        self.unserved = [bus for bus in self.dead if case.buses[bus].p_load or case.buses[bus].q_load]
        self.place = {bus: 2 * k for k, bus in enumerate(self.buses)}  # of its real part; the imaginary part is next
        self.units = {k: unit for k, unit in self.running.items() if unit.bus in self.buses}
        self.ends = {k: _ends(branch) for k, branch in self.closed.items() if branch.start in self.buses}
        self.sent = self._bus_currents()

    def per_unit(self, p: Number, q: Number = 0.0) -> acb:
        return acb(ball(p), ball(q)) / self.case.base

    def limit(self, kind: str, value: Number) -> arb:
        """A limit in per unit or radians."""
        if kind.startswith("angle"):
            return radians(value)
        return ball(value) if kind.startswith("v_") else ball(value) / self.case.base

    def _bus_currents(self) -> dict[int, Current]:
        """What each bus sends into its shunt and its branches: the rows of the admittance matrix."""
        rows = {number: {number: bus.shunt} for number, bus in self.buses.items()}
        for end in (end for pair in self.ends.values() for end in pair):
            for bus, admittance in end.current:
                rows[end.bus][bus] = rows[end.bus].get(bus, acb(0)) + admittance
        return {number: list(row.items()) for number, row in rows.items()}
