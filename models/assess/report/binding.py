"""The limits that a feasible point rests on."""

from typing import Any

import numpy as np

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import Instance, Iterate
from gridverdict.models.acopf.slacks import element_ids, limit_values, unit_size
from gridverdict.models.contract.limits import LIMITS, LINEAR_KINDS
from gridverdict.models.contract.verdict import BindingLimit
from gridverdict.models.numerics.arrays import Floats, Ints
from gridverdict.models.numerics.jit import fast_math

MOST = 20  # keeps a verdict small on a grid where thousands bind
NEAR = 1e-3  # per unit; the barrier keeps a point slightly off the limits that bind


class BindingLimits:
    """Reads binding limits and their shadow prices off a solution's multipliers."""

    def __init__(self, formulation: Formulation) -> None:
        grid = formulation.grid
        kinds = (*LINEAR_KINDS, "rate", "rate")
        self._formulation = formulation
        self._kinds = kinds
        self._rows = np.concatenate([formulation.row[kind] for kind in (*LINEAR_KINDS, "flow_p")])
        self._names: list[Any] = [
            (kind, number, LIMITS[kind].unit) for kind in kinds for number in element_ids(grid, kind).tolist()
        ]
        self._size = np.array([unit_size(grid, kind) for kind, _, _ in self._names])
        self._voltage = np.array([unit == "pu" for _, _, unit in self._names], bool)
        self._branches = len(grid.branches.r)
        self._limits: object = None

    def __call__(self, instance: Instance, iterate: Iterate) -> list[BindingLimit]:
        """Those with the highest shadow price per unit, so that kinds compete fairly, listed by their own prices."""
        if instance.scenario.limits is not self._limits:
            self._limits = instance.scenario.limits
            values = np.concatenate([limit_values(instance.scenario, kind) for kind in self._kinds])
            self._values = (values * self._size).round(9).tolist()
            self._price = (
                np.where(self._voltage & np.isfinite(values), 2 * values, 1) * self._formulation.cost_scale / self._size
            )
        if not iterate.cost_weight:
            return []
        least = max(iterate.barrier / NEAR, 1e-5 * iterate.cost_weight)
        chosen, prices = _highest_priced(iterate.multipliers, self._rows, self._branches, least, self._price)
        names = self._names
        values = self._values
        weight = iterate.cost_weight
        return [
            BindingLimit(names[k][0], names[k][1], values[k], names[k][2], price / weight)
            for price, k in sorted(zip(prices.tolist(), chosen.tolist(), strict=True), reverse=True)
        ]


@fast_math
def _highest_priced(multipliers: Floats, rows: Ints, branches: int, least: float, price: Floats) -> tuple[Ints, Floats]:
    chosen = np.empty(MOST + 1, np.int64)
    weights = np.empty(MOST + 1)
    count = 0
    for k in range(len(rows) - branches):
        weight = multipliers[rows[k]]
        if k >= len(rows) - 2 * branches:  # one rating holds at both ends
            weight += multipliers[rows[k + branches]]
        if weight > least:
            at = count
            while at and weights[at - 1] < weight:
                chosen[at] = chosen[at - 1]
                weights[at] = weights[at - 1]
                at -= 1
            chosen[at] = k
            weights[at] = weight
            count = min(count + 1, MOST)
    for at in range(count):
        weights[at] *= price[chosen[at]]
    return chosen[:count], weights[:count]
