"""From any multipliers, however rough, to ones that the check confirms."""

from dataclasses import replace

import numpy as np

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import Instance, Iterate
from gridverdict.models.certify.infeasibility.farkas import Allowance, FarkasCertificate
from gridverdict.models.certify.infeasibility.multipliers import Multipliers
from gridverdict.models.certify.infeasibility.network_form import NetworkForm, applicable
from gridverdict.models.certify.infeasibility.proofs import LARGEST, SMALLEST
from gridverdict.models.numerics.arrays import Floats

# Thresholds under which a multiplier is dropped to keep a proof small, the boldest first. Each is for the multiplier's
# effect on the matrix, as a share of the highest price.
_NEGLIGIBLE = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
_KEPT = 0.9997  # of the bound, for a proof without its negligible multipliers to be preferred
_LEAST_SQUARED_VOLTAGE = 0.25  # per unit; stands in for a lower v_min, so that raising a multiplier never looks free
_SHIFT_RATIO = 1.001  # the bisection ends when its ends are this close,
_SHIFT_COST = 1e-7  # or when it can save no more than this share of what is affordable
_SPARE_MARGINS = 8  # added to the shift, so that a machine that rounds differently confirms it too


def from_row_weights(formulation: Formulation, weights: Floats) -> Multipliers:
    row = formulation.row
    voltage = np.maximum(weights[row["v_max"]], 0) - np.maximum(weights[row["v_min"]], 0)
    flow = weights[row["flow_p"]] + 1j * weights[row["flow_q"]]
    angle = weights[np.r_[row["angle_min"], row["angle_max"]]]
    rated = np.tile(formulation.grid.branches.rate_is_current, 2)
    current = np.zeros(len(rated))
    current[rated] = weights[row["current"]] * formulation.slacks.current_scale[formulation.current_branch]
    ramp = np.zeros(2 * len(formulation.control["p"]))
    if formulation.ramps:
        ramp = weights[np.r_[row["ramp_down"], row["ramp_up"]]]
    tie = np.zeros(len(formulation.grid.branches.r))
    tie[formulation.ties] = weights[row["tie"]]
    return Multipliers(weights[formulation.balance], voltage, flow, angle, current, ramp, tie)


def from_iterate(instance: Instance, iterate: Iterate) -> Multipliers:
    """A thermal limit becomes its tangent at the iterate's flow."""
    row = instance.formulation.row
    weights = iterate.multipliers.copy()
    values = instance.values(iterate.z)
    per_flow = np.maximum(weights[row["flow_p"]], 0) / np.maximum(values[row["rate"]], 1e-9)
    for name in ("flow_p", "flow_q"):
        weights[row[name]] = per_flow * values[row[name]]
    return from_row_weights(instance.formulation, weights)


def repair(form: NetworkForm, instance: Instance, allowance: Allowance, rough: Multipliers) -> FarkasCertificate | None:
    """A confirmed certificate that these loads break, with as few multipliers as its bound allows."""
    formulation = instance.formulation
    scenario = instance.scenario
    rough = admissible(allowance, rough)

    def confirm(multipliers: Multipliers) -> tuple[FarkasCertificate | None, float]:
        violation = FarkasCertificate(formulation, instance.islands, multipliers).violation(scenario, allowance)
        definite = make_definite(form, allowance, multipliers, violation) if violation > 0 else None
        if definite is None:
            return None, 0.0
        farkas = FarkasCertificate(formulation, instance.islands, definite)
        return farkas, farkas.least_slack(scenario, allowance, margins=2)

    whole, bound = confirm(rough)
    if bound == 0:
        return None
    lines = formulation.grid.branches
    impedance = np.tile(np.hypot(lines.r, lines.x), 2)
    for share in _NEGLIGIBLE:
        negligible = share * abs(rough.balance).max()
        flow = rough.flow * (abs(rough.flow) / impedance > negligible)
        current = rough.current * (rough.current / impedance**2 > negligible)
        ramp = rough.ramp * (rough.ramp > negligible)
        angle = rough.angle * (rough.angle > negligible)
        sparse, its_bound = confirm(replace(rough, flow=flow, angle=angle, current=current, ramp=ramp))
        if its_bound >= _KEPT * bound:
            return sparse
    return whole


def admissible(allowance: Allowance, rough: Multipliers, prices: Floats | None = None) -> Multipliers:
    """Finite, and resting on no limit that is not there. `prices` are as in `FarkasCertificate`."""
    formulation = allowance.formulation
    grid = formulation.grid
    n = formulation.buses

    def tidy(values: Floats) -> Floats:
        return np.where((abs(values) > 1e6 * SMALLEST) & (abs(values) < 1e-6 * LARGEST), values, 0.0)

    limits = allowance.limits
    rated = np.tile(np.isfinite(limits.rate), 2)
    flow = (tidy(rough.flow.real) + 1j * tidy(rough.flow.imag)) * (rated & formulation.has_thermal_limit)
    current = tidy(rough.current) * rated
    ramped = np.isfinite([limits.ramp_down, limits.ramp_up]) & allowance.islands.gen_live & formulation.ramps
    ramp = np.maximum(tidy(rough.ramp), 0) * ramped.ravel()
    down, up = np.split(ramp, 2)
    balance = tidy(rough.balance)
    voltage = tidy(rough.voltage)
    units = grid.generators.bus
    dc = grid.dclines
    for name, rows in (("p", units), ("q", n + units), ("dc_q_from", n + dc.from_bus), ("dc_q_to", n + dc.to_bus)):
        control = formulation.control[name]
        price = np.zeros(len(control)) if prices is None else prices[control]
        spare = 1e-12 * abs(price)
        if name == "p":
            price = price + up - down
            spare = spare + 1e-12 * (up + down)
        no_high = allowance.high[control] == np.inf
        no_low = allowance.low[control] == -np.inf
        np.minimum.at(balance, rows[no_high], (price - spare)[no_high])
        np.maximum.at(balance, rows[no_low], (price + spare)[no_low])
    voltage = np.where(allowance.voltage_high == np.inf, np.minimum(voltage, 0), voltage)
    finite = Multipliers(balance, voltage, flow, tidy(rough.angle), current, ramp, tidy(rough.tie))
    return applicable(formulation, allowance.islands, finite)


def make_definite(
    form: NetworkForm, allowance: Allowance, multipliers: Multipliers, affordable: float
) -> Multipliers | None:
    """Raise the voltage multipliers as little as will do; None if that would cost far more than `affordable`."""
    matrix = form.assemble(allowance.islands, multipliers)
    room = np.where(allowance.voltage_high == np.inf, -multipliers.voltage, np.inf)
    room[~matrix.used] = 0
    unit_cost = float(np.maximum(allowance.voltage_low, _LEAST_SQUARED_VOLTAGE)[matrix.used].sum())
    if unit_cost == 0:
        return multipliers

    def added(shift: float) -> Floats:
        return np.minimum(shift, room)

    low = matrix.error
    high = max(affordable / unit_cost, matrix.error)
    margin = form.margin(matrix, added(high))
    if margin == np.inf:
        return None
    while high > _SHIFT_RATIO * low and (high - low) * unit_cost > _SHIFT_COST * affordable:
        middle = np.sqrt(low * high)
        if form.margin(matrix, added(middle)) < np.inf:
            high = middle
        else:
            low = middle
    raised = replace(multipliers, voltage=multipliers.voltage + added(high + _SPARE_MARGINS * margin + matrix.error))
    return raised if form.confirms(allowance.islands, raised) else None
