"""The limits that a feasible point rests on."""

from typing import Any, NamedTuple

import numpy as np

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import Instance, Iterate
from gridverdict.models.acopf.slacks import element_ids, limit_values, unit_size
from gridverdict.models.contract.limits import LIMITS, LINEAR_KINDS, kinds_of
from gridverdict.models.contract.verdict import BindingLimit
from gridverdict.models.grid.scenario import Scenario
from gridverdict.models.numerics.arrays import Floats, Ints
from gridverdict.models.numerics.jit import fast_math

MOST = 20  # keeps a verdict small on a grid where thousands bind
NEAR = 1e-3  # per unit; the barrier keeps a point slightly off the limits that bind
NEGLIGIBLE = 1e-5  # of a typical marginal cost


class _Prices(NamedTuple):
    """For each limit, the multipliers that make up its price: `own` and `other` with the sign `joined`."""

    own: Ints
    other: Ints
    joined: Floats  # +1 for a rating's two ends; −1 for opposite limits, where only the difference is determined
    start: Ints  # for an angle, the buses whose voltages scale its row; else −1
    end: Ints


class BindingLimits:
    """Reads binding limits and their shadow prices off a solution's multipliers."""

    def __init__(self, formulation: Formulation) -> None:
        grid = formulation.grid
        self._formulation = formulation
        self._kinds = (*LINEAR_KINDS, "rate", *(kinds_of("ramp") if formulation.ramps else ()))
        self._names: list[Any] = [
            (kind, number, LIMITS[kind].unit) for kind in self._kinds for number in element_ids(grid, kind).tolist()
        ]
        self._size = np.array([unit_size(grid, kind) for kind, _, _ in self._names])
        self._prices = _Prices._make(map(np.concatenate, zip(*map(self._rows, self._kinds), strict=True)))
        self._limits: object = None

    def __call__(self, instance: Instance, iterate: Iterate) -> list[BindingLimit]:
        """Those with the highest shadow price per unit, so that kinds compete fairly, listed by their own prices."""
        if instance.scenario.limits is not self._limits:
            self._load(instance.scenario)
        if not (weight := iterate.cost_weight):
            return []
        least = max(iterate.barrier / NEAR, NEGLIGIBLE * weight)
        chosen, prices = _highest_priced(*self._prices, iterate.multipliers, iterate.z, self._formulation.buses, least)
        prices *= self._per_multiplier[chosen]
        names = self._names
        values = self._values
        return [
            BindingLimit(names[k][0], names[k][1], values[k], names[k][2], price / weight)
            for price, k in sorted(zip(prices.tolist(), chosen.tolist(), strict=True), reverse=True)
        ]

    def _rows(self, kind: str) -> _Prices:
        row = self._formulation.row
        lines = self._formulation.grid.branches
        limit = LIMITS[kind]
        if kind == "rate":
            ends = row["flow_p"].reshape(2, -1).copy()
            ends[:, lines.rate_is_current] = row["current"].reshape(2, -1)
            own, other = ends
        else:
            own = row[kind]
            other = row[next(each for each in kinds_of(limit.quantity) if each != kind)]
        buses = (lines.from_bus, lines.to_bus) if limit.quantity == "angle" else np.full((2, len(own)), -1)
        return _Prices(own, other, np.full(len(own), 1.0 if kind == "rate" else -1.0), *buses)

    def _load(self, scenario: Scenario) -> None:
        """Rows in |V|² and |I|² move by twice the limit for each unit by which the limit does."""
        formulation = self._formulation
        self._limits = scenario.limits
        values = [limit_values(scenario, kind) for kind in self._kinds]
        slopes = []
        for kind, value in zip(self._kinds, values, strict=True):
            twice = 2 * np.where(np.isfinite(value), value, 0)
            slope = twice if LIMITS[kind].quantity == "v" else np.ones(len(value))
            if kind == "rate":
                slope = np.where(formulation.grid.branches.rate_is_current, twice * formulation.slacks.current_scale, 1)
            slopes.append(slope)
        self._values = (np.concatenate(values) * self._size).round(9).tolist()
        self._per_multiplier = np.concatenate(slopes) * formulation.cost_scale / self._size


@fast_math
def _highest_priced(
    own: Ints, other: Ints, joined: Floats, start: Ints, end: Ints, multipliers: Floats, z: Floats, n: int, least: float
) -> tuple[Ints, Floats]:
    chosen = np.empty(MOST + 1, np.int64)
    weights = np.empty(MOST + 1)
    count = 0
    for k in range(len(own)):
        weight = multipliers[own[k]] + joined[k] * multipliers[other[k]]
        if weight > least:
            if start[k] >= 0:
                weight *= np.hypot(z[start[k]], z[n + start[k]]) * np.hypot(z[end[k]], z[n + end[k]])
            at = count
            while at and weights[at - 1] < weight:
                chosen[at] = chosen[at - 1]
                weights[at] = weights[at - 1]
                at -= 1
            chosen[at] = k
            weights[at] = weight
            count = min(count + 1, MOST)
    return chosen[:count], weights[:count]
