"""How far a point is from a dispatch: the prices of moves, and which unit holds each bus's voltage."""

import numpy as np

from gridverdict.models.acopf.slacks import rules_by_row
from gridverdict.models.contract.policy import Policy
from gridverdict.models.grid.islands import Islands
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.scenario import Dispatch, Limits
from gridverdict.models.numerics.arrays import Floats, Ints

# A fixed unit is priced, not bounded, as a verdict is about any dispatch: it moves only where nothing else will do.
FIXED_PRICE = 1000.0


class Moves:
    """The things that a redispatch can move: every unit's output, then each DC line's, and voltages at `buses`.

    `up` and `down` are the policy's prices for the outputs, scaled so that a typical one is 1.
    """

    def __init__(self, grid: Grid, policy: Policy) -> None:
        self._grid = grid
        exceptions = rules_by_row(grid, "gen", "redispatch", policy.unit_prices)
        rules = [exceptions.get(row, policy.prices) for row in range(len(grid.generators.bus))]
        self.fixed = np.array([rule.fixed for rule in rules], bool)
        rules += [policy.prices] * len(grid.dclines.from_bus)
        prices = np.array([(rule.up_price, rule.down_price) for rule in rules], float).reshape(-1, 2)
        prices /= np.median(prices) if len(prices) else 1.0
        prices[: len(self.fixed)][self.fixed] = FIXED_PRICE * prices.max(initial=1)
        self.up, self.down = prices.T.copy()
        self.buses, self.first_unit = np.unique(grid.generators.bus, return_index=True)

    def holders(self, limits: Limits, islands: Islands) -> Ints:
        """For each of `buses`, its first running unit that has a reactive range; −1 where it has none."""
        generators = self._grid.generators
        able = np.flatnonzero(islands.gen_live & (limits.q_max > limits.q_min) & np.isnan(generators.q_per_p))
        held, first = np.unique(generators.bus[able], return_index=True)
        holders = np.full(len(self.buses), -1)
        holders[np.searchsorted(self.buses, held)] = able[first]
        return holders

    def constants(self, dispatch: Dispatch, holders: Ints) -> Floats:
        """Of the formulation's rows `raise`, `lower`, `raise_v` and `lower_v`, as if all applied."""
        output = np.concatenate((dispatch.p, dispatch.dc_p))
        squared = dispatch.vm[holders] ** 2
        return np.concatenate((-self.up * output, self.down * output, -squared, squared))
