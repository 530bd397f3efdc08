"""The limits that a feasible point rests on."""

from typing import Any

import numpy as np

from gridverdict.models.acopf.program import Iterate, Program
from gridverdict.models.acopf.slacks import UNITS, element_ids, limit_values, unit_size
from gridverdict.models.acopf.statement import LIMIT_ROWS, Statement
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
        weights = iterate.multipliers[self._rows]
        if count := self._branches:  # one rating holds at both ends
            weights[-2 * count : -count] += weights[-count:]
            weights[-count:] = 0
        chosen = (weights > max(iterate.barrier / NEAR, 1e-5 * iterate.cost_weight)).nonzero()[0]
        if len(chosen) > MOST:
            chosen = chosen[weights[chosen].argpartition(-MOST)[-MOST:]]
        prices = (weights * self._price)[chosen] / iterate.cost_weight
        ranked = sorted(zip(prices.tolist(), chosen.tolist(), strict=True), reverse=True)
        names, values = self._names, self._values
        return [BindingLimit(names[k][0], names[k][1], values[k], names[k][2], price) for price, k in ranked]
