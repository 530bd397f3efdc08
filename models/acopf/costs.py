"""What output costs."""

import numpy as np

from gridverdict.models.arrays import Floats
from gridverdict.models.grid.islands import Islands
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


def point_cost(grid: Grid, power: Floats, islands: Islands) -> float:
    """Per hour. `power` holds every unit's P, then its Q, then each DC line's P, in MW and MVAr."""
    output, units, lines = power / grid.base_mva, len(grid.generators.bus), len(grid.dclines.from_bus)
    total = unit_costs(grid.generators.p_cost, output[:units]) @ islands.gen_live
    if len(grid.generators.q_cost.segment_unit) or np.count_nonzero(grid.generators.q_cost.polynomial):
        total += unit_costs(grid.generators.q_cost, output[units : 2 * units]) @ islands.gen_live
    if lines:
        total += unit_costs(grid.dclines.cost, output[2 * units : 2 * units + lines]) @ islands.dcline_live
    return float(total)


def cost_scale(grid: Grid) -> float:
    """A typical marginal cost. Dividing by it brings prices near 1, which the tolerances assume."""
    limits, costs = grid.conditions.limits, grid.generators.p_cost
    middle = (np.clip(limits.p_min, -10, 10) + np.clip(limits.p_max, -10, 10)) / 2
    marginal = abs(unit_costs(costs, middle + 1e-3) - unit_costs(costs, middle)) / 1e-3
    priced = marginal[(marginal > 1e-9) & (limits.p_max != limits.p_min)]
    return float(np.median(priced)) if len(priced) else 1.0
