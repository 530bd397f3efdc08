"""From any multipliers, however rough, to ones that the check confirms."""

from dataclasses import replace

import numpy as np

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import Instance, Iterate
from gridverdict.models.certify.infeasibility.farkas import Allowance, FarkasCertificate
from gridverdict.models.certify.infeasibility.network_form import NetworkForm, applicable
from gridverdict.models.certify.infeasibility.proofs import LARGEST, SMALLEST, Multipliers
from gridverdict.models.numerics.arrays import Floats

_DUST = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)  # a multiplier's effect on the matrix, as a share of the largest price
_KEPT = 0.9997  # of the bound, for a proof without its dust to be preferred


def from_row_weights(formulation: Formulation, weights: Floats) -> Multipliers:
    row = formulation.row
    voltage = np.maximum(weights[row["v_max"]], 0) - np.maximum(weights[row["v_min"]], 0)
    flow = weights[row["flow_p"]] + 1j * weights[row["flow_q"]]
    return Multipliers(weights[formulation.balance], voltage, flow, weights[np.r_[row["angle_min"], row["angle_max"]]])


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
    effect = abs(rough.flow) / np.tile(np.hypot(lines.r, lines.x), 2)
    for share in _DUST:
        dust = share * abs(rough.balance).max()
        flow = rough.flow * (effect > dust)
        angle = rough.angle * (rough.angle > dust)
        sparse, its_bound = confirm(replace(rough, flow=flow, angle=angle))
        if its_bound >= _KEPT * bound:
            return sparse
    return whole


def admissible(allowance: Allowance, rough: Multipliers, prices: Floats | None = None) -> Multipliers:
    """Finite, and resting on no limit that is not there. `prices` are as in `FarkasCertificate`."""
    formulation = allowance.formulation
    grid = allowance.formulation.grid
    n = allowance.formulation.buses

    def tidy(values: Floats) -> Floats:
        return np.where((abs(values) > 1e6 * SMALLEST) & (abs(values) < 1e-6 * LARGEST), values, 0.0)

    flow = (tidy(rough.flow.real) + 1j * tidy(rough.flow.imag)) * np.tile(np.isfinite(allowance.limits.rate), 2)
    balance = tidy(rough.balance)
    voltage = tidy(rough.voltage)
    units = grid.generators.bus
    dc = grid.dclines
    for name, rows in (("p", units), ("q", n + units), ("dc_q_from", n + dc.from_bus), ("dc_q_to", n + dc.to_bus)):
        control = formulation.control[name]
        price = np.zeros(len(control)) if prices is None else prices[control]
        no_high = allowance.high[control] == np.inf
        no_low = allowance.low[control] == -np.inf
        np.minimum.at(balance, rows[no_high], (price - 1e-12 * abs(price))[no_high])
        np.maximum.at(balance, rows[no_low], (price + 1e-12 * abs(price))[no_low])
    voltage = np.where(allowance.voltage_high == np.inf, np.minimum(voltage, 0), voltage)
    return applicable(formulation, allowance.islands, Multipliers(balance, voltage, flow, tidy(rough.angle)))


def make_definite(
    form: NetworkForm, allowance: Allowance, multipliers: Multipliers, affordable: float
) -> Multipliers | None:
    """Raise the voltage multipliers as little as will do; None if that would cost far more than `affordable`."""
    form.assemble(allowance.islands, multipliers)
    room = np.where(allowance.voltage_high == np.inf, -multipliers.voltage, np.inf)
    room[~form.used] = 0
    cheapest = float(np.maximum(allowance.voltage_low, 0.25)[form.used].sum())
    if cheapest == 0:
        return multipliers

    def added(shift: float) -> Floats:
        return np.minimum(shift, room)

    low = form.error
    high = max(affordable / cheapest, form.error)
    margin = form.margin(added(high))
    if margin == np.inf:
        return None
    while high > 1.001 * low and (high - low) * cheapest > 1e-7 * affordable:
        middle = np.sqrt(low * high)
        if form.margin(added(middle)) < np.inf:
            high = middle
        else:
            low = middle
    # The spare lets a machine that rounds differently confirm it too.
    raised = replace(multipliers, voltage=multipliers.voltage + added(high + 8 * margin + form.error))
    return raised if form.confirms(allowance.islands, raised) else None
