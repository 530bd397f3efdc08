"""Shows that an exact power flow lies near the point of each lane. docs/power-flow.md derives every constant here.

It reads the topology, `voltage` and `share` of a batch, and works everything else out anew.
"""

from typing import NamedTuple

import numpy as np

from gridverdict.models.certify.feasibility.limits import TOLERANCE
from gridverdict.models.numerics.alpha import ALPHA_0
from gridverdict.models.numerics.definite import ROUNDOFF
from gridverdict.models.numerics.lane_lu import Factors, substitute_bounds
from gridverdict.models.numerics.lanes import (
    WIDTH,
    Lanes,
    Mask,
    add_to,
    inner,
    larger,
    load,
    load2,
    load4,
    splat,
    sqrt,
    store,
    where,
)
from gridverdict.models.numerics.phasors import (
    Q_PER_P,
    Batch,
    Circuit,
    Schedule,
    balance,
    close_stations,
    set_controls,
    set_direction,
    solve_jacobian,
)

_AT_SETPOINT = 1e-7  # per unit; a station that is further from its set-point must be at a reactive limit
_PLANNED_STEP = 1e-9  # a voltage is held only if a step this long could not take its station's Q to a limit
_LONGEST_STEP = 1e-6  # the constants below hold in a box of this size
_REMAINDER = 4.01  # |exp(w) − 1 − w| ≤ this·r², where |w| ≤ 2√2·r
_POWER_SLOPE = 2.83  # |exp(w) − 1| ≤ this·r
_VOLTAGE_SLOPE = 1.42  # the same where |w| ≤ √2·r
_POLAR = 32 * ROUNDOFF  # what is lost between these voltages and published magnitudes and angles
_SPARE = 1.001  # for the rounding of the bounds themselves, which are sums and products of positive terms


class Ball(NamedTuple):
    """In the lanes that are `proved`, an exact solution has every log-voltage and angle within `step` of the point."""

    proved: Mask
    beta: Lanes
    gamma: Lanes
    step: Lanes
    voltage: Lanes  # how far a complex voltage can be from it
    output: Lanes  # how far a unit's P can
    power: Lanes  # how far a flow can, for each unit of admittance
    radius: Lanes  # the most by which any voltage or P can


@inner
def enclose(circuit: Circuit, schedule: Schedule, batch: Batch, factors: Factors, longest: int) -> Ball:
    """`longest` is the most terms in a sum of the factorisation."""
    set_controls(circuit, schedule, batch)
    balance(circuit, schedule, batch)
    highest = _highest_voltage(batch)
    _choose_equations(circuit, batch, highest)
    close_stations(circuit, batch)
    set_direction(circuit, schedule, batch)
    _error_bounds(circuit, schedule, batch, highest)
    cancellation = solve_jacobian(circuit, schedule, batch, factors, np.bool_(True))
    substitute_bounds(factors, batch.bounds)
    newton_step, reach = _newton_step(schedule, batch)
    of_rounding, of_size, of_pickup = _through_slack(batch, reach)
    linear = _SPARE * of_size * ROUNDOFF * (256.0 * longest + 4096.0 * cancellation)
    beta = _SPARE * (newton_step + of_rounding) / (1.0 - linear) + _POLAR
    gamma = _SPARE * _REMAINDER * of_size / (1.0 - linear)
    step = 2.0 * beta
    proved = (linear < 0.5) & (beta * gamma <= ALPHA_0) & (step <= _LONGEST_STEP)

    voltage = _VOLTAGE_SLOPE * highest * step
    power = _POWER_SLOPE * highest * highest * step
    output = _SPARE * step * of_pickup
    steepest = 0.0
    for g in range(len(schedule.units)):
        steepest = max(steepest, abs(schedule.units[g, Q_PER_P]))
    obeyed = _follow_rule(circuit, batch, voltage, power, steepest * output)
    radius = larger(voltage, output)
    return Ball(proved & obeyed & (output <= TOLERANCE), beta, gamma, step, voltage, output, power, radius)


@inner
def _highest_voltage(batch: Batch) -> Lanes:
    """At least 1, and at least every |V|."""
    square = splat(1.0)
    for i in range(len(batch.alive)):
        e, f = load2(batch.voltage, 2 * i)
        square = larger(square, e * e + f * f)
    return sqrt(square)


@inner
def _choose_equations(circuit: Circuit, batch: Batch, highest: Lanes) -> None:
    """Any choice is sound, as `_follow_rule` checks the outcome. Where both would do, Q is fixed where it is."""
    for s in range(len(circuit.station_bus)):
        i = circuit.station_bus[s]
        low, high = load2(batch.control, 3 * s)
        e, f = load2(batch.voltage, 2 * i)
        above = sqrt(e * e + f * f) - load(batch.control, 3 * s + 2)
        need = load(batch.need, s)
        room = _POWER_SLOPE * highest * highest * (circuit.buses[i, 2] * _PLANNED_STEP)
        regulating = (high > low) & (abs(above) <= _AT_SETPOINT)
        held = regulating & (need - low > room) & (high - need > room)
        store(batch.held, 2 * s, (where(held, 1.0, 0.0), where(regulating, need, where(above < 0.0, high, low))))


@inner
def _newton_step(schedule: Schedule, batch: Batch) -> tuple[Lanes, Lanes]:
    """The size of Newton's step, or NaN, and how far one per unit of pickup moves the voltages."""
    for k in range(len(batch.anchor)):
        for each in range(WIDTH):
            batch.scratch[k, 1, each] = abs(batch.sides[batch.anchor[k, each], 2, each])
    size = reach = total = splat(0.0)
    for i in range(len(schedule.island)):
        theta, rho, z_theta, z_rho = load4(batch.sides, 4 * i)
        pickup = load(batch.scratch, 4 * schedule.island[i])
        theta = abs(z_theta * pickup - theta)
        rho = abs(z_rho * pickup - rho)
        total += theta + rho
        size = larger(size, larger(theta, rho))
        reach = larger(reach, larger(abs(z_theta), abs(z_rho)))
    for k in range(len(batch.anchor)):
        size = larger(size, reach * abs(load(batch.scratch, 4 * k)))
    return size + 0.0 * total, reach


@inner
def _error_bounds(circuit: Circuit, schedule: Schedule, batch: Batch, highest: Lanes) -> None:
    """Makes the first side a bound on the rounding of each residual, and the second the size of each row."""
    ends, y, buses, _, unit_station, station_bus = circuit
    demand, units, _ = schedule
    bounds = batch.bounds
    voltage = batch.voltage
    square = highest * highest
    for i in range(len(buses)):
        fixed = square * (abs(buses[i, 0]) + abs(buses[i, 1])) + (abs(demand[i, 0]) + abs(demand[i, 1]))
        store(bounds, 4 * i, fixed)
    for b in range(len(ends)):
        e, f = load2(voltage, 2 * ends[b, 0])
        far_e, far_f = load2(voltage, 2 * ends[b, 1])
        on = load(batch.closed, b)
        drop = on * highest * (abs(far_e - e) + abs(far_f - f))
        level = 1.5 * on * square
        add_to(bounds, 4 * ends[b, 0], drop * (abs(y[b, 0]) + abs(y[b, 1])) + level * (abs(y[b, 4]) + abs(y[b, 5])))
        add_to(bounds, 4 * ends[b, 1], drop * (abs(y[b, 2]) + abs(y[b, 3])) + level * (abs(y[b, 6]) + abs(y[b, 7])))
    for g in range(len(units)):
        output = abs(load(batch.output, g)) + TOLERANCE  # the pickup's share is less than the tolerance
        add_to(bounds, 4 * station_bus[unit_station[g]], output * (1.0 + abs(units[g, Q_PER_P])))
    for i in range(len(buses)):
        on = load(batch.alive, i)
        rounding = on * load(bounds, 4 * i) * buses[i, 3]
        terms = on * square * buses[i, 2]
        store(bounds, 4 * i, (rounding, rounding, terms, terms))
    for s in range(len(station_bus)):
        i = station_bus[s]
        held = load(batch.held, 2 * s) > 0.0
        e, f = load2(voltage, 2 * i)
        setpoint = load(batch.control, 3 * s + 2)
        off = (e * e + f * f) / (setpoint * setpoint) - 1.0
        of_logarithm = where(abs(off) < 0.1, 4 * ROUNDOFF + off * off, np.inf)
        _, rounding, _, size = load4(bounds, 4 * i)
        store(batch.need, s, rounding)  # for `_follow_rule`; what was there is now the station's target
        store(bounds, 4 * i + 1, where(held, of_logarithm, rounding))
        store(bounds, 4 * i + 3, where(held, 0.0, size))


@inner
def _through_slack(batch: Batch, reach: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The norms of both bounds, once the slack's part is added, or NaN, and the pickup for each unit of that norm."""
    bounds = batch.bounds
    first = second = total = splat(0.0)
    for i in range(len(bounds)):
        a, b, c, d = load4(bounds, 4 * i)
        total += (a + b) + (c + d)
        first = larger(first, larger(a, b))
        second = larger(second, larger(c, d))
    first_pickup = second_pickup = splat(0.0)
    for k in range(len(batch.anchor)):
        for each in range(WIDTH):
            i = batch.anchor[k, each]
            batch.scratch[k, 2, each] = bounds[i, 0, each] / batch.scratch[k, 1, each] if i >= 0 else 0.0
            batch.scratch[k, 3, each] = bounds[i, 2, each] / batch.scratch[k, 1, each] if i >= 0 else 0.0
        a, b = load2(batch.scratch, 4 * k + 2)
        total += a + b
        first_pickup = larger(first_pickup, a)
        second_pickup = larger(second_pickup, b)
    of_pickup = where(reach > 0.0, 1.0 / reach, 0.0)  # 0 where nothing is energised
    return first + reach * first_pickup + 0.0 * total, second + reach * second_pickup, of_pickup


@inner
def _follow_rule(circuit: Circuit, batch: Batch, voltage: Lanes, power: Lanes, tied: Lanes) -> Mask:
    """Whether every station obeys the rule of voltage control over the ball. Tied Q moves by at most `tied`."""
    obeyed = voltage >= 0.0
    for s in range(len(circuit.station_bus)):
        i = circuit.station_bus[s]
        low, high = load2(batch.control, 3 * s)
        held, target = load2(batch.held, 2 * s)
        e, f = load2(batch.voltage, 2 * i)
        above = sqrt(e * e + f * f) - load(batch.control, 3 * s + 2)
        spread = where(held > 0.0, power * circuit.buses[i, 2] + load(batch.need, s) + tied, 0.0)
        within = (target + spread <= high + TOLERANCE) & (target - spread >= low - TOLERANCE)
        not_above = (above + voltage <= TOLERANCE) | (target + spread <= low + TOLERANCE)
        not_below = (voltage - above <= TOLERANCE) | (target - spread >= high - TOLERANCE)
        obeyed &= within & not_above & not_below
    return obeyed
