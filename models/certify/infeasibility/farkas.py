"""The half of a proof that follows the loads and limits.

Where the network's weighted sum is never negative (see `network_form`), put in what each quantity must equal or stay
within. What is left is `violation ≤ relief·slacks`, where the violation is affine in the loads and limits.
"""

import numpy as np

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import Instance
from gridverdict.models.acopf.slacks import load_shares
from gridverdict.models.certify.infeasibility.least_slack import Reliefs
from gridverdict.models.certify.infeasibility.multipliers import Multipliers
from gridverdict.models.certify.infeasibility.network_form import SPARE_ROUNDINGS, row_weights, weighted_columns
from gridverdict.models.grid.islands import Islands
from gridverdict.models.grid.scenario import Scenario
from gridverdict.models.numerics.arrays import Floats
from gridverdict.models.numerics.definite import ROUNDOFF

_SHORT_SUM_ROUNDING = 8 * ROUNDOFF  # relative; covers the few terms of one control's coefficient


class Allowance:
    """What one set of limits allows, in the order of `FarkasCertificate.on_limits`. It serves for any loads."""

    def __init__(self, instance: Instance) -> None:
        formulation = instance.formulation
        constant = instance.constant
        row = instance.formulation.row
        self.formulation = formulation
        self.limits = instance.scenario.limits
        self.islands = instance.islands
        self.low = instance.lower.copy()
        self.high = instance.upper.copy()
        for name, own in (("p", slice(None)), ("q", ~formulation.tied)):
            control = formulation.control[name][own]
            self.low[control] = np.maximum(self.low[control], constant[row[f"{name}_min"][own]])
            self.high[control] = np.minimum(self.high[control], -constant[row[f"{name}_max"][own]])
        self.voltage_low = np.maximum(constant[row["v_min"]], 0)
        self.voltage_high = -constant[row["v_max"]]
        # A unit that is off gives nothing, so a weight on its ramp rests on 0.
        ramps = constant[np.r_[row["ramp_down"], row["ramp_up"]]]
        ramps = np.where(np.tile(self.islands.gen_live, 2 * formulation.ramps), ramps, 0)
        voltages = (self.voltage_low, -self.voltage_high)
        ratings = (-constant[row["rate"]], constant[row["current"]])
        values = np.concatenate((constant[formulation.balance], *voltages, *ratings, ramps, self.low, -self.high))
        self.unlimited = np.flatnonzero(~np.isfinite(values))
        self.values = np.where(np.isfinite(values), values, 0)
        self.sizes = abs(self.values)
        caps = instance.caps if instance.soft else formulation.slacks.caps(instance.scenario, self.islands)
        self._caps = formulation.slacks.widest(caps, instance.scenario)

    def caps(self, scenario: Scenario) -> Floats:
        slacks = self.formulation.slacks
        caps = self._caps.copy()
        if len(buses := slacks.element["p_load"]):
            caps[slacks.shed] = slacks.reach(scenario, "p_load") * self.islands.energised[buses]
        return caps


class FarkasCertificate:
    """`violation ≤ relief·slacks`, for applicable multipliers that the network has confirmed.

    With `prices`, a slope for each control, it reads `violation ≤ relief·slacks + prices·controls`.
    """

    def __init__(
        self, formulation: Formulation, islands: Islands, multipliers: Multipliers, prices: Floats | None = None
    ) -> None:
        self.formulation = formulation
        self.multipliers = multipliers
        row = formulation.row
        control = formulation.control
        controls = slice(formulation.lifting.products, None)
        weights = row_weights(formulation, multipliers)
        slope, size = (part[controls] for part in weighted_columns(formulation, islands, weights))
        slope[control["slack"]] = size[control["slack"]] = 0
        if prices is not None:
            slope = slope + prices
            size = size + abs(prices)
        # A control rests on the limit that its slope points to, or on both where rounding leaves that open.
        error = _SHORT_SUM_ROUNDING * size
        on_low = np.maximum(slope + error, 0)
        on_high = np.maximum(error - slope, 0)
        for name in ("p", "q"):
            weights[row[f"{name}_min"]] = on_low[control[name]]
            weights[row[f"{name}_max"]] = on_high[control[name]]
        voltages = np.r_[row["v_min"], row["v_max"]]
        ratings = -weights[row["rate"]]
        others = weights[np.r_[row["current"], row["ramp_down"], row["ramp_up"]]]

        self.on_loads = multipliers.balance
        self.on_limits = np.concatenate((self.on_loads, weights[voltages], ratings, others, on_low, on_high))
        self._load_sizes = abs(self.on_loads)
        self._limit_sizes = abs(self.on_limits)
        self._limit_sizes[-2 * len(size) :] = np.r_[size * (on_low > 0), size * (on_high > 0)]
        self._rounding = (len(self.on_loads) + len(self.on_limits) + SPARE_ROUNDINGS) * ROUNDOFF
        self._relief = -weighted_columns(formulation, islands, weights)[0][controls][control["slack"]]
        self._shed = formulation.slacks.element["p_load"]
        self._shed_p, self._shed_q = (part[self._shed] for part in np.split(self.on_loads, 2))
        self._tie_nodes = formulation.grid.branches.to_bus[multipliers.tie > 0]
        self._fixed: tuple[Allowance | None, float, float] = (None, 0.0, 0.0)

    def violation(self, scenario: Scenario, allowance: Allowance, margins: int = 1) -> float:
        """Above 0 only if no operating point meets the limits; −inf if it rests on a limit that is not there."""
        if self._fixed[0] is not allowance:
            rests_on_nothing = self.on_limits[allowance.unlimited].any()
            value = -np.inf if rests_on_nothing else self.on_limits @ allowance.values
            self._fixed = (allowance, float(value), float(self._limit_sizes @ allowance.sizes))
        nodes = self._tie_nodes
        if len(nodes) and (scenario.p_load[nodes].any() or scenario.q_load[nodes].any()):
            return -np.inf  # the halves of a tie carry one current only while nothing is drawn between them
        _, value, size = self._fixed
        load = np.concatenate((scenario.p_load, scenario.q_load))
        return float(value + self.on_loads @ load - margins * self._rounding * (size + self._load_sizes @ abs(load)))

    def reliefs(self, scenario: Scenario, allowance: Allowance) -> Reliefs:
        slacks = self.formulation.slacks
        relief = self._relief.copy()
        if len(self._shed):
            p_share, q_share = (share[self._shed] for share in load_shares(scenario))
            reactive = self._shed_q * q_share
            relief[slacks.shed] = self._shed_p * p_share + reactive + _SHORT_SUM_ROUNDING * abs(reactive)
        return Reliefs(slacks, self.formulation.norm, relief, allowance.caps(scenario))

    def least_slack(self, scenario: Scenario, allowance: Allowance, margins: int = 1) -> float:
        """A true lower bound. Claim it with two margins, and a check that rounds differently still confirms it."""
        violation = self.violation(scenario, allowance, margins)
        if not 0 < violation < np.inf:
            return 0.0
        bound = self.reliefs(scenario, allowance).least_size(violation)
        return bound if 0 < bound < np.inf else 0.0
