"""That an exact solution of the power-flow equations lies beside a listed point, and which limits it meets.

The equations are g(z + d) = g + J·d + Q(d), with ‖Q(d)‖ ≤ K·‖d‖². Let σ be under J's least singular value, and
β ≥ ‖J⁺g‖. If β + K·ρ²/σ ≤ ρ, then d ↦ −J⁺(g + Q(d)) maps the ball of radius ρ into itself. By Brouwer's theorem it
has a fixed point, and that solves the equations.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from flint import acb, arb

from gridverdict.models.contract.limits import LIMITS
from gridverdict.models.contract.verdict import OperatingPoint
from gridverdict.stream.verify.independent.balls import Form, Refuted, ball, phasor, radians, require
from gridverdict.stream.verify.independent.network import Network, Voltages, value_of

TOLERANCE = 1e-6  # per unit or radians, by which a limit may be exceeded
# A certificate is for admittances and loads rounded to doubles. The exact ones move the solution by less than this.
DATA_ROUNDING = 1e-8
_SIGMAS = (64, 8, 1, 1 / 16)  # in K times the radius. The first nearly always holds, and costs 2% of the radius.
_BORDER = -1
J = acb(0, 1)

Column = dict[int, acb]  # by how much one unknown changes each bus's complex mismatch


class Solution(NamedTuple):
    """Balls in per unit, which together hold an exact solution."""

    voltages: Voltages
    outputs: dict[int, acb]
    dc: dict[int, tuple[arb, arb, arb]]  # P sent, and Q fed in at each end


class Measure(NamedTuple):
    """A quantity and its limit, in per unit or radians."""

    kind: str
    number: int
    value: arb
    limit: arb

    @property
    def excess(self) -> arb:
        is_upper = LIMITS[self.kind].sign > 0 if self.kind in LIMITS else self.kind.endswith("max")
        return self.value - self.limit if is_upper else self.limit - self.value


def solution_near(network: Network, point: OperatingPoint, radius: float) -> Solution:
    """Raises `Refuted` unless there is one within the radius."""
    listed = _read(network, point)
    mismatch = {
        number: listed.voltages[number] * value_of(network.sent[number], listed.voltages).conjugate()
        + network.per_unit(bus.p_load, bus.q_load)
        for number, bus in network.buses.items()
    }
    controls: list[Column] = []
    for number, unit in network.units.items():
        mismatch[unit.bus] -= listed.outputs[number]
        directions = [acb(1), J] if unit.q_per_p is None else [acb(1, ball(unit.q_per_p))]
        controls += [{unit.bus: -direction} for direction in directions]
    for number, line in network.dclines.items():
        sent, q_start, q_end = listed.dc[number]
        kept = 1 - ball(line.loss_rate)
        mismatch[line.start] += acb(sent, -q_start)
        mismatch[line.end] -= acb(kept * sent, q_end) - network.per_unit(line.loss_fixed)
        carried = {line.start: acb(1)}
        carried[line.end] = carried.get(line.end, acb(0)) - kept
        controls += [carried, {line.start: -J}, {line.end: -J}]
    spread = arb(0, _distance(network, listed.voltages, mismatch, controls, radius + DATA_ROUNDING))
    outputs = {
        k: listed.outputs[k] + acb(spread, spread * ball(1 if unit.q_per_p is None else unit.q_per_p))
        for k, unit in network.units.items()
    }
    voltages = {bus: voltage + acb(spread, spread) for bus, voltage in listed.voltages.items()}
    return Solution(voltages, outputs, {k: (p + spread, q + spread, r + spread) for k, (p, q, r) in listed.dc.items()})


def require_within_limits(network: Network, solution: Solution) -> None:
    for each in measures(network, solution):
        if not each.excess <= TOLERANCE:
            raise Refuted(f"{each.kind} {each.number} is exceeded by {float(each.excess):.2g} per unit")


def measures(network: Network, solution: Solution) -> Iterator[Measure]:
    """Every finite limit of every live element."""
    for element, number, value, kinds in _quantities(network, solution):
        for kind in kinds.split():
            if math.isfinite(limit := getattr(element, kind)):
                yield Measure(kind, number, value, network.limit(kind, limit))


def _quantities(network: Network, solution: Solution) -> Iterator[tuple[object, int, arb, str]]:
    voltages = solution.voltages
    for number, bus in network.buses.items():
        yield bus, number, abs(voltages[number]), "v_min v_max"
    for number, unit in network.units.items():
        yield unit, number, solution.outputs[number].real, "p_min p_max ramp_down ramp_up"
        yield unit, number, solution.outputs[number].imag, "q_min q_max"
    for number, line in network.dclines.items():
        for name, value in zip(("dc_p", "dc_q_from", "dc_q_to"), solution.dc[number], strict=True):
            yield line, number, value, f"{name}_min {name}_max"
    for number, ends in network.ends.items():
        branch = network.closed[number]
        narrow = branch.angle_max - branch.angle_min <= 180
        middle = radians((branch.angle_min + branch.angle_max) / 2 if narrow else 0)
        across = voltages[branch.start] * voltages[branch.end].conjugate()
        yield branch, number, (across * phasor(-middle)).arg() + middle, "angle_min angle_max"
        flow = arb(0)
        for end in (end for end in ends if end.share < math.inf):
            current = abs(value_of(end.current, voltages)) / end.share
            flow = flow.max(current if branch.on_current else current * abs(voltages[end.bus]))
        yield branch, number, flow, "rate"


def _read(network: Network, point: OperatingPoint) -> Solution:
    polar = [*zip(point.bus, point.vm_pu, point.va_deg, strict=True)]
    polar += [(node.bus, node.vm_pu, node.va_deg) for node in point.internal_nodes]
    require(sorted(bus for bus, _, _ in polar) == sorted(network.buses), "it lists other buses than the live ones")
    require(sorted(point.gen) == sorted(network.units), "it lists other units than the live ones")
    require(sorted(f.dcline for f in point.dclines) == sorted(network.dclines), "it lists other DC lines than the live")
    outputs = {}
    for number, p, q in zip(point.gen, point.p_mw, point.q_mvar, strict=True):
        outputs[number] = output = network.per_unit(p, q)
        if (ratio := network.units[number].q_per_p) is not None:
            outputs[number] = output.real * acb(1, ball(ratio))
            require(abs(outputs[number] - output) <= TOLERANCE, f"gen {number} is off its power factor")
    base = network.case.base
    dc = {
        f.dcline: (ball(f.p_from_mw) / base, ball(f.q_from_mvar) / base, ball(f.q_to_mvar) / base)
        for f in point.dclines
    }
    return Solution({bus: ball(vm) * phasor(radians(va)) for bus, vm, va in polar}, outputs, dc)


def _distance(network: Network, voltages: Voltages, mismatch: Column, controls: list[Column], most: float) -> arb:
    """A radius ρ ≤ `most` that holds a solution. Each bus's equation is weighted by 1/Σ|Y| over its row."""
    weight = {bus: 1 / (sum(float(abs(y)) for _, y in row) or 1.0) for bus, row in network.sent.items()}
    by_real: dict[int, Column] = {bus: defaultdict(acb) for bus in voltages}
    by_imaginary: dict[int, Column] = {bus: defaultdict(acb) for bus in voltages}
    column_sums: dict[int, arb] = defaultdict(arb)
    for bus, row in network.sent.items():
        # The change in V·conj(I) is dV·conj(I) + V·conj(dI).
        current = value_of(row, voltages).conjugate()
        by_real[bus][bus] += current
        by_imaginary[bus][bus] += J * current
        for other, y in row:
            by_real[other][bus] += voltages[bus] * y.conjugate()
            by_imaginary[other][bus] -= J * voltages[bus] * y.conjugate()
            column_sums[other] += weight[bus] * abs(y)
    # Q(d) is d·conj(W·Y·d), and ‖W·Y‖² is at most its largest column sum times its largest row sum, which is about 1.
    curvature = arb(1.01 * max([1.0, *map(float, column_sums.values())])).sqrt()

    def real_rows(column: Column) -> list[tuple[int, arb]]:
        parts = ((network.place[bus], value * weight[bus]) for bus, value in column.items())
        return [row for place, value in parts for row in ((place, value.real), (place + 1, value.imag))]

    columns = [real_rows(column) for column in (*by_real.values(), *by_imaginary.values(), *controls)]
    for multiple in _SIGMAS:
        sigma = multiple * curvature * most
        # The least of yᵀ(JJᵀ − σ²)y + 2gᵀy is −gᵀ(JJᵀ − σ²)⁻¹g, which is under −‖J⁺g‖².
        form = Form()
        for place, value in real_rows(mismatch):
            form.add(place, _BORDER, 2 * value)
            form.add(place, place, -sigma * sigma)
        for column in columns:
            form.add_square(column)
        if (least := form.least(_BORDER)) is not None:
            beta = abs(least).sqrt()
            radius = 2 * beta / (1 + (1 - 4 * beta * curvature / sigma).sqrt())
            if radius <= most:
                return radius.upper()
            worst = max(mismatch, key=lambda bus: float(abs(mismatch[bus])))
            require(beta <= 4 * most, f"bus {worst} is out of balance by {float(abs(mismatch[worst])):.2g} per unit")
    raise Refuted("no exact solution can be shown within its radius")
