"""What output costs."""

import numpy as np

from gridverdict.models.arrays import Floats, Ints
from gridverdict.models.compiled import exact
from gridverdict.models.grid.islands import Islands
from gridverdict.models.grid.network import Costs, Grid


def unit_costs(costs: Costs, output: Floats, base: float = 1.0) -> Floats:
    """At `output / base` per unit."""
    return _evaluate(costs.polynomial, costs.segment_unit, costs.segment_slope, costs.segment_intercept, output, base)


def point_cost(grid: Grid, power: Floats, islands: Islands) -> float:
    """Per hour. `power` holds every unit's P, then its Q, then each DC line's P, in MW and MVAr."""
    base, units, lines = grid.base_mva, len(grid.generators.bus), len(grid.dclines.from_bus)
    each = unit_costs(grid.generators.p_cost, power[:units], base)
    each += unit_costs(grid.generators.q_cost, power[units : 2 * units], base)
    total = each[islands.gen_live].sum()
    if lines:
        total += unit_costs(grid.dclines.cost, power[2 * units : 2 * units + lines], base) @ islands.dcline_live
    return float(total)


def cost_scale(grid: Grid) -> float:
    """A typical marginal cost. Dividing by it brings prices near 1, which the tolerances assume."""
    limits, costs = grid.conditions.limits, grid.generators.p_cost
    middle = (np.clip(limits.p_min, -10, 10) + np.clip(limits.p_max, -10, 10)) / 2
    marginal = abs(unit_costs(costs, middle + 1e-3) - unit_costs(costs, middle)) / 1e-3
    priced = marginal[(marginal > 1e-9) & (limits.p_max != limits.p_min)]
    return float(np.median(priced)) if len(priced) else 1.0


@exact
def _evaluate(polynomial: Floats, unit: Ints, slope: Floats, intercept: Floats, output: Floats, base: float) -> Floats:
    costs = np.full(len(output), -np.inf)
    for k in range(len(unit)):
        costs[unit[k]] = max(costs[unit[k]], slope[k] * output[unit[k]] / base + intercept[k])
    for i in range(len(output)):
        total = 0.0
        for power in range(polynomial.shape[1] - 1, -1, -1):
            total = total * (output[i] / base) + polynomial[i, power]
        costs[i] = total if costs[i] == -np.inf else total + costs[i]
    return costs
