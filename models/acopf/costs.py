"""What output costs."""

import numpy as np

from gridverdict.models.arrays import Bools, Floats
from gridverdict.models.grid.network import Costs, Grid


def unit_costs(costs: Costs, output: Floats) -> Floats:
    total = np.zeros(len(output))
    for coefficient in costs.polynomial.T[::-1]:
        total = total * output + coefficient
    if len(costs.segment_unit):
        highest = np.full(len(output), -np.inf)
        np.maximum.at(
            highest, costs.segment_unit, costs.segment_slope * output[costs.segment_unit] + costs.segment_intercept
        )
        total += np.where(np.isfinite(highest), highest, 0)
    return total


def total_cost(costs: Costs, output: Floats, live: Bools) -> float:
    return float(unit_costs(costs, output) @ live)


def cost_scale(grid: Grid) -> float:
    """A typical marginal cost. Dividing by it brings prices near 1, which the tolerances assume."""
    limits, costs = grid.conditions.limits, grid.generators.p_cost
    middle = (np.clip(limits.p_min, -10, 10) + np.clip(limits.p_max, -10, 10)) / 2
    marginal = abs(unit_costs(costs, middle + 1e-3) - unit_costs(costs, middle)) / 1e-3
    priced = marginal[(marginal > 1e-9) & (limits.p_max != limits.p_min)]
    return float(np.median(priced)) if len(priced) else 1.0
