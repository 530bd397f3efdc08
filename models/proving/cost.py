"""A lower bound on cost from stage 2's relaxation, confirmed in the same way as a proof of infeasibility."""

import numpy as np
from numpy.polynomial import polynomial

from gridverdict.models.acopf.instance import Instance
from gridverdict.models.certify.infeasibility.farkas import Allowance, FarkasCertificate
from gridverdict.models.certify.infeasibility.network_form import NetworkForm
from gridverdict.models.numerics.arrays import Bools, Floats
from gridverdict.models.proving.multipliers import admissible, from_row_weights, make_definite
from gridverdict.models.solvers.relaxation.results import CostGoal, Relaxed

_MARGIN = 1e-10  # of the costs' own terms, for rounding
_NARROWEST_FIT = 1e-4  # per unit; a fit over a narrower range of output is ill-conditioned
_FIT_POINTS = 33  # any fit is valid, so a coarse sample will do


def cost_goal(instance: Instance, budget: float) -> CostGoal:
    """A cost that is no convex quadratic is replaced by the nearest that is. `cost_bound` allows for the difference."""
    table = instance.formulation.cost
    slope = table[:, 1].copy()
    curvature = table[:, 2].copy()
    low, high = _ranges(Allowance(instance), instance, budget)
    for control in np.flatnonzero(_not_convex_quadratic(table)):
        curvature[control] = 0
        if _NARROWEST_FIT < high[control] - low[control] < np.inf:
            outputs = np.linspace(low[control], high[control], _FIT_POINTS)
            costs = polynomial.polyval(outputs, table[control])
            _, slope[control], curvature[control] = polynomial.polyfit(outputs, costs, 2)
            if curvature[control] < 0:
                slope[control] = (costs[-1] - costs[0]) / (outputs[-1] - outputs[0])
                curvature[control] = 0
    return CostGoal(slope, curvature, budget)


def cost_bound(instance: Instance, goal: CostGoal, relaxed: Relaxed, budget: float) -> float | None:
    """Per hour: no operating point with slack of size `budget` or less is cheaper. None if it is not confirmed."""
    formulation = instance.formulation
    scenario = instance.scenario
    allowance = Allowance(instance)
    prices, intercepts = _lines_below(instance, allowance, goal, relaxed, budget)
    rough = admissible(allowance, from_row_weights(instance.formulation, relaxed.weights), prices)
    multipliers = make_definite(NetworkForm(formulation), allowance, rough, 1 + abs(np.nan_to_num(relaxed.value)))
    if multipliers is None:
        return None
    farkas = FarkasCertificate(formulation, instance.islands, multipliers, prices)
    rate, rest = farkas.reliefs(scenario, allowance).envelope(max(relaxed.rate, 0) if budget else np.inf)
    terms = np.r_[intercepts, instance.fixed_cost, farkas.violation(scenario, allowance), -rate * budget, -rest]
    bound = (terms.sum() - _MARGIN * abs(terms).sum()) * formulation.cost_scale
    return float(bound) if np.isfinite(bound) else None


def _lines_below(
    instance: Instance, allowance: Allowance, goal: CostGoal, relaxed: Relaxed, budget: float
) -> tuple[Floats, Floats]:
    """Slopes and intercepts of lines that lie below the costs, and touch them near the relaxation's outputs."""
    formulation = instance.formulation
    outputs = relaxed.controls
    table = formulation.cost
    prices = goal.slope + 2 * goal.curvature * outputs
    intercepts = -goal.curvature * outputs**2
    low, high = _ranges(allowance, instance, budget)
    for control in np.flatnonzero(_not_convex_quadratic(table)):
        intercepts[control] = _least(
            polynomial.polysub(table[control], [0, prices[control]]), low[control], high[control]
        )

    # Any average of a unit's segments lies below the highest of them.
    for name, costs in formulation.priced.items():
        rows = formulation.row[f"{name}_segments"]
        live = np.isfinite(instance.constant[rows])
        rows = rows[live]
        unit = costs.segment_unit[live]
        shares = np.maximum(relaxed.weights[rows], 1e-30)
        shares /= np.bincount(unit, shares)[unit]
        prices = prices + (shares @ instance.rows[rows])[formulation.lifting.products :]
        prices[formulation.control[f"{name}_cost"]] = 0
        intercepts = np.r_[intercepts, shares * instance.constant[rows]]
    return prices, intercepts


def _not_convex_quadratic(table: Floats) -> Bools:
    return (table[:, 2] < 0) | table[:, 3:].any(axis=1)


def _ranges(allowance: Allowance, instance: Instance, budget: float) -> tuple[Floats, Floats]:
    """How far each control can go with this much slack."""
    formulation = instance.formulation
    low = allowance.low.copy()
    high = allowance.high.copy()
    slacks = formulation.slacks
    reach = np.minimum(allowance.caps(instance.scenario), budget / slacks.weight)
    for name in ("p", "q"):
        for kind, ends, sign in ((f"{name}_min", low, -1), (f"{name}_max", high, 1)):
            ends[formulation.control[name][slacks.element[kind]]] += sign * reach[slacks.span[kind]]
    return low, high


def _least(coefficients: Floats, low: float, high: float) -> float:
    """Of a polynomial on an interval."""
    if not np.isfinite(high - low):
        return -np.inf
    turns = polynomial.polyroots(polynomial.polyder(coefficients)).real if len(coefficients) > 2 else np.zeros(0)
    size = polynomial.polyval(max(abs(low), abs(high)), abs(coefficients))
    return float(polynomial.polyval(np.clip(np.r_[low, high, turns], low, high), coefficients).min() - _MARGIN * size)
