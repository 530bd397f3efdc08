"""The compiled half of the check: the rules for a branch, the rows that follow the bounds, and the steps."""

import math
from typing import NamedTuple

import numpy as np

from gridverdict.models.certify.infeasibility.tightening.parts import Steps
from gridverdict.models.numerics.arrays import Bools, Floats, Ints
from gridverdict.models.numerics.definite import ROUNDOFF
from gridverdict.models.numerics.jit import strict

OUTWARDS = 1e-13  # relative: about 900 roundoffs, for a few operations and the error of tan, cos and asin
UNDERFLOW = 1e-100
ROWS_PER_BRANCH = 9
FOLLOWING_ROWS = range(1, 7)  # those of a branch that follow the bounds
FOLLOWING_TERMS = 8

_WIDEST_ANGLE = 1.5  # radians; clear of the tangent's pole
_WINDING_MARGIN = 1e-9  # turns
_SPARE_ROUNDINGS = 64  # for those within one term of a row


class Lines(NamedTuple):
    """The branches, each seen from its near end. u is `near_scale`·v at the near bus, and likewise at the far one."""

    near: Ints
    far: Ints
    near_scale: Floats
    far_scale: Floats
    r: Floats
    x: Floats
    live: Bools
    at_bus: Ints  # the branches at bus i are at_bus[bus_start[i] : bus_start[i + 1]]
    bus_start: Ints


class Box(NamedTuple):
    """Bounds on v, P, Q, ℓ, δ and the controls. The last variable is the constant 1."""

    low: Floats
    high: Floats


class Rows(NamedTuple):
    """Terms by row. A variable can have several in one row, so that no term is the result of a cancellation."""

    start: Ints
    column: Ints
    value: Floats
    first_cycle: int
    first_cut: int


@strict
def _down(value: float) -> float:
    return value - OUTWARDS * abs(value) - UNDERFLOW


@strict
def _up(value: float) -> float:
    return value + OUTWARDS * abs(value) + UNDERFLOW


@strict
def _narrow(box: Box, j: int, low: float, high: float) -> None:
    if math.isfinite(low) and low > box.low[j]:
        box.low[j] = low
    if math.isfinite(high) and high < box.high[j]:
        box.high[j] = high


@strict
def _least(box: Box, j: int, factor: float) -> float:
    """Of factor·x[j], rounded down."""
    if factor == 0:
        return 0.0
    return _down(factor * (box.low[j] if factor > 0 else box.high[j]))


@strict
def _write(rows: Rows, row: int, columns: tuple[int, ...], values: tuple[float, ...], sign: float) -> None:
    """The row is void if `sign` is 0 or a value is not finite."""
    for value in values:
        if not math.isfinite(value):
            sign = 0.0
    for term in range(FOLLOWING_TERMS):
        rows.column[rows.start[row] + term] = columns[term]
        rows.value[rows.start[row] + term] = sign * values[term] if sign else 0.0


@strict
def _follow(lines: Lines, box: Box, rows: Rows, k: int) -> float:
    """Run the rules for one branch and write its rows anew. Returns by how much its bounds cross, if they do."""
    if not lines.live[k]:
        return 0.0
    low = box.low
    high = box.high
    buses = len(lines.bus_start) - 1
    count = len(lines.r)
    v = lines.near[k]
    p = buses + k
    q = p + count
    current = q + count
    angle = current + count
    one = len(low) - 1
    r = lines.r[k]
    x = lines.x[k]
    scale = lines.near_scale[k]
    u_low = max(_down(scale * low[v]), 0.0)
    u_high = _up(scale * high[v])
    product_low = max(_down(math.sqrt(u_low * lines.far_scale[k] * low[lines.far[k]])), 0.0)
    product_high = _up(math.sqrt(u_high * lines.far_scale[k] * high[lines.far[k]]))

    # Rules 1 and 2: ℓ·u = P² + Q².
    least = max(low[p], -high[p], 0.0) ** 2 + max(low[q], -high[q], 0.0) ** 2
    most = max(-low[p], high[p]) ** 2 + max(-low[q], high[q]) ** 2
    _narrow(box, current, _down(_down(least) / u_high), _up(_up(most) / u_low))
    flow = _up(math.sqrt(u_high * high[current]))
    _narrow(box, p, -flow, flow)
    _narrow(box, q, -flow, flow)

    # Rules 3 and 4: the angle is bounded by the current, and then by its sine.
    half_sine = _up(math.sqrt((r * r + x * x) * high[current] / (4 * product_low)))
    if half_sine < 1:
        widest = _up(2 * math.asin(half_sine))
        _narrow(box, angle, -widest, widest)
    if max(-low[angle], high[angle]) <= _WIDEST_ANGLE and product_low > 0:
        d_low = _least(box, p, x) + _least(box, q, -r)
        d_high = -_least(box, p, -x) - _least(box, q, r)
        sine_low = _down(d_low / (product_low if d_low < 0 else product_high))
        sine_high = _up(d_high / (product_low if d_high > 0 else product_high))
        if abs(sine_low) < 1:
            _narrow(box, angle, _down(math.asin(sine_low)), np.inf)
        if abs(sine_high) < 1:
            _narrow(box, angle, -np.inf, _up(math.asin(sine_high)))
    crossed = max(low[p] - high[p], low[q] - high[q], low[current] - high[current], low[angle] - high[angle])
    if crossed > 0:
        return crossed

    # Rows 1 and 2: the secants of P² and Q² lie above McCormick's bounds on ℓ·u.
    row = 2 * buses + ROWS_PER_BRANCH * k
    columns = (p, q, one, one, current, v, one, one)
    p_sum = low[p] + high[p]
    q_sum = low[q] + high[q]
    p_ends = low[p] * high[p]
    q_ends = low[q] * high[q]
    for j, u, square in ((1, u_low, low[current]), (2, u_high, high[current])):
        _write(rows, row + j, columns, (p_sum, q_sum, -p_ends, -q_ends, -u, -square * scale, square * u, 0.0), 1.0)

    # Rows 3 to 6: McCormick's bounds on D = C·tan δ, with tan δ between two parallel lines.
    widest = max(-low[angle], high[angle])
    holds = 1.0 if widest <= _WIDEST_ANGLE else 0.0
    middle = (low[angle] + high[angle]) / 2
    slope = 1 + math.tan(middle) ** 2
    e_low = np.inf
    e_high = -np.inf
    for at in (low[angle], high[angle], middle, min(max(-middle, low[angle]), high[angle])):
        e_low = min(e_low, math.tan(at) - slope * at)
        e_high = max(e_high, math.tan(at) - slope * at)
    margin = OUTWARDS * (math.tan(widest) + slope * widest) + UNDERFLOW
    tan_low = _down(math.tan(low[angle]))
    tan_high = _up(math.tan(high[angle]))
    c_low = max(_down(product_low * math.cos(widest)), 0.0)
    columns = (p, q, v, p, q, one, angle, one)
    for j, sign, tan, c, e in (
        (3, holds, tan_low, c_low, e_low - margin),
        (4, holds, tan_high, product_high, e_low - margin),
        (5, -holds, tan_high, c_low, e_high + margin),
        (6, -holds, tan_low, product_high, e_high + margin),
    ):
        _write(rows, row + j, columns, (x, -r, -tan * scale, tan * r, tan * x, tan * c, -c * slope, -c * e), sign)
    return 0.0


@strict
def _wind(box: Box, rows: Rows, row: int) -> None:
    """A cycle's last term is minus the least multiple of 2π that its others can sum to."""
    last = rows.start[row + 1] - 1
    least = 0.0
    size = 1.0
    for term in range(rows.start[row], last):
        part = _least(box, rows.column[term], rows.value[term])
        least += part
        size += abs(part)
    margin = (_WINDING_MARGIN + (last - rows.start[row]) * ROUNDOFF) * size
    rows.value[last] = -2 * np.pi * np.ceil(least / (2 * np.pi) - margin)


@strict
def wind_all(box: Box, rows: Rows) -> None:
    for row in range(rows.first_cycle, rows.first_cut):
        _wind(box, rows, row)


@strict
def follow_all(lines: Lines, box: Box, rows: Rows) -> float:
    """Returns by how much two bounds cross, or 0."""
    for k in range(len(lines.r)):
        crossed = _follow(lines, box, rows, k)
        if crossed > 0:
            return crossed
    return 0.0


@strict
def bound_of(box: Box, rows: Rows, target: int, used: Ints, weights: Floats, work: Floats) -> float:
    """The least that one step shows its target to be. `work` is two rows of zeros, and is left so."""
    left = work[0]
    sizes = work[1]
    touched = np.empty(len(left), np.int64)
    count = 0
    terms = 0
    if target:
        touched[0] = abs(target) - 1
        left[touched[0]] = np.sign(target)
        sizes[touched[0]] = 1.0
        count = 1
    for entry in range(len(used)):
        row = used[entry]
        if rows.first_cycle <= row < rows.first_cut:
            _wind(box, rows, row)
        for term in range(rows.start[row], rows.start[row + 1]):
            if weights[entry] != 0 and rows.value[term] != 0:
                j = rows.column[term]
                if sizes[j] == 0:
                    touched[count] = j
                    count += 1
                part = weights[entry] * rows.value[term]
                left[j] -= part
                sizes[j] += abs(part) + UNDERFLOW
                terms += 1

    # The margin has room for the rounding of this last sum too, which has no more terms than the step.
    rounding = 2 * (terms + _SPARE_ROUNDINGS) * ROUNDOFF
    bound = 0.0
    for j in touched[:count]:
        error = rounding * sizes[j]
        bound += min(_least(box, j, left[j] - error), _least(box, j, left[j] + error)) if error < np.inf else -np.inf
        left[j] = sizes[j] = 0.0
    return bound if math.isfinite(bound) else -np.inf


@strict
def run_steps(lines: Lines, box: Box, rows: Rows, steps: Steps) -> float:
    """Narrows the box. Returns the size of the first contradiction, or 0 if there is none."""
    buses = len(lines.bus_start) - 1
    count = len(lines.r)
    work = np.zeros((2, len(box.low)))
    stop = 0
    for step in range(len(steps.target)):
        target = steps.target[step]
        start = stop
        stop += steps.length[step]
        bound = bound_of(box, rows, target, steps.row[start:stop], steps.weight[start:stop], work)
        if target == 0:
            if bound > 0:
                return bound
            continue
        j = abs(target) - 1
        if not bound > (box.low[j] if target > 0 else -box.high[j]):
            continue
        _narrow(box, j, bound if target > 0 else -np.inf, -bound if target < 0 else np.inf)
        crossed = box.low[j] - box.high[j]
        if crossed <= 0 and j < buses:
            for k in lines.at_bus[lines.bus_start[j] : lines.bus_start[j + 1]]:
                crossed = _follow(lines, box, rows, k)
                if crossed > 0:
                    break
        elif crossed <= 0 and j < buses + 4 * count:
            crossed = _follow(lines, box, rows, (j - buses) % count)
        if crossed > 0:
            return crossed
    return 0.0
