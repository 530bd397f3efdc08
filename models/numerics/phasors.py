"""The power balance of a network of admittances and its Jacobian, for one topology and one point in each lane.

Both the solver of a power flow and its certificate read these, so they take plain arrays. A step (θ, ρ) at a bus
multiplies its voltage by exp(ρ + jθ). Buses are numbered in the order of elimination, and branches by their earlier
bus. A station is a bus with units.
"""

from typing import NamedTuple

import numpy as np

from gridverdict.models.numerics.arrays import Floats, Ints
from gridverdict.models.numerics.jit import Indices
from gridverdict.models.numerics.lane_lu import Block, Factors, eliminate, substitute
from gridverdict.models.numerics.lanes import (
    WIDTH,
    Lanes,
    add_to,
    inlined,
    inner,
    larger,
    load,
    load2,
    smaller,
    splat,
    store,
    where,
)

# The columns of `Schedule.units`. A unit gives clip(P + λ·WEIGHT, P_MIN, P_MAX). If Q_MAX > Q_MIN it may hold its bus
# at SETPOINT, and otherwise it gives Q_MIN plus Q_PER_P times its output.
P, WEIGHT, P_MIN, P_MAX, Q_MIN, Q_MAX, SETPOINT, Q_PER_P = range(8)


class Circuit(NamedTuple):
    """What no event changes."""

    ends: Indices  # for each branch: its buses, its two blocks of the Jacobian, and its buses' diagonal blocks
    y: Floats  # for each branch: y_ft, y_tf, y_ff + y_ft and y_tt + y_tf, each as two reals
    buses: Floats  # for each bus: its shunt's g and b, Σ|Y| over its row, and the relative rounding of its sums
    places: Indices  # for each bus: the branches at it or at an earlier bus, and its station or a spare one
    unit_station: Indices
    station_bus: Indices


class Schedule(NamedTuple):
    """What all lanes share of one scenario."""

    demand: Floats  # P and Q at each bus
    units: Floats
    island: Indices  # of each bus; any, where it is dead


class Batch(NamedTuple):
    """The topology and the point of each lane, and what follows from them. Flags are 0 or 1."""

    closed: Floats  # branches
    running: Floats  # units
    alive: Floats  # buses
    anchor: Ints  # for each island, the bus whose angle is fixed, or −1 where all of it is dead
    voltage: Floats  # real and imaginary parts; 0 at a dead bus
    share: Floats  # λ of each island
    control: Floats  # for each station: the least and most Q of its running units, and its set-point
    held: Floats  # for each station: whether its equation fixes the voltage, and else the Q that it is to give
    output: Floats  # P of each unit
    power: Floats  # what the network draws from each bus
    need: Floats  # for each station, the Q that balances it
    sides: Floats  # for each bus: the residuals and the slack's direction, or what solving makes of them
    bounds: Floats  # for each bus: two bounds on errors in its residuals, for the certificate
    scratch: Floats  # four vectors for each island


@inner
def set_controls(circuit: Circuit, schedule: Schedule, batch: Batch) -> None:
    """Sums each station's reactive limits, and takes the set-point of its first running unit that has a range."""
    units = schedule.units
    control = batch.control
    for s in range(len(circuit.station_bus)):
        store(control, 3 * s, (0.0, 0.0, 1.0))
    for g in range(len(units) - 1, -1, -1):
        on = load(batch.running, g) > 0.0
        at = 3 * circuit.unit_station[g]
        add_to(control, at, (where(on, units[g, Q_MIN], 0.0), where(on, units[g, Q_MAX], 0.0)))
        if units[g, Q_MAX] > units[g, Q_MIN]:
            store(control, at + 2, where(on, units[g, SETPOINT], load(control, at + 2)))


@inlined
def currents(y: Floats, b: int, near: tuple[Lanes, Lanes], far: tuple[Lanes, Lanes]) -> Block:
    """Into both ends of a branch. Taken from the voltage drop, their rounding does not grow with the admittance."""
    de = far[0] - near[0]
    df = far[1] - near[1]
    return (
        y[b, 0] * de - y[b, 1] * df + y[b, 4] * near[0] - y[b, 5] * near[1],
        y[b, 0] * df + y[b, 1] * de + y[b, 4] * near[1] + y[b, 5] * near[0],
        y[b, 6] * far[0] - y[b, 7] * far[1] - y[b, 2] * de + y[b, 3] * df,
        y[b, 6] * far[1] + y[b, 7] * far[0] - y[b, 2] * df - y[b, 3] * de,
    )


@inner
def balance(circuit: Circuit, schedule: Schedule, batch: Batch) -> None:
    """Fills in `output`, `power`, `need` and the residuals, except for those of the stations' Q."""
    ends, y, buses, _, unit_station, station_bus = circuit
    demand, units, island = schedule
    voltage = batch.voltage
    power = batch.power
    sides = batch.sides
    closed = batch.closed
    alive = batch.alive
    for i in range(len(buses)):
        e, f = load2(voltage, 2 * i)
        store(power, 2 * i, (buses[i, 0] * e - buses[i, 1] * f, buses[i, 0] * f + buses[i, 1] * e))
    for b in range(len(ends)):
        near = 2 * ends[b, 0]
        far = 2 * ends[b, 1]
        flow = currents(y, b, load2(voltage, near), load2(voltage, far))
        on = load(closed, b)
        add_to(power, near, (on * flow[0], on * flow[1]))
        add_to(power, far, (on * flow[2], on * flow[3]))
    for i in range(len(buses)):
        e, f = load2(voltage, 2 * i)
        real, imaginary = load2(power, 2 * i)
        p = e * real + f * imaginary
        q = f * real - e * imaginary
        store(power, 2 * i, (p, q))
        on = load(alive, i)
        store(sides, 4 * i, (p + on * demand[i, 0], q + on * demand[i, 1], 0.0, 0.0))
    for g in range(len(units)):
        i = station_bus[unit_station[g]]
        wanted = units[g, P] + load(batch.share, island[i]) * units[g, WEIGHT]
        p = load(batch.running, g) * smaller(units[g, P_MAX], larger(units[g, P_MIN], wanted))
        store(batch.output, g, p)
        add_to(sides, 4 * i, (-p, -units[g, Q_PER_P] * p))
    for s in range(len(station_bus)):
        store(batch.need, s, load(sides, 4 * station_bus[s] + 1))


@inner
def close_stations(circuit: Circuit, batch: Batch) -> None:
    """Fills in each station's second residual, by `held`. That of a voltage is log(|V| / set-point) to first order."""
    for s in range(len(circuit.station_bus)):
        i = circuit.station_bus[s]
        e, f = load2(batch.voltage, 2 * i)
        setpoint = load(batch.control, 3 * s + 2)
        held, target = load2(batch.held, 2 * s)
        off = 0.5 * ((e * e + f * f) / (setpoint * setpoint) - 1.0)
        store(batch.sides, 4 * i + 1, where(held > 0.0, off, load(batch.need, s) - target))


@inner
def set_direction(circuit: Circuit, schedule: Schedule, batch: Batch) -> None:
    """Once after `balance`: the second side becomes each bus's part of one more per unit from its island's units.

    That is among the units inside their range, or among all where there is none.
    """
    units = schedule.units
    sides = batch.sides
    totals = batch.scratch
    for k in range(len(batch.anchor)):
        store(totals, 4 * k, (0.0, 0.0))
    for summed in (False, True):
        for g in range(len(units)):
            if units[g, WEIGHT] > 0:
                i = circuit.station_bus[circuit.unit_station[g]]
                at = 4 * schedule.island[i]
                p = load(batch.output, g)
                weight = load(batch.running, g) * units[g, WEIGHT]
                free = where((p > units[g, P_MIN]) & (p < units[g, P_MAX]), weight, 0.0)
                if summed:
                    of_free, of_all = load2(totals, at)
                    part = where(weight > 0.0, where(of_free > 0.0, free / of_free, weight / of_all), 0.0)
                    keep = 1.0 - load(batch.held, 2 * circuit.unit_station[g])
                    add_to(sides, 4 * i + 2, (part, keep * units[g, Q_PER_P] * part))
                else:
                    add_to(totals, at, (free, weight))


@inner
def solve_jacobian(circuit: Circuit, schedule: Schedule, batch: Batch, factors: Factors, bounding: np.bool_) -> Lanes:
    """Solves for both sides, and returns the worst cancellation in a pivot. See `eliminate` for `bounding`.

    Rows are P and Q, and columns θ and ρ. Each anchor is tied to ground, which makes the matrix regular.
    """
    ends = circuit.ends
    y = circuit.y
    voltage = batch.voltage
    scratch = batch.scratch
    pool = factors.pool
    for k in range(len(batch.anchor)):
        for each in range(WIDTH):
            scratch[k, 0, each] = batch.anchor[k, each]
    cancellation = splat(1.0)
    b = np.uint64(0)
    for k in range(len(circuit.buses)):
        i = np.uint64(k)
        while b < circuit.places[i, 0]:
            e, f = load2(voltage, 2 * ends[b, 0])
            far_e, far_f = load2(voltage, 2 * ends[b, 1])
            on = load(batch.closed, b)
            real = on * (e * far_e + f * far_f)
            imaginary = on * (f * far_e - e * far_f)
            p = y[b, 0] * real + y[b, 1] * imaginary
            q = y[b, 0] * imaginary - y[b, 1] * real
            add_to(pool, ends[b, 2], (q, p, -p, q))
            add_to(pool, ends[b, 4], (-q, -p, p, -q))
            p = y[b, 2] * real - y[b, 3] * imaginary
            q = -(y[b, 2] * imaginary + y[b, 3] * real)
            add_to(pool, ends[b, 3], (q, p, -p, q))
            add_to(pool, ends[b, 5], (-q, -p, p, -q))
            b += np.uint64(1)
        p, q = load2(batch.power, 2 * k)
        dead = 1.0 - load(batch.alive, k)
        ground = where(abs(load(scratch, 4 * schedule.island[i]) - k) < 0.5, circuit.buses[i, 2] + 1.0, dead)
        add_to(pool, factors.diagonal[i], (ground, 2.0 * p, 0.0, 2.0 * q + dead))
        keep = 1.0 - load(batch.held, 2 * circuit.places[i, 1])
        cancellation = larger(cancellation, eliminate(factors, k, keep, batch.sides, batch.bounds, bounding))
    substitute(factors, batch.sides)
    _slack_steps(batch)
    return cancellation


@inner
def _slack_steps(batch: Batch) -> None:
    """After solving: the pickup of each island that leaves its anchor's angle alone goes in its first `scratch`."""
    for k in range(len(batch.anchor)):
        for each in range(WIDTH):
            i = batch.anchor[k, each]
            batch.scratch[k, 0, each] = batch.sides[i, 0, each] / batch.sides[i, 2, each] if i >= 0 else 0.0
