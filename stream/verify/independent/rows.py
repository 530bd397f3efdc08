"""The linear rows of a proof by bound tightening, as docs/tightening.md states them."""

from collections import defaultdict

from flint import arb

from gridverdict.stream.verify.independent.balls import ball, radians, require
from gridverdict.stream.verify.independent.ranges import Ranges, Variable, hull

ONE: Variable = ("one", 0)


class Row:
    """A linear expression with balls as its coefficients."""

    def __init__(self, terms: dict[Variable, arb] | None = None) -> None:
        self.terms = terms or {}

    def __add__(self, other: "Row | arb") -> "Row":
        terms = dict(self.terms)
        for variable, value in other.terms.items() if isinstance(other, Row) else [(ONE, other)]:
            terms[variable] = terms[variable] + value if variable in terms else value
        return Row(terms)

    def __mul__(self, factor: arb | int) -> "Row":
        return Row({variable: value * factor for variable, value in self.terms.items()})

    def __neg__(self) -> "Row":
        return self * -1

    def __sub__(self, other: "Row | arb") -> "Row":
        return self + -other

    def or_void(self) -> "Row":
        return self if all(value.is_finite() for value in self.terms.values()) else Row()


def variable(name: str, number: int) -> Row:
    return Row({(name, number): arb(1)})


class BranchRows:
    """The quantities of one live branch, and the rows that its present bounds give."""

    def __init__(self, ranges: Ranges, number: int) -> None:
        self._ranges = ranges
        self._number = number
        self._branch = ranges.network.closed[number]
        self.sides = ranges.sides[number]
        self.p, self.q, self.current, self.delta = (variable(name, number) for name in ("P", "Q", "l", "delta"))
        self.u = [variable("v", side.bus) * side.scale for side in self.sides]
        z = self._branch.z
        # The power into the series impedance from each side, and then with that side's shunt.
        self.series = [(self.p, self.q), (self.current * z.real - self.p, self.current * z.imag - self.q)]
        self.power = [
            (p + u * side.shunt.real, q - u * side.shunt.imag)
            for (p, q), u, side in zip(self.series, self.u, self.sides, strict=True)
        ]
        self.drop = self.p * z.real + self.q * z.imag
        self.across = self.p * z.imag - self.q * z.real

    def row(self, j: int) -> Row:
        z = self._branch.z
        if j == 0:
            return self.u[0] - self.u[1] - self.drop * 2 + self.current * (abs(z) * abs(z))
        return self._product(j - 1) if j < 3 else self._tangent(j) if j < 7 else self._current_limit(j - 7)

    def cut(self, kind: int, a: arb, b: arb) -> Row:
        if kind == 0:
            return self.current - self.p * (2 * a) - self.q * (2 * b) + self.u[0] * (a * a + b * b)
        p, q = self.power[kind - 1]
        rating = self.sides[kind - 1].rating
        return (
            Row() if rating is None or self._branch.on_current else -(p * a + q * b) + (a * a + b * b).sqrt() * rating
        )

    def _product(self, end: int) -> Row:
        secants = Row()
        for name, flow in (("P", self.p), ("Q", self.q)):
            low, high = self._ranges.of(name, self._number)
            secants += flow * (low + high) - low * high
        u = self._ranges.squared_voltage(self.sides[0])[end]
        current = self._ranges.of("l", self._number)[end]
        return secants - (self.current * u + self.u[0] * current - current * u)

    def _tangent(self, j: int) -> Row:
        ranges = self._ranges
        if not ranges.is_acute(self._number):
            return Row()
        low, high = ranges.of("delta", self._number)
        middle = ((low + high) / 2).mid()
        slope = 1 + middle.tan() * middle.tan()
        turns = [low, high, middle] + ([] if -middle < low or -middle > high else [-middle])
        e_low, e_high = hull([angle.tan() - slope * angle for angle in turns])
        mu_low, c_high = ranges.voltage_product(self._number)
        c_low = mu_low * abs(low).max(abs(high)).cos()
        sign, angle, c, e = {
            3: (1, low, c_low, e_low),
            4: (1, high, c_high, e_low),
            5: (-1, high, c_low, e_high),
            6: (-1, low, c_high, e_high),
        }[j]
        return (self.across - (self.u[0] - self.drop - c) * angle.tan() - (self.delta * slope + e) * c) * sign

    def _current_limit(self, end: int) -> Row:
        _, _, y, rating = self.sides[end]
        if rating is None or not self._branch.on_current:
            return Row()
        p, q = self.series[end]
        return -(self.current + self.u[end] * (abs(y) * abs(y)) + (p * y.real - q * y.imag) * 2) + rating * rating


def balances(ranges: Ranges, branches: dict[int, BranchRows]) -> list[Row]:
    """What leaves each bus less what is fed in: active power at every bus, then reactive."""
    network = ranges.network
    active: dict[int, Row] = defaultdict(Row)
    reactive: dict[int, Row] = defaultdict(Row)
    for k, bus in network.buses.items():
        load = network.per_unit(bus.p_load, bus.q_load)
        served = -variable("shed", k) + arb(1)
        active[k] = variable("v", k) * bus.shunt.real + served * load.real
        reactive[k] = variable("v", k) * -bus.shunt.imag + served * load.imag
    for branch in branches.values():
        for side, (p, q) in zip(branch.sides, branch.power, strict=True):
            active[side.bus] += p
            reactive[side.bus] += q
    for k, unit in network.units.items():
        active[unit.bus] -= variable("p", k)
        reactive[unit.bus] -= variable("q", k) if unit.q_per_p is None else variable("p", k) * ball(unit.q_per_p)
    for k, line in network.dclines.items():
        active[line.start] += variable("dc_p", k)
        active[line.end] -= variable("dc_p", k) * (1 - ball(line.loss_rate)) - network.limit("dc_p", line.loss_fixed)
        reactive[line.start] -= variable("dc_q_from", k)
        reactive[line.end] -= variable("dc_q_to", k)
    return [rows[k] for rows in (active, reactive) for k in network.case.buses]


def cycle(ranges: Ranges, walk: list[int]) -> Row:
    """The sum of the angles round a closed walk, which is a multiple of 2π."""
    branches = [ranges.network.case.branches[abs(step)] for step in walk]
    ends = [(b.start, b.end) if step > 0 else (b.end, b.start) for step, b in zip(walk, branches, strict=True)]
    require(all(ends[k - 1][1] == ends[k][0] for k in range(len(ends))), "its proof has a cycle that is not closed")
    total = Row()
    for step, branch in zip(walk, branches, strict=True):
        if abs(step) not in ranges.sides or not branch.tap > 0:
            return Row()
        forwards = 1 if step > 0 else -1
        sign = -forwards if abs(step) in ranges.flipped else forwards
        total += variable("delta", abs(step)) * sign + forwards * radians(branch.shift)
    return total
