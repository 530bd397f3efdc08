"""What output costs."""

import numpy as np

from gridverdict.models.grid.islands import Islands
from gridverdict.models.grid.network import Costs, Grid
from gridverdict.models.numerics.arrays import Bools, Floats, Ints
from gridverdict.models.numerics.jit import strict


class OutputCost:
    """The cost per hour of a grid's operating points."""

    def __init__(self, grid: Grid) -> None:
        self._base = grid.base_mva
        units = len(grid.generators.bus)
        priced = ((grid.generators.p_cost, 0), (grid.generators.q_cost, units), (grid.dclines.cost, 2 * units))
        self._tables = [
            (_parts(costs), first, costs is grid.dclines.cost)
            for costs, first in priced
            if costs.polynomial.any() or len(costs.segment_unit)
        ]

    def __call__(self, power: Floats, islands: Islands) -> float:
        """`power` holds every unit's P, then its Q, then each DC line's P, in MW and MVAr."""
        total = 0.0
        for parts, first, is_dc in self._tables:
            total += _total(*parts, power, first, self._base, islands.dcline_live if is_dc else islands.gen_live)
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
    """Copies, since Numba takes longer to pass a read-only array than these loops take to run."""
    return (
        costs.polynomial.copy(),
        costs.segment_unit.copy(),
        costs.segment_slope.copy(),
        costs.segment_intercept.copy(),
    )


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
