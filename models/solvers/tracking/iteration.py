"""One iteration of the tracker as one compiled call: the Newton direction, a step along it, and the test to stop."""

from typing import NamedTuple

from gridverdict.models.numerics.arrays import Floats
from gridverdict.models.numerics.blocks import Blocks, factorise, solve
from gridverdict.models.numerics.jit import Indices, fast_math, monomorphic
from gridverdict.models.solvers.tracking.newton import State, advance, evaluate, linearise, right_side, step_lengths
from gridverdict.models.solvers.tracking.system import Rows, Slots

FULL_STEP, FULL_STEP_FOR_PRICES, FULL_STEP_FOR_MOVES, PATH_STEP = range(4)
FAILED, GO_ON, CONVERGED = range(3)

TRUSTED_MOVE = 0.5  # of any control, per unit, in a step that ignores the limits it crosses
TRUSTED_VOLTAGE_MOVE = 0.02
LONGEST_VOLTAGE_MOVE = 0.2  # in path following; the linearisation says little beyond it
TO_BOUNDARY = 0.99  # the share of the way to the nearest limit that a step may go
SHORTEST_FULL_STEP = 1e-3
DIVERGED_PRICE = 1e8  # shows that the limits cannot be met from here
DIVERGED_IMBALANCE = 1e3
# A step may change the prices by this share and still be the last: little if limits changed sides in it, and else as
# much as leaves its square, which is about the error that remains, negligible.
SETTLED_PRICES = 2e-3
NEWTON_PRICES = 0.02
# How far past a limit a last step may end, if it was held back there. A redispatch has a kink wherever a unit or a
# set-point rests, so some are crossed at every event, and one more step would change it by under 0.05%.
HELD_BACK_EXCESS = 1e-6
HELD_BACK_EXCESS_OF_MOVES = 1e-4
LARGE_CORRECTION = 1e-2  # with more inertia correction than this, the point is near a saddle and not a minimum
LARGEST_CORRECTION = 1e8
RESTORABLE = 1e-2  # the largest residual that steps with the last factorisation are asked to remove
RESTORED = 1e-9  # the residual at which a point goes to the certifier


class Work(NamedTuple):
    """The problem's objective and reference buses, and the buffers of a step."""

    polynomials: Floats
    references: Indices
    gradient: Floats
    step: Floats
    dt: Floats
    dw: Floats


@monomorphic
@fast_math
def iterate(
    rows: Rows,
    slots: Slots,
    factors: Blocks,
    state: State,
    work: Work,
    rule: int,
    mu: float,
    may_stop: bool,
    screen: bool,
    every: bool,
    last_correction: float,
) -> tuple[int, float, float, float, int]:
    """Returns the outcome, the primal and dual step lengths, the inertia correction and the working set's size.

    With `screen` or `every`, it evaluates the constraints in that way first, as the first iteration of a solve must.
    """
    polynomials, references, gradient, step, dt, dw = work
    no = mu < 0  # a literal would compile `evaluate` a second time
    if screen or every:
        evaluate(rows, state, mu, screen, every)

    # The Hessian is corrected as in Ipopt, until the matrix has the inertia of a minimum.
    correction = 0.0
    while True:
        linearise(rows, slots, state, polynomials, references, correction + 1e-9, factors.values, gradient)
        if factorise(factors) <= rows.equalities or correction > LARGEST_CORRECTION:
            break
        correction = correction * 8 if correction else max(last_correction / 4, 1e-6)
    right_side(slots, state, gradient, mu, 1.0, step)
    solve(factors, step)
    primal, dual, move, voltage_move, price_move = step_lengths(slots, state, step, mu, dt, dw)

    if rule == PATH_STEP:
        primal = min(1.0, TO_BOUNDARY * primal, LONGEST_VOLTAGE_MOVE / voltage_move)
        dual = min(1.0, TO_BOUNDARY * dual)
    else:
        primal = min(1.0, max(TO_BOUNDARY * primal, min(TRUSTED_MOVE / move, TRUSTED_VOLTAGE_MOVE / voltage_move)))
        dual = min(1.0, max(TO_BOUNDARY * dual, primal))
    held_back = advance(slots, state, step, dt, dw, primal, dual, 1e-3 if rule == PATH_STEP else 1e-2)
    imbalance, excess, gap, working = evaluate(rows, state, mu, no, not no)

    settled = may_stop and primal == 1 and gap <= 2 * working * mu and correction <= LARGE_CORRECTION
    if rule == PATH_STEP:
        failed = False
        for i in range(rows.equalities):
            failed |= not abs(state.w[i]) < DIVERGED_PRICE
        settled &= dual > 0.5
    else:
        failed = not imbalance < DIVERGED_IMBALANCE or primal < SHORTEST_FULL_STEP
        settled &= not held_back or excess < (
            HELD_BACK_EXCESS_OF_MOVES if rule == FULL_STEP_FOR_MOVES else HELD_BACK_EXCESS
        )
    if rule == FULL_STEP_FOR_PRICES:
        settled &= price_move <= (SETTLED_PRICES if held_back or dual < 1 else NEWTON_PRICES)

    # What is left of the residual is removed with the same factorisation.
    residual = max(imbalance, excess)
    settled &= residual <= RESTORABLE and not failed
    while settled and residual > RESTORED:
        right_side(slots, state, gradient, mu, 0.0, step)
        solve(factors, step)
        if step_lengths(slots, state, step, mu, dt, dw)[0] <= 1:
            settled = False
            break
        advance(slots, state, step, dt, dw, 1.0, 0.0, 1e-3)
        imbalance, excess, _, _ = evaluate(rows, state, mu, no, no)
        last = residual
        residual = max(imbalance, excess)
        if not residual < 0.3 * last:
            settled = residual < 10 * RESTORED  # rounding sets a floor on stiff grids
            break
    return (
        FAILED if failed else CONVERGED if settled else GO_ON,
        primal,
        dual,
        correction or last_correction / 2,
        working,
    )
