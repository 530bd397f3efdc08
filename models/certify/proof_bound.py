"""The half of a proof that follows the loads and limits.

Where the network's weighted sum is never negative (see `proof_network`), put in what each quantity must equal or stay
within. What is left is `shortfall ≤ relief·slacks`, where the shortfall is affine in the loads and limits.
"""

import numpy as np

from gridverdict.models.acopf.program import Program
from gridverdict.models.acopf.slacks import load_shares
from gridverdict.models.acopf.statement import Statement
from gridverdict.models.arrays import Floats
from gridverdict.models.certify.definite import ROUNDOFF
from gridverdict.models.certify.proof_format import Multipliers
from gridverdict.models.certify.proof_network import SPARE_ROUNDINGS, row_weights, weighted_columns
from gridverdict.models.certify.proof_slack import Reliefs
from gridverdict.models.grid.islands import Islands
from gridverdict.models.grid.network import Conditions


class Allowance:
    """What one set of limits allows, in the order of `Inequality.on_limits`. It serves for any loads."""

    def __init__(self, program: Program) -> None:
        statement, constant, row = program.statement, program.constant, program.statement.row
        self.statement, self.limits, self.islands = statement, program.conditions.limits, program.islands
        self.low, self.high = program.lower.copy(), program.upper.copy()
        for name, own in (("p", slice(None)), ("q", ~statement.tied)):
            control = statement.control[name][own]
            self.low[control] = np.maximum(self.low[control], constant[row[f"{name}_min"][own]])
            self.high[control] = np.minimum(self.high[control], -constant[row[f"{name}_max"][own]])
        self.voltage_low, self.voltage_high = np.maximum(constant[row["v_min"]], 0), -constant[row["v_max"]]
        values = np.concatenate(
            (constant[statement.balance], self.voltage_low, -self.voltage_high, -constant[row["rate"]])
        )
        values = np.concatenate((values, self.low, -self.high))
        self.unlimited = np.flatnonzero(~np.isfinite(values))
        self.values = np.where(np.isfinite(values), values, 0)
        self.sizes = abs(self.values)
        caps = program.caps if program.relaxed else statement.slacks.caps(program.conditions, self.islands)
        self._caps = statement.slacks.widest(caps, program.conditions)

    def caps(self, conditions: Conditions) -> Floats:
        slacks, caps = self.statement.slacks, self._caps.copy()
        if len(buses := slacks.element["p_load"]):
            caps[slacks.shed] = slacks.reach(conditions, "p_load") * self.islands.energised[buses]
        return caps


class Inequality:
    """`shortfall ≤ relief·slacks`, for applicable multipliers that the network has confirmed.

    With `prices`, a slope for each control, it reads `shortfall ≤ relief·slacks + prices·controls`.
    """

    def __init__(
        self, statement: Statement, islands: Islands, multipliers: Multipliers, prices: Floats | None = None
    ) -> None:
        self.statement, self.multipliers = statement, multipliers
        row, control, controls = statement.row, statement.control, slice(statement.lifting.products, None)
        weights = row_weights(statement, multipliers)
        slope, size = (part[controls] for part in weighted_columns(statement, islands, weights))
        slope[control["slack"]] = size[control["slack"]] = 0
        if prices is not None:
            slope, size = slope + prices, size + abs(prices)
        # A control rests on the limit that its slope points to, or on both where rounding leaves that open.
        error = 8 * ROUNDOFF * size
        on_low, on_high = np.maximum(slope + error, 0), np.maximum(error - slope, 0)
        for name in ("p", "q"):
            weights[row[f"{name}_min"]], weights[row[f"{name}_max"]] = on_low[control[name]], on_high[control[name]]
        voltages, ratings = np.r_[row["v_min"], row["v_max"]], -weights[row["rate"]]

        self.on_loads = multipliers.balance
        self.on_limits = np.concatenate((self.on_loads, weights[voltages], ratings, on_low, on_high))
        self._load_sizes = abs(self.on_loads)
        self._limit_sizes = abs(self.on_limits)
        self._limit_sizes[-2 * len(size) :] = np.r_[size * (on_low > 0), size * (on_high > 0)]
        self._rounding = (len(self.on_loads) + len(self.on_limits) + SPARE_ROUNDINGS) * ROUNDOFF
        self._relief = -weighted_columns(statement, islands, weights)[0][controls][control["slack"]]
        self._shed = statement.slacks.element["p_load"]
        self._shed_p, self._shed_q = (part[self._shed] for part in np.split(self.on_loads, 2))
        self._fixed: tuple[Allowance | None, float, float] = (None, 0.0, 0.0)

    def shortfall(self, conditions: Conditions, allowance: Allowance, margins: int = 1) -> float:
        """Above 0 only if no operating point meets the limits; −inf if it rests on a limit that is not there."""
        if self._fixed[0] is not allowance:
            rests_on_nothing = self.on_limits[allowance.unlimited].any()
            value = -np.inf if rests_on_nothing else self.on_limits @ allowance.values
            self._fixed = (allowance, float(value), float(self._limit_sizes @ allowance.sizes))
        _, value, size = self._fixed
        load = np.concatenate((conditions.p_load, conditions.q_load))
        return float(value + self.on_loads @ load - margins * self._rounding * (size + self._load_sizes @ abs(load)))

    def reliefs(self, conditions: Conditions, allowance: Allowance) -> Reliefs:
        slacks, relief = self.statement.slacks, self._relief.copy()
        if len(self._shed):
            p_share, q_share = (share[self._shed] for share in load_shares(conditions))
            reactive = self._shed_q * q_share
            relief[slacks.shed] = self._shed_p * p_share + reactive + 8 * ROUNDOFF * abs(reactive)
        return Reliefs(slacks, self.statement.norm, relief, allowance.caps(conditions))

    def least_slack(self, conditions: Conditions, allowance: Allowance, margins: int = 1) -> float:
        """A true lower bound. Claim it with two margins, and a check that rounds differently still confirms it."""
        shortfall = self.shortfall(conditions, allowance, margins)
        if not 0 < shortfall < np.inf:
            return 0.0
        bound = self.reliefs(conditions, allowance).least_size(shortfall)
        return bound if 0 < bound < np.inf else 0.0
