"""Every limit of a power flow, checked over the ball in which its exact solution lies."""

import math
from typing import Any, NamedTuple

import numpy as np

from gridverdict.models.certify.feasibility.limits import TOLERANCE
from gridverdict.models.certify.powerflow.existence import Ball, enclose
from gridverdict.models.numerics.arrays import Floats
from gridverdict.models.numerics.lane_lu import Factors
from gridverdict.models.numerics.lanes import (
    WIDTH,
    Lanes,
    Mask,
    in_any,
    inlined,
    inner,
    lane,
    larger,
    load,
    load2,
    splat,
    sqrt,
    store,
    where,
)
from gridverdict.models.numerics.phasors import Q_MAX, Q_MIN, Q_PER_P, Batch, Circuit, Schedule, currents

# Each kind is a lower limit followed by its upper one, except for the last.
KINDS = ("v_min", "v_max", "angle_min", "angle_max", "ramp_down", "ramp_up", "q_min", "q_max", "rate")
# NumPy's integers, since Numba would compile a function anew for each literal that it is called with.
_FIRSTS: Any = np.arange(0, 10, 2)
_VOLTAGE, _ANGLE, _OUTPUT, _REACTIVE, _RATE = _FIRSTS

# The columns of `Bounds.branches`. The last two are 1/share² at each end.
RATE, IS_CURRENT, ADMITTANCE, ANGLE_MIN, ANGLE_MAX, SAFE_COSINE, FROM_WEIGHT, TO_WEIGHT = range(8)
# The columns of `Findings.records`.
KIND, ROW, VALUE, BOUND, EXCESS = range(5)
# The rows of `Findings.figures`. The status is one of the three below, and the last two say whether some limit is
# exceeded over all of the ball, or only over part of it.
STATUS, COUNT, WORST, LOADING, BETA, GAMMA, RADIUS, CERTAIN, DOUBTFUL = range(9)
UNSOLVED, WITHIN_LIMITS, VIOLATED = range(3)


class Bounds(NamedTuple):
    """The limits as the compiled loop reads them."""

    buses: Floats  # the least and most voltage
    branches: Floats
    units: Floats  # the least and most P, and the same for a Q that is not regulated


class Findings(NamedTuple):
    """What the check found in each lane."""

    figures: Floats  # (9, lanes)
    records: Floats  # (lanes, the most violations that there can be, 5)


@inner
def check(
    circuit: Circuit,
    schedule: Schedule,
    batch: Batch,
    factors: Factors,
    bounds: Bounds,
    findings: Findings,
    longest: int,
) -> None:
    """A lane is within limits if all of its ball is, and violated if all of its ball exceeds some limit."""
    ball = enclose(circuit, schedule, batch, factors, longest)
    figures = findings.figures
    for row in range(len(figures)):
        store(figures, row, 0.0)
    voltage = batch.voltage
    for i in range(len(bounds.buses)):
        e, f = load2(voltage, 2 * i)
        size = sqrt(e * e + f * f)
        live = ball.proved & (load(batch.alive, i) > 0.0)
        if in_any(live & _near(size, bounds.buses[i, 0], bounds.buses[i, 1], ball.voltage)):
            _note(findings, live, _VOLTAGE, i, size, bounds.buses[i, 0], bounds.buses[i, 1], ball.voltage)

    units = schedule.units
    for g in range(len(units)):
        live = ball.proved & (load(batch.running, g) > 0.0)
        p = load(batch.output, g)
        if in_any(live & _near(p, bounds.units[g, 0], bounds.units[g, 1], ball.output)):
            _note(findings, live, _OUTPUT, g, p, bounds.units[g, 0], bounds.units[g, 1], ball.output)
        if not units[g, Q_MAX] > units[g, Q_MIN]:
            q = units[g, Q_MIN] + units[g, Q_PER_P] * p
            margin = abs(units[g, Q_PER_P]) * ball.output
            if in_any(live & _near(q, bounds.units[g, 2], bounds.units[g, 3], margin)):
                _note(findings, live, _REACTIVE, g, q, bounds.units[g, 2], bounds.units[g, 3], margin)

    loading = _check_branches(circuit, batch, bounds.branches, ball, findings)
    for each in range(WIDTH):
        if lane(ball.proved, each) and (figures[CERTAIN, each] or not figures[DOUBTFUL, each]):
            figures[STATUS, each] = VIOLATED if figures[CERTAIN, each] else WITHIN_LIMITS
            figures[LOADING, each] = lane(loading, each)
            figures[BETA, each] = lane(ball.beta, each)
            figures[GAMMA, each] = lane(ball.gamma, each)
            figures[RADIUS, each] = lane(ball.radius, each)


@inner
def _check_branches(circuit: Circuit, batch: Batch, limits: Floats, ball: Ball, findings: Findings) -> Lanes:
    """Returns the highest flow as a share of its rating."""
    ends = circuit.ends
    y = circuit.y
    voltage = batch.voltage
    closed = batch.closed
    loading = splat(0.0)
    for b in range(len(ends)):
        live = ball.proved & (load(closed, b) > 0.0)
        near = load2(voltage, 2 * ends[b, 0])
        far = load2(voltage, 2 * ends[b, 1])
        near_square = near[0] * near[0] + near[1] * near[1]
        far_square = far[0] * far[0] + far[1] * far[1]
        rate = limits[b, RATE]
        if rate < np.inf:
            current = currents(y, b, near, far)
            at_near = (current[0] * current[0] + current[1] * current[1]) * limits[b, FROM_WEIGHT]
            at_far = (current[2] * current[2] + current[3] * current[3]) * limits[b, TO_WEIGHT]
            if not limits[b, IS_CURRENT]:
                at_near *= near_square
                at_far *= far_square
            flow = sqrt(larger(at_near, at_far))
            margin = ball.power * limits[b, ADMITTANCE]
            if rate > 0:
                loading = larger(loading, where(live, flow * (1.0 / rate), 0.0))
            if in_any(live & ~(flow + margin <= rate + TOLERANCE)):
                _note(findings, live, _RATE - 1, b, flow, -np.inf, rate, margin)
        if limits[b, ANGLE_MIN] > -np.inf or limits[b, ANGLE_MAX] < np.inf:
            real = near[0] * far[0] + near[1] * far[1]
            # Most angles are far inside their limits, which their cosines show.
            unclear = live & ~(real * abs(real) > limits[b, SAFE_COSINE] * near_square * far_square)
            if in_any(unclear):
                imaginary = near[1] * far[0] - near[0] * far[1]
                _check_angle(
                    findings, unclear, b, real, imaginary, limits[b, ANGLE_MIN], limits[b, ANGLE_MAX], ball.step
                )
    return loading


@inner
def _check_angle(
    findings: Findings, live: Mask, b: int, real: Lanes, imaginary: Lanes, low: float, high: float, step: Lanes
) -> None:
    middle = (low + high) / 2 if high - low <= np.pi else 0.0
    for each in range(WIDTH):
        if lane(live, each):
            angle = math.atan2(lane(imaginary, each), lane(real, each))
            angle -= 2 * np.pi * math.floor((angle - middle) / (2 * np.pi) + 0.5)
            _record(findings, each, _ANGLE, b, angle, low, high, 2 * lane(step, each))


@inlined
def _near(value: Lanes, low: float, high: float, margin: Lanes) -> Mask:
    return ~((value + margin <= high + TOLERANCE) & (value - margin >= low - TOLERANCE))


@inner
def _note(
    findings: Findings, live: Mask, kind: int, row: int, value: Lanes, low: float, high: float, margin: Lanes
) -> None:
    for each in range(WIDTH):
        if lane(live, each):
            _record(findings, each, kind, row, lane(value, each), low, high, lane(margin, each))


@inner
def _record(
    findings: Findings, each: int, kind: int, row: int, value: float, low: float, high: float, margin: float
) -> None:
    figures, records = findings
    upper = value - high > low - value
    excess = value - high if upper else low - value
    if excess + margin <= TOLERANCE:
        return
    certain = excess > margin
    figures[CERTAIN if certain else DOUBTFUL, each] = 1.0
    if certain or excess > TOLERANCE:
        at = int(figures[COUNT, each])
        records[each, at, KIND] = kind + upper
        records[each, at, ROW] = row
        records[each, at, VALUE] = value
        records[each, at, BOUND] = high if upper else low
        records[each, at, EXCESS] = excess
        figures[COUNT, each] += 1
        figures[WORST, each] = max(figures[WORST, each], excess)
