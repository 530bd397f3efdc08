"""The compiled loops of one Newton step on the barrier conditions

    ∇f + Jᵀλ + Σ w·∇h = 0,    g = 0,    h + t = 0,    t·w = μ,

with t and w eliminated. A limit that is far off is screened out of the working set: its w is 0.
"""

from typing import NamedTuple

import numpy as np

from gridverdict.models.numerics.arrays import Floats
from gridverdict.models.numerics.jit import Indices, fast_math
from gridverdict.models.solvers.tracking.system import Rows, Slots

GAUGE = 1e3  # holds each island's rotation, to which the problem is blind
DUAL_REGULARISATION = 1e-11  # keeps the matrix regular where a balance row is empty
SMALL_PRICE = 0.1  # of a typical marginal cost; changes of lower prices are measured against this


class State(NamedTuple):
    """The primal and dual variables."""

    z: Floats  # with a last entry of 1
    w: Floats  # λ, then w
    t: Floats
    h: Floats  # g, then h


@fast_math
def evaluate(rows: Rows, state: State, mu: float, screen: bool, every: bool) -> tuple[float, float, float, int]:
    """Evaluates the constraints; without `every`, only the working set. Screen only between events, or steps can cycle.

    Returns the largest |g|, the largest h + t, the sum of t·w and the size of the working set.
    """
    equalities, plain, left, right, sign, start, column, data, constant, near, x, y = rows
    z, w, t, h = state
    products = len(sign) // 2
    for k in range(products):
        x[k] = z[left[2 * k]] * z[right[2 * k]] + sign[2 * k + 1] * z[left[2 * k + 1]] * z[right[2 * k + 1]]
    for j in range(len(x) - products):
        x[np.uint64(products + j)] = z[np.uint64(equalities + j)]

    imbalance = excess = gap = 0.0
    working = 0
    for i in range(len(h)):
        if i >= equalities and w[i] == 0 and not every:
            continue
        r = i if i < plain else 3 * i - 2 * plain
        for k in range(r, r + 1 if i < plain else r + 3):
            row = np.uint64(k)
            value = constant[row]
            for p in range(start[row], start[row + np.uint64(1)]):
                value += data[p] * x[column[p]]
            y[row] = value
        if i < equalities:
            h[i] = value
            imbalance = max(imbalance + 0.0 * value, abs(value))  # the product keeps a NaN, which max would drop
            continue
        if i >= plain:
            rating = y[r + 2] = max(y[r + 2], 0.5 * constant[r + 2])
            value = (y[r] ** 2 + y[r + 1] ** 2) / (2 * rating) - rating / 2
        h[i] = value
        if value == -np.inf or (screen and value < -1.2 * near[i] and w[i] * near[i] < 10 * mu):
            w[i] = 0.0
        elif w[i] == 0 and value > -near[i]:
            t[i] = max(-value, min(0.05 * near[i], max(abs(value), 1e-4)))
            w[i] = mu / t[i]
        if w[i] > 0:
            t[i] = max(t[i], -value)
            excess = max(excess, value + t[i])
            gap += t[i] * w[i]
            working += 1
    return imbalance, excess, gap, working


@fast_math
def linearise(
    rows: Rows,
    slots: Slots,
    state: State,
    cost: Floats,
    references: Indices,
    correction: float,
    matrix: Floats,
    lagrangian: Floats,
) -> None:
    """Fills in the matrix, each constraint's gradient, and `lagrangian`: the gradient of f + λᵀg."""
    equalities, plain, left, right, sign, row_start, column, data, _, _, x, y = rows
    start, place, term_start, target, variable, value, pair_start, pair, gradient, product_pair = slots[:10]
    z_place, price_place, diagonal, free, gauge = slots[10:]
    z, w, t, _ = state
    plane = np.uint32(len(place))
    for p in range(len(matrix)):
        matrix[p] = 0.0
    for k in range(len(x)):
        x[k] = 0.0  # from here on, the Lagrangian's gradient in the lifted variables
    for j in range(len(diagonal)):
        lagrangian[j] = 0.0
        matrix[diagonal[j]] = correction if free[j] else 1.0
    for j in range(len(cost)):
        at = z_place[equalities + j]
        if free[at]:
            total = slope = curvature = 0.0
            for power in range(cost.shape[1] - 1, -1, -1):
                curvature = curvature * z[equalities + j] + 2 * slope
                slope = slope * z[equalities + j] + total
                total = total * z[equalities + j] + cost[j, power]
            lagrangian[at] = slope
            matrix[diagonal[at]] += curvature

    for i in range(len(w)):
        if i >= equalities and w[i] == 0:
            continue
        first = start[i]
        last = start[i + 1]
        at = np.uint64(pair_start[i])
        for a in range(first, last):
            gradient[a] = 0.0
            if i >= plain:
                gradient[a + plane] = gradient[a + plane + plane] = 0.0
        for p in range(term_start[i], term_start[i + 1]):
            gradient[target[p]] += value[p] * z[variable[p]]
        if i < plain:
            for p in range(row_start[i], row_start[i + 1]):
                x[column[p]] += w[i] * data[p]
            for a in range(first, last):
                gradient[a] *= free[place[a]]
        if i < equalities:
            matrix[diagonal[price_place[i]]] = -DUAL_REGULARISATION
            for a in range(first, last):
                matrix[pair[a]] += gradient[a]
                lagrangian[place[a]] += w[i] * gradient[a]
            continue
        if i >= plain:
            r = 3 * i - 2 * plain
            cos = y[r] / y[r + 2]
            sin = y[r + 1] / y[r + 2]
            for p in range(row_start[r], row_start[r + 2]):
                x[column[p]] += w[i] * data[p] * (cos if p < row_start[r + 1] else sin)
            for a in range(first, last):
                moves = free[place[a]]
                of_p = moves * gradient[a]
                of_q = moves * gradient[a + plane]
                of_r = moves * gradient[a + plane + plane]
                gradient[a] = cos * of_p + sin * of_q - (cos * cos + sin * sin + 1) / 2 * of_r
                gradient[a + plane] = of_p - cos * of_r
                gradient[a + plane + plane] = of_q - sin * of_r
            curvature = w[i] / y[r + 2]
            to = at
            for b in range(first, last):
                of_p = curvature * gradient[b + plane]
                of_q = curvature * gradient[b + plane + plane]
                for a in range(b, last):
                    matrix[pair[to]] += of_p * gradient[a + plane] + of_q * gradient[a + plane + plane]
                    to += np.uint64(1)
        stiffness = w[i] / t[i]
        for b in range(first, last):
            weight = stiffness * gradient[b]
            for a in range(b, last):
                matrix[pair[at]] += weight * gradient[a]
                at += np.uint64(1)

    for k in range(len(sign)):
        matrix[product_pair[k]] += x[k // 2] * sign[k] * (2.0 if left[k] == right[k] else 1.0)
    n = equalities // 2
    for bus in references:
        e = z[bus]
        f = z[n + bus]
        matrix[diagonal[z_place[bus]]] += GAUGE * f * f
        matrix[diagonal[z_place[n + bus]]] += GAUGE * e * e
        matrix[gauge[bus]] -= GAUGE * e * f


@fast_math
def right_side(slots: Slots, state: State, lagrangian: Floats, mu: float, optimise: float, step: Floats) -> None:
    """With `optimise` 0 the step only restores feasibility."""
    start = slots.start
    place = slots.place
    gradient = slots.gradient
    price_place = slots.price_place
    _, w, t, h = state
    for j in range(len(step)):
        step[j] = -optimise * lagrangian[j]
    for i in range(len(price_place)):
        step[price_place[i]] = -h[i]
    for i in range(len(price_place), len(w)):
        if w[i] > 0:
            weight = (optimise * mu + w[i] * (h[i] + t[i])) / t[i]
            for a in range(start[i], start[i + 1]):
                step[place[a]] -= weight * gradient[a]


@fast_math
def step_lengths(
    slots: Slots, state: State, step: Floats, mu: float, dt: Floats, dw: Floats
) -> tuple[float, float, float, float, float]:
    """Fills in dt and dw. Returns how far the primal and dual steps may go, the largest move in z and in V, and the
    largest relative change in a bus's price of active power.
    """
    start = slots.start
    place = slots.place
    gradient = slots.gradient
    z_place = slots.z_place
    _, w, t, h = state
    equalities = len(slots.price_place)
    primal = dual = 1e-9
    for i in range(equalities, len(w)):
        if w[i] > 0:
            change = -h[i] - t[i]
            for a in range(start[i], start[i + 1]):
                change -= gradient[a] * step[place[a]]
            dt[i] = change
            dw[i] = (mu - w[i] * change) / t[i] - w[i]
            primal = max(primal, -change / t[i])
            dual = max(dual, -dw[i] / w[i])
    move = voltage_move = 1e-300
    for j in range(len(z_place)):
        move = max(move, abs(step[z_place[j]]))
        if j < equalities:
            voltage_move = move
    price_move = 0.0
    for i in range(equalities // 2):
        price_move = max(price_move, abs(step[slots.price_place[i]]) / max(abs(w[i]), SMALL_PRICE))
    return 1 / primal, 1 / dual, move, voltage_move, price_move


@fast_math
def advance(
    slots: Slots, state: State, step: Floats, dt: Floats, dw: Floats, primal: float, dual: float, keep: float
) -> int:
    """Returns how many limits would have crossed zero in t or w, and were held back."""
    z_place = slots.z_place
    price_place = slots.price_place
    z, w, t, _ = state
    for j in range(len(z_place)):
        z[j] += primal * step[z_place[j]]
    for i in range(len(price_place)):
        w[i] += dual * step[price_place[i]]
    held = 0
    for i in range(len(price_place), len(w)):
        if w[i] > 0:
            new_t = t[i] + primal * dt[i]
            new_w = w[i] + dual * dw[i]
            if new_t < keep * t[i] or new_w < keep * w[i]:
                held += 1
            t[i] = max(new_t, keep * t[i])
            w[i] = max(new_w, keep * w[i])
    return held


@fast_math
def centre(state: State, equalities: int, mu: float) -> None:
    _, w, t, _ = state
    for i in range(equalities, len(w)):
        if w[i] > 0:
            larger = (abs(t[i] - w[i]) + np.sqrt((t[i] - w[i]) ** 2 + 4 * mu)) / 2
            t[i] = larger if t[i] > w[i] else mu / larger
            w[i] = mu / t[i]
