"""That an exact solution of the power-flow equations lies beside a listed point.

The equations are g(z + d) = g + J·d + Q(d), with ‖Q(d)‖ ≤ K·‖d‖². Let σ be under J's least singular value, and
β ≥ ‖J⁺g‖. If β + K·ρ²/σ ≤ ρ, then d ↦ −J⁺(g + Q(d)) maps the ball of radius ρ into itself. By Brouwer's theorem it
has a fixed point, and that solves the equations.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import repeat
from typing import NamedTuple

from flint import acb, arb

from gridverdict.models.contract.verdict import OperatingPoint
from gridverdict.stream.verify.independent.balls import Form, Refuted, ball, length, phasor, radians, require
from gridverdict.stream.verify.independent.case import Unit
from gridverdict.stream.verify.independent.network import Network, Voltages, value_of

TOLERANCE = 1e-6  # per unit or radians, by which a limit may be exceeded
# A certificate is for admittances and loads rounded to doubles. The exact ones move the solution by less than this.
DATA_ROUNDING = 1e-8
_SIGMAS = (64, 8, 1, 1 / 16)  # in K times the radius. The first nearly always holds, and costs 2% of the radius.
_SHARP = 1e-8  # per unit; Newton's method narrows the balls until they leave no flow more open than this
_NEWTON_STEPS = 4
_BORDER = -1
J = acb(0, 1)

Column = dict[int, acb]  # by how much one unknown changes each bus's complex mismatch


class Solution(NamedTuple):
    """Balls in per unit, which together hold an exact solution."""

    voltages: Voltages
    outputs: dict[int, acb]
    dc: dict[int, list[arb]]  # P sent, and Q fed in at each end


def solution_near(network: Network, point: OperatingPoint, radius: float) -> Solution:
    """Raises `Refuted` unless there is one within the radius."""
    centre = _read(network, point)
    left = ball(radius) + DATA_ROUNDING
    distance, step = _distance(network, centre, float(left))
    stiffest = max((float(abs(y)) for row in network.sent.values() for _, y in row), default=0.0)
    for _ in range(_NEWTON_STEPS):
        if distance * stiffest <= _SHARP or not (left := left - length(step)) > 2 * distance:
            break
        centre = _moved(network, centre, iter(step))
        distance, step = _distance(network, centre, 2 * float(distance))
    return _moved(network, centre, repeat(arb(0, distance)))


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
    dc = {
        flow.dcline: [ball(value) / network.case.base for value in (flow.p_from_mw, flow.q_from_mvar, flow.q_to_mvar)]
        for flow in point.dclines
    }
    return Solution({bus: ball(vm) * phasor(radians(va)) for bus, vm, va in polar}, outputs, dc)


def _moved(network: Network, point: Solution, steps: Iterator[arb]) -> Solution:
    """The steps are in the order of the Jacobian's columns."""
    voltages = {bus: point.voltages[bus] + acb(next(steps), next(steps)) for bus in network.buses}
    outputs = {
        number: sum((next(steps) * direction for direction in _directions(unit)), point.outputs[number])
        for number, unit in network.units.items()
    }
    dc = {number: [value + next(steps) for value in point.dc[number]] for number in network.dclines}
    return Solution(voltages, outputs, dc)


def _directions(unit: Unit) -> list[acb]:
    return [acb(1), J] if unit.q_per_p is None else [acb(1, ball(unit.q_per_p))]


def _linearise(network: Network, point: Solution) -> tuple[Column, list[Column]]:
    """The mismatch g, which is what a bus sends out plus its load less what it is fed, and the columns of J."""
    voltages = point.voltages
    mismatch = {}
    by_voltage: dict[int, tuple[Column, Column]] = {bus: (defaultdict(acb), defaultdict(acb)) for bus in network.buses}
    for bus, own in network.buses.items():
        current = value_of(network.sent[bus], voltages).conjugate()
        mismatch[bus] = voltages[bus] * current + network.per_unit(own.p_load, own.q_load)
        # The change in V·conj(I) is dV·conj(I) + V·conj(dI), for a real and for an imaginary dV.
        for part, direction in enumerate((acb(1), J)):
            by_voltage[bus][part][bus] += direction * current
            for other, y in network.sent[bus]:
                by_voltage[other][part][bus] += voltages[bus] * (y * direction).conjugate()
    columns = [column for pair in by_voltage.values() for column in pair]
    for number, unit in network.units.items():
        mismatch[unit.bus] -= point.outputs[number]
        columns += [{unit.bus: -direction} for direction in _directions(unit)]
    for number, line in network.dclines.items():
        sent, q_start, q_end = point.dc[number]
        kept = 1 - ball(line.loss_rate)
        mismatch[line.start] += acb(sent, -q_start)
        mismatch[line.end] -= acb(kept * sent, q_end) - network.per_unit(line.loss_fixed)
        carried = {line.start: acb(1)}
        carried[line.end] = carried.get(line.end, acb(0)) - kept
        columns += [carried, {line.start: -J}, {line.end: -J}]
    return mismatch, columns


def _distance(network: Network, point: Solution, most: float) -> tuple[arb, list[arb]]:
    """A radius ρ ≤ `most` that holds a solution, and Newton's step. Each bus's equation is weighted by 1/Σ|Y|."""
    weight = {bus: 1 / (sum(float(abs(y)) for _, y in row) or 1.0) for bus, row in network.sent.items()}
    column_sums: dict[int, float] = defaultdict(float)
    for bus, row in network.sent.items():
        for other, y in row:
            column_sums[other] += weight[bus] * float(abs(y))
    # Q(d) is d·conj(W·Y·d), and ‖W·Y‖² is at most its largest column sum times its largest row sum, which is 1.
    curvature = arb(1.01 * max([1.0, *column_sums.values()])).sqrt()

    def real_rows(column: Column) -> list[tuple[int, arb]]:
        parts = ((network.place[bus], value * weight[bus]) for bus, value in column.items())
        return [row for place, value in parts for row in ((place, value.real), (place + 1, value.imag))]

    mismatch, complex_columns = _linearise(network, point)
    columns = [real_rows(column) for column in complex_columns]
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
                dual = form.minimiser(_BORDER)
                step = [sum((value * dual[i] for i, value in column), arb(0)).mid() for column in columns]
                return radius.upper(), step
            worst = max(mismatch, key=lambda bus: float(abs(mismatch[bus])))
            require(beta <= 4 * most, f"bus {worst} is out of balance by {float(abs(mismatch[worst])):.2g} per unit")
    raise Refuted("no exact solution can be shown within its radius")
