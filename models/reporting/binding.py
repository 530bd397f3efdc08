"""The limits that a feasible point rests on."""

from typing import Any

import numpy as np

from gridverdict.models.acopf.program import Iterate, Program
from gridverdict.models.acopf.slacks import UNITS, element_ids, limit_values, unit_size
from gridverdict.models.acopf.statement import LIMIT_ROWS, Statement
from gridverdict.models.arrays import Floats, Ints
from gridverdict.models.compiled import quick
from gridverdict.models.verdict import BindingLimit

MOST = 20
NEAR = 1e-3  # per unit; the barrier keeps a point slightly off the limits that bind


class BindingLimits:
    def __init__(self, statement: Statement) -> None:
        grid, kinds = statement.grid, (*LIMIT_ROWS, "rate", "rate")
        self._statement, self._kinds = statement, kinds
        self._rows = np.concatenate([statement.row[kind] for kind in (*LIMIT_ROWS, "flow_p")])
        self._names: list[Any] = [
            (kind, number, UNITS[kind]) for kind in kinds for number in element_ids(grid, kind).tolist()
        ]
        self._size = np.array([unit_size(grid, kind) for kind, _, _ in self._names])
        self._voltage = np.array([unit == "pu" for _, _, unit in self._names], bool)
        self._branches = len(grid.branches.r)
        self._limits: object = None

    def __call__(self, program: Program, iterate: Iterate) -> list[BindingLimit]:
        """The dearest by price per unit, so that kinds compete fairly, listed by their price in their own unit."""
        if program.conditions.limits is not self._limits:
            self._limits = program.conditions.limits
            values = np.concatenate([limit_values(program.conditions, kind) for kind in self._kinds])
            self._values = (values * self._size).round(9).tolist()
            self._price = (
                np.where(self._voltage & np.isfinite(values), 2 * values, 1) * self._statement.cost_scale / self._size
            )
        if not iterate.cost_weight:
            return []
        least = max(iterate.barrier / NEAR, 1e-5 * iterate.cost_weight)
        chosen, prices = _dearest(iterate.multipliers, self._rows, self._branches, least, self._price)
        names, values, weight = self._names, self._values, iterate.cost_weight
        return [
            BindingLimit(names[k][0], names[k][1], values[k], names[k][2], price / weight)
            for price, k in sorted(zip(prices.tolist(), chosen.tolist(), strict=True), reverse=True)
        ]


@quick
def _dearest(multipliers: Floats, rows: Ints, branches: int, least: float, price: Floats) -> tuple[Ints, Floats]:
    chosen, weights, count = np.empty(MOST + 1, np.int64), np.empty(MOST + 1), 0
    for k in range(len(rows) - branches):
        weight = multipliers[rows[k]]
        if k >= len(rows) - 2 * branches:  # one rating holds at both ends
            weight += multipliers[rows[k + branches]]
        if weight > least:
            at = count
            while at and weights[at - 1] < weight:
                chosen[at], weights[at] = chosen[at - 1], weights[at - 1]
                at -= 1
            chosen[at], weights[at], count = k, weight, min(count + 1, MOST)
    for at in range(count):
        weights[at] *= price[chosen[at]]
    return chosen[:count], weights[:count]
