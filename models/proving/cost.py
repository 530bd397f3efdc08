"""A lower bound on cost from stage 2's relaxation, confirmed in the same way as a proof of infeasibility."""

import numpy as np
from numpy.polynomial import polynomial

from gridverdict.models.acopf.program import Program
from gridverdict.models.arrays import Bools, Floats
from gridverdict.models.certify.proof_bound import Allowance, Inequality
from gridverdict.models.certify.proof_network import NetworkForm
from gridverdict.models.proving.multipliers import admissible, make_definite
from gridverdict.models.proving.relaxed import CostGoal, Relaxed

_MARGIN = 1e-10  # of the costs' own terms, for rounding


def cost_goal(program: Program, budget: float) -> CostGoal:
    """A cost that is no convex quadratic is replaced by the nearest that is. `cost_bound` allows for the difference."""
    table = program.statement.cost
    slope, curvature = table[:, 1].copy(), table[:, 2].copy()
    low, high = _ranges(Allowance(program), program, budget)
    for control in np.flatnonzero(_awkward(table)):
        curvature[control] = 0
        if 1e-4 < high[control] - low[control] < np.inf:
            outputs = np.linspace(low[control], high[control], 33)
            costs = polynomial.polyval(outputs, table[control])
            _, slope[control], curvature[control] = polynomial.polyfit(outputs, costs, 2)
            if curvature[control] < 0:
                slope[control], curvature[control] = (costs[-1] - costs[0]) / (outputs[-1] - outputs[0]), 0
    return CostGoal(slope, curvature, budget)


def cost_bound(program: Program, goal: CostGoal, relaxed: Relaxed, budget: float) -> float | None:
    """Per hour: no operating point with slack of size `budget` or less is cheaper. None if it is not confirmed."""
    statement, conditions, allowance = program.statement, program.conditions, Allowance(program)
    prices, intercepts = _lines_below(program, allowance, goal, relaxed, budget)
    rough = admissible(allowance, relaxed.multipliers, prices)
    multipliers = make_definite(NetworkForm(statement), allowance, rough, 1 + abs(np.nan_to_num(relaxed.value)))
    if multipliers is None:
        return None
    inequality = Inequality(statement, program.islands, multipliers, prices)
    rate, rest = inequality.reliefs(conditions, allowance).envelope(max(relaxed.rate, 0) if budget else np.inf)
    terms = np.r_[intercepts, program.fixed_cost, inequality.shortfall(conditions, allowance), -rate * budget, -rest]
    bound = (terms.sum() - _MARGIN * abs(terms).sum()) * statement.cost_scale
    return float(bound) if np.isfinite(bound) else None


def _lines_below(
    program: Program, allowance: Allowance, goal: CostGoal, relaxed: Relaxed, budget: float
) -> tuple[Floats, Floats]:
    """Slopes and intercepts of lines that lie below the costs, and touch them near the relaxation's outputs."""
    statement, outputs = program.statement, relaxed.controls
    table = statement.cost
    prices, intercepts = goal.slope + 2 * goal.curvature * outputs, -goal.curvature * outputs**2
    low, high = _ranges(allowance, program, budget)
    for control in np.flatnonzero(_awkward(table)):
        intercepts[control] = _least(
            polynomial.polysub(table[control], [0, prices[control]]), low[control], high[control]
        )

    # Any average of a unit's segments lies below the highest of them.
    for name, costs in statement.priced.items():
        rows = statement.row[f"{name}_segments"]
        live = np.isfinite(program.constant[rows])
        rows, unit = rows[live], costs.segment_unit[live]
        shares = np.maximum(relaxed.weights[rows], 1e-30)
        shares /= np.bincount(unit, shares)[unit]
        prices = prices + (shares @ program.rows[rows])[statement.lifting.products :]
        prices[statement.control[f"{name}_cost"]] = 0
        intercepts = np.r_[intercepts, shares * program.constant[rows]]
    return prices, intercepts


def _awkward(table: Floats) -> Bools:
    return (table[:, 2] < 0) | table[:, 3:].any(axis=1)


def _ranges(allowance: Allowance, program: Program, budget: float) -> tuple[Floats, Floats]:
    """How far each control can go with this much slack."""
    statement, low, high = program.statement, allowance.low.copy(), allowance.high.copy()
    slacks = statement.slacks
    reach = np.minimum(allowance.caps(program.conditions), budget / slacks.weight)
    for name in ("p", "q"):
        for kind, ends, sign in ((f"{name}_min", low, -1), (f"{name}_max", high, 1)):
            ends[statement.control[name][slacks.element[kind]]] += sign * reach[slacks.span[kind]]
    return low, high


def _least(coefficients: Floats, low: float, high: float) -> float:
    """Of a polynomial on an interval."""
    if not np.isfinite(high - low):
        return -np.inf
    turns = polynomial.polyroots(polynomial.polyder(coefficients)).real if len(coefficients) > 2 else np.zeros(0)
    size = polynomial.polyval(max(abs(low), abs(high)), abs(coefficients))
    return float(polynomial.polyval(np.clip(np.r_[low, high, turns], low, high), coefficients).min() - _MARGIN * size)
