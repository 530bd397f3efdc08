"""Newton's method in lock-step for the lanes of a batch."""

import numpy as np

from gridverdict.models.numerics.arrays import Floats
from gridverdict.models.numerics.definite import ROUNDOFF
from gridverdict.models.numerics.lane_lu import Factors
from gridverdict.models.numerics.lanes import (
    Lanes,
    Mask,
    in_any,
    inner,
    larger,
    load,
    load2,
    load4,
    smaller,
    splat,
    sqrt,
    store,
    where,
)
from gridverdict.models.numerics.phasors import (
    P_MAX,
    P_MIN,
    WEIGHT,
    Batch,
    Circuit,
    P,
    Schedule,
    balance,
    close_stations,
    set_controls,
    set_direction,
    solve_jacobian,
)

# How stations are switched to and from their reactive limits. Each way is slower and surer than the one before.
EAGER = 0  # all that are due, as soon as the mismatch is small
CAREFUL = 1  # only the worst, and only from a solution

_SWITCH_BELOW = (0.5, 1e-4)  # the mismatch, per unit, under which each way may switch
_WORST_SHARE = (0.0, 0.7)  # a station switches if it is this share as far past its rule as the worst
_MOST_ROUNDS = (10, 40)  # of switching; more means a cycle
_MOST_STEPS = 20  # between two rounds
_MOST_RISES = 3  # steps between two rounds that leave the mismatch larger
_Q_HYSTERESIS = 1e-7  # per unit; these two keep a station that is exactly at its limit from switching for ever
_V_HYSTERESIS = 1e-8
_V_TO_Q = 10.0  # a typical ∂Q/∂V, to compare the two kinds of departure from the rule
_LONGEST_TURN = 1.5  # radians, in one step
_LONGEST_STRETCH = 0.25  # relative change of a voltage in one step
_WIDEST_SHARE = 1e6  # |λ|, by which any unit is at a limit
_SHARE_PASSES = 90  # enough to bisect that range down to rounding


@inner
def newton(
    circuit: Circuit, schedule: Schedule, batch: Batch, factors: Factors, side: Floats, tolerance: float, way: int
) -> Mask:
    """Moves `voltage`, `share` and `side` to a solution, and tells in which lanes it found one.

    `side` is +1 for a station at its most Q, −1 for one at its least, and 0 for one that holds its voltage.
    """
    set_controls(circuit, schedule, batch)
    last = splat(np.inf)
    steps = rises = rounds = splat(0.0)
    failed = last < 0.0
    while True:
        balance(circuit, schedule, batch)
        error = _mismatch(circuit, batch, side)
        switched = _switch(circuit, batch, side, error, ~failed & (error < _SWITCH_BELOW[way]), _WORST_SHARE[way])
        if in_any(switched):
            error = _mismatch(circuit, batch, side)
        solved = (error <= tolerance) & ~switched
        rounds += where(switched, 1.0, 0.0)
        steps = where(switched, 0.0, steps + 1.0)
        rises = where(switched, 0.0, rises + where(error >= last, 1.0, 0.0))
        failed |= ~solved & (~(error < np.inf) | (steps > _MOST_STEPS) | (rises > _MOST_RISES))
        failed |= rounds > _MOST_ROUNDS[way]
        moving = ~solved & ~failed
        if not in_any(moving):
            return solved & ~failed
        set_direction(circuit, schedule, batch)
        solve_jacobian(circuit, schedule, batch, factors, np.bool_(False))
        _step(circuit, schedule, batch, moving)
        last = error


@inner
def _mismatch(circuit: Circuit, batch: Batch, side: Floats) -> Lanes:
    """The largest residual beyond what rounding the voltages would leave, or NaN."""
    for s in range(len(circuit.station_bus)):
        low, high = load2(batch.control, 3 * s)
        at = load(side, s)
        target = where(at > 0.0, high, low)
        held = (high > low) & ~((abs(at) > 0.0) & (abs(target) < np.inf))
        store(side, s, where(held, 0.0, at))
        store(batch.held, 2 * s, (where(held, 1.0, 0.0), target))
    close_stations(circuit, batch)
    buses = circuit.buses
    sides = batch.sides
    worst = total = splat(0.0)
    for i in range(len(buses)):
        p, q = load2(sides, 4 * i)
        size = abs(p) + abs(q)
        total += size
        worst = larger(worst, size - 8 * ROUNDOFF * buses[i, 2])
    return worst + 0.0 * total


@inner
def _switch(circuit: Circuit, batch: Batch, side: Floats, error: Lanes, ready: Mask, share: float) -> Mask:
    """Switches the stations that break their rule by more than the mismatch could explain."""
    switched = ready & ~ready
    worst = splat(0.0)
    for measured in (False, True):
        if measured and not in_any(worst > 0.0):
            break
        for s in range(len(circuit.station_bus)):
            low, high = load2(batch.control, 3 * s)
            e, f = load2(batch.voltage, 2 * circuit.station_bus[s])
            need = load(batch.need, s)
            at = load(side, s)
            held = load(batch.held, 2 * s) > 0.0
            beyond = larger(need - high, low - need) - _Q_HYSTERESIS
            astray = _V_TO_Q * (at * (sqrt(e * e + f * f) - load(batch.control, 3 * s + 2)) - _V_HYSTERESIS)
            due = where(ready & (high > low), where(held, beyond, astray) - error, 0.0)
            if measured:
                chosen = due > share * worst
                store(side, s, where(chosen, where(held, where(need > high, 1.0, -1.0), 0.0), at))
                switched |= chosen
            else:
                worst = larger(worst, due)
    return switched


@inner
def _step(circuit: Circuit, schedule: Schedule, batch: Batch, moving: Mask) -> None:
    """Takes Newton's step, shortened if it is long."""
    island = schedule.island
    sides = batch.sides
    voltage = batch.voltage
    scratch = batch.scratch
    turn = stretch = splat(0.0)
    for i in range(len(island)):
        theta, rho, z_theta, z_rho = load4(sides, 4 * i)
        pickup = load(scratch, 4 * island[i])
        theta = where(moving, z_theta * pickup - theta, 0.0)
        rho = where(moving, z_rho * pickup - rho, 0.0)
        store(sides, 4 * i, (theta, rho))
        turn = larger(turn, abs(theta))
        stretch = larger(stretch, abs(rho))
    length = 1.0 / larger(1.0, larger(turn / _LONGEST_TURN, stretch / _LONGEST_STRETCH))
    for i in range(len(island)):
        theta, rho = load2(sides, 4 * i)
        theta *= length
        tangent = theta * (0.5 + theta * theta * (1 / 24))  # of half the turn, which gives a rotation with no sine
        scale = (1.0 + length * rho) / (1.0 + tangent * tangent)
        real = scale * (1.0 - tangent * tangent)
        imaginary = 2.0 * scale * tangent
        e, f = load2(voltage, 2 * i)
        store(voltage, 2 * i, (e * real - f * imaginary, e * imaginary + f * real))
    for k in range(len(batch.anchor)):
        _share_out(circuit, schedule, batch, k, where(moving, length * load(scratch, 4 * k), 0.0))


@inner
def _share_out(circuit: Circuit, schedule: Schedule, batch: Batch, island: int, pickup: Lanes) -> None:
    """Finds the λ at which an island's units give `pickup` more than now, or come as near to that as they can."""
    units = schedule.units
    share = load(batch.share, island)
    low = splat(-_WIDEST_SHARE)
    high = splat(_WIDEST_SHARE)
    for _ in range(_SHARE_PASSES):
        gap = pickup
        slope = splat(0.0)
        for g in range(len(units)):
            if units[g, WEIGHT] > 0 and schedule.island[circuit.station_bus[circuit.unit_station[g]]] == island:
                on = load(batch.running, g)
                wanted = units[g, P] + share * units[g, WEIGHT]
                gap -= on * smaller(units[g, P_MAX], larger(units[g, P_MIN], wanted)) - load(batch.output, g)
                slope += where((wanted > units[g, P_MIN]) & (wanted < units[g, P_MAX]), on * units[g, WEIGHT], 0.0)
        searching = (abs(gap) > 1e-13 + 1e-6 * abs(pickup)) & (high - low > 1e-15 * abs(share))
        if not in_any(searching):
            break
        low = where(gap > 0.0, share, low)
        high = where(gap < 0.0, share, high)
        guess = share + gap / slope
        share = where(searching, where((guess > low) & (guess < high), guess, 0.5 * (low + high)), share)
    store(batch.share, island, share)
