"""What output costs."""

import numpy as np

from gridverdict.models.grid.islands import Islands
from gridverdict.models.grid.network import Costs, Grid
from gridverdict.models.numerics.arrays import Bools, Floats, Ints
from gridverdict.models.numerics.jit import strict


def point_cost(grid: Grid, power: Floats, islands: Islands) -> float:
    """Per hour. `power` holds every unit's P, then its Q, then each DC line's P, in MW and MVAr."""
    base = grid.base_mva
    units = len(grid.generators.bus)
    total = _total(*_parts(grid.generators.p_cost), power, 0, base, islands.gen_live)
    total += _total(*_parts(grid.generators.q_cost), power, units, base, islands.gen_live)
    if len(islands.dcline_live):
        total += _total(*_parts(grid.dclines.cost), power, 2 * units, base, islands.dcline_live)
    return total


def cost_scale(grid: Grid) -> float:
    """A typical marginal cost. Dividing by it brings prices near 1, which the tolerances assume."""
    limits = grid.scenario.limits
    costs = grid.generators.p_cost
    middle = (np.clip(limits.p_min, -10, 10) + np.clip(limits.p_max, -10, 10)) / 2
    marginal = abs(_each(*_parts(costs), middle + 1e-3, 1.0) - _each(*_parts(costs), middle, 1.0)) / 1e-3
    priced = marginal[(marginal > 1e-9) & (limits.p_max != limits.p_min)]
    return float(np.median(priced)) if len(priced) else 1.0


def _parts(costs: Costs) -> tuple[Floats, Ints, Floats, Floats]:
    return costs.polynomial, costs.segment_unit, costs.segment_slope, costs.segment_intercept


@strict
def _each(polynomial: Floats, unit: Ints, slope: Floats, intercept: Floats, output: Floats, base: float) -> Floats:
    costs = np.full(len(output), -np.inf)
    for k in range(len(unit)):
        costs[unit[k]] = max(costs[unit[k]], slope[k] * output[unit[k]] / base + intercept[k])
    for i in range(len(output)):
        total = 0.0
        for power in range(polynomial.shape[1] - 1, -1, -1):
            total = total * (output[i] / base) + polynomial[i, power]
        costs[i] = total if costs[i] == -np.inf else total + costs[i]
    return costs


@strict
def _total(
    polynomial: Floats,
    unit: Ints,
    slope: Floats,
    intercept: Floats,
    power: Floats,
    first: int,
    base: float,
    live: Bools,
) -> float:
    costs = _each(polynomial, unit, slope, intercept, power[first : first + len(live)], base)
    total = 0.0
    for i in range(len(live)):
        total += costs[i] if live[i] else 0.0
    return total
