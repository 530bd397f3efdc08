"""The variables of a proof by bound tightening, their first bounds, and the rules for one branch.

The symbols are those of docs/tightening.md. Bounds are floats, rounded outwards; one that is not finite is not used.
"""

import math
from collections import defaultdict
from fractions import Fraction
from typing import NamedTuple

from flint import acb, arb

from gridverdict.stream.verify.independent.balls import ball, radians
from gridverdict.stream.verify.independent.network import Network
from gridverdict.stream.verify.independent.slacks import Slacks

ACUTE = 1.5  # radians; within this, the tangent and the arcsine of an angle are of use
_WIDEST_LIMIT = 3  # radians
_VARIABLES = (
    ("v", "bus"), ("P", "branch"), ("Q", "branch"), ("l", "branch"), ("delta", "branch"), ("p", "gen"), ("q", "gen"),
    ("dc_p", "dcline"), ("dc_q_from", "dcline"), ("dc_q_to", "dcline"), ("shed", "bus"),
)  # fmt: skip

Variable = tuple[str, int]  # a name, and the element's number


class Contradiction(Exception):
    """Some variable has no value left, so the proof holds."""


class Side(NamedTuple):
    """One end of a branch's series impedance, where |U|² is `scale` times its bus's |V|²."""

    bus: int
    scale: arb
    shunt: acb
    rating: arb | None


class Ranges:
    """Bounds that hold at every operating point whose limits are each eased by `ceiling` over their weight."""

    def __init__(self, network: Network, slacks: Slacks, ceiling: float, flipped: set[int]) -> None:
        self.network = network
        self.flipped = flipped
        self.variables = [(name, number) for name, kind in _VARIABLES for number in network.case.table(kind)]
        self.low: dict[Variable, float] = defaultdict(float)  # so those of what is not live are 0
        self.high: dict[Variable, float] = defaultdict(float)
        self._slacks = slacks
        self._ceiling = ceiling
        self.sides = {number: self._sides(number) for number in network.ends}
        self.branches_at: dict[int, list[int]] = defaultdict(list)
        self._bound_buses_and_outputs()
        for number, sides in self.sides.items():
            for bus in {side.bus for side in sides}:
                self.branches_at[bus].append(number)
            self._bound_branch(number)

    def of(self, name: str, number: int) -> tuple[arb, arb]:
        return arb(self.low[name, number]), arb(self.high[name, number])

    def squared_voltage(self, side: Side) -> tuple[arb, arb]:
        low, high = self.of("v", side.bus)
        return low * side.scale, high * side.scale

    def voltage_product(self, number: int) -> tuple[arb, arb]:
        near, far = map(self.squared_voltage, self.sides[number])
        return (near[0] * far[0]).sqrt(), (near[1] * far[1]).sqrt()

    def is_acute(self, number: int) -> bool:
        return self.low["delta", number] >= -ACUTE and self.high["delta", number] <= ACUTE

    def narrow(self, variable: Variable, low: arb | None = None, high: arb | None = None) -> bool:
        """Whether the range got smaller. Raises `Contradiction` if it is now empty."""
        before = self.low[variable], self.high[variable]
        if low is not None and low.is_finite():
            self.low[variable] = max(before[0], math.nextafter(float(low.lower()), -math.inf))
        if high is not None and high.is_finite():
            self.high[variable] = min(before[1], math.nextafter(float(high.upper()), math.inf))
        if self.low[variable] > self.high[variable]:
            raise Contradiction
        return before != (self.low[variable], self.high[variable])

    def apply_rules(self, number: int) -> None:
        z = self.network.closed[number].z
        u_low, u_high = self.squared_voltage(self.sides[number][0])
        mu_low, mu_high = self.voltage_product(number)
        flows = [(self.low[name, number], self.high[name, number]) for name in "PQ"]
        least = sum((_square(max(low, -high, 0.0)) for low, high in flows), arb(0))
        most = sum((_square(max(-low, high)) for low, high in flows), arb(0))
        self.narrow(("l", number), least / u_high, most / u_low)
        current = self.of("l", number)[1]
        for name in "PQ":
            self.narrow((name, number), -(u_high * current).sqrt(), (u_high * current).sqrt())
        if (half_chord := abs(z) * (current / (4 * mu_low)).sqrt()) < 1:
            self.narrow(("delta", number), -2 * half_chord.asin(), 2 * half_chord.asin())
        if self.is_acute(number):
            corners = [z.imag * p - z.real * q for p in self.of("P", number) for q in self.of("Q", number)]
            lowest, highest = hull([d / mu for d in corners for mu in (mu_low, mu_high)])
            self.narrow(("delta", number), *(sine.asin() if abs(sine) < 1 else None for sine in (lowest, highest)))

    def _slack(self, kind: str, number: int) -> arb:
        rule = self._slacks.rule(kind, number)
        return ball(self._ceiling) / rule.weight if rule.allowed else arb(0)

    def _open(self, variable: Variable, low: float = -math.inf, high: float = math.inf) -> Variable:
        self.low[variable] = low
        self.high[variable] = high
        return variable

    def _limit(self, kind: str, value: float | Fraction) -> arb:
        return self.network.limit(kind, value) if math.isfinite(value) else arb.nan()

    def _sides(self, number: int) -> tuple[Side, Side]:
        branch = self.network.closed[number]
        rate = self._limit("rate", branch.rate)
        slack = self._slack("rate", number)
        sides = []
        ends = zip((branch.start, branch.end), (ball(branch.tap), arb(1)), branch.shunts, branch.shares, strict=True)
        for bus, tap, shunt, share in ends:
            rating = rate + slack
            if branch.on_current:
                rating = abs(tap) * (rate * rate + slack / self._slacks.per_squared_current(number)).sqrt()
            rated = math.isfinite(branch.rate * share)
            sides.append(Side(bus, 1 / (tap * tap), shunt, rating * share if rated else None))
        return (sides[1], sides[0]) if number in self.flipped else (sides[0], sides[1])

    def _bound_buses_and_outputs(self) -> None:
        network = self.network
        for k, bus in network.buses.items():
            low = _square(bus.v_min) - self._slack("v_min", k)
            self.narrow(self._open(("v", k), 0.0), low, _square(bus.v_max) + self._slack("v_max", k))
            if size := self._slacks.value("p_load", k):
                share = self._slack("p_load", k) / network.limit("p_load", size)
                self.narrow(self._open(("shed", k), 0.0, 1.0), high=share)
        for k, unit in network.units.items():
            limits = [(self._open(("p", k)), "p_min", "p_max"), (("p", k), "ramp_down", "ramp_up")]
            limits += [(self._open(("q", k)), "q_min", "q_max")] if unit.q_per_p is None else []
            for variable, lower, upper in limits:
                low = self._limit(lower, getattr(unit, lower)) - self._slack(lower, k)
                self.narrow(variable, low, self._limit(upper, getattr(unit, upper)) + self._slack(upper, k))
        for k, line in network.dclines.items():
            for name in ("dc_p", "dc_q_from", "dc_q_to"):
                sides = (self._limit(name, getattr(line, f"{name}_{side}")) for side in ("min", "max"))
                self.narrow(self._open((name, k)), *sides)

    def _bound_branch(self, number: int) -> None:
        branch = self.network.closed[number]
        sides = self.sides[number]
        for name in ("P", "Q", "delta"):
            self._open((name, number))
        self.narrow(("delta", number), -arb.pi(), arb.pi())
        highest = [self.squared_voltage(side)[1].sqrt() for side in sides]
        currents = [(highest[0] + highest[1]) / abs(branch.z)]
        for side, voltage in zip(sides, highest, strict=True):
            if side.rating is not None:
                at_end = side.rating if branch.on_current else side.rating / self.squared_voltage(side)[0].sqrt()
                currents.append(at_end + (0 if side.shunt.is_zero() else abs(side.shunt) * voltage))
        self._open(("l", number), 0.0)
        for current in currents:
            self.narrow(("l", number), high=current * current)
        low, high = (
            self._limit("angle", limit) - radians(branch.shift) for limit in (branch.angle_min, branch.angle_max)
        )
        hard = not any(self._slacks.rule(kind, number).allowed for kind in ("angle_min", "angle_max"))
        alive = branch.tap > 0 and all(self.low["v", side.bus] > 0 for side in sides)
        if hard and alive and abs(low) <= _WIDEST_LIMIT and abs(high) <= _WIDEST_LIMIT:
            self.narrow(("delta", number), *((-high, -low) if number in self.flipped else (low, high)))


def _square(value: float) -> arb:
    return arb(value) * arb(value)


def hull(values: list[arb]) -> tuple[arb, arb]:
    """The least and the most, or two balls that are not finite."""
    if not all(value.is_finite() for value in values):
        return arb.nan(), arb.nan()
    return min(value.lower() for value in values), max(value.upper() for value in values)
