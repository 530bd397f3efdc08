"""From any multipliers, however rough, to ones that the check confirms."""

from dataclasses import replace

import numpy as np

from gridverdict.models.acopf.program import Iterate, Program
from gridverdict.models.acopf.statement import Statement
from gridverdict.models.arrays import Floats
from gridverdict.models.certify.proof_bound import Allowance, Inequality
from gridverdict.models.certify.proof_format import LARGEST, SMALLEST, Multipliers
from gridverdict.models.certify.proof_network import NetworkForm, applicable

_DUST = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)  # a multiplier's effect on the matrix, as a share of the largest price
_KEPT = 0.9997  # of the bound, for a proof without its dust to be preferred


def from_row_weights(statement: Statement, weights: Floats) -> Multipliers:
    row = statement.row
    voltage = np.maximum(weights[row["v_max"]], 0) - np.maximum(weights[row["v_min"]], 0)
    flow = weights[row["flow_p"]] + 1j * weights[row["flow_q"]]
    return Multipliers(weights[statement.balance], voltage, flow, weights[np.r_[row["angle_min"], row["angle_max"]]])


def from_iterate(program: Program, iterate: Iterate) -> Multipliers:
    """A thermal limit becomes its tangent at the iterate's flow."""
    row, weights, values = program.statement.row, iterate.multipliers.copy(), program.values(iterate.z)
    per_flow = np.maximum(weights[row["flow_p"]], 0) / np.maximum(values[row["rate"]], 1e-9)
    for name in ("flow_p", "flow_q"):
        weights[row[name]] = per_flow * values[row[name]]
    return from_row_weights(program.statement, weights)


def repair(form: NetworkForm, program: Program, allowance: Allowance, rough: Multipliers) -> Inequality | None:
    """A confirmed inequality that these loads break, with as few multipliers as its bound allows."""
    statement, conditions = program.statement, program.conditions
    rough = admissible(allowance, rough)

    def confirm(multipliers: Multipliers) -> tuple[Inequality | None, float]:
        shortfall = Inequality(statement, program.islands, multipliers).shortfall(conditions, allowance)
        definite = make_definite(form, allowance, multipliers, shortfall) if shortfall > 0 else None
        if definite is None:
            return None, 0.0
        inequality = Inequality(statement, program.islands, definite)
        return inequality, inequality.least_slack(conditions, allowance, margins=2)

    whole, bound = confirm(rough)
    if bound == 0:
        return None
    lines = statement.grid.branches
    effect = abs(rough.flow) / np.tile(np.hypot(lines.r, lines.x), 2)
    for share in _DUST:
        dust = share * abs(rough.balance).max()
        flow, angle = rough.flow * (effect > dust), rough.angle * (rough.angle > dust)
        sparse, its_bound = confirm(replace(rough, flow=flow, angle=angle))
        if its_bound >= _KEPT * bound:
            return sparse
    return whole


def admissible(allowance: Allowance, rough: Multipliers, prices: Floats | None = None) -> Multipliers:
    """Finite, and resting on no limit that is not there. `prices` are as in `Inequality`."""
    statement, grid, n = allowance.statement, allowance.statement.grid, allowance.statement.buses

    def tidy(values: Floats) -> Floats:
        return np.where((abs(values) > 1e6 * SMALLEST) & (abs(values) < 1e-6 * LARGEST), values, 0.0)

    flow = (tidy(rough.flow.real) + 1j * tidy(rough.flow.imag)) * np.tile(np.isfinite(allowance.limits.rate), 2)
    balance, voltage, units, dc = tidy(rough.balance), tidy(rough.voltage), grid.generators.bus, grid.dclines
    for name, rows in (("p", units), ("q", n + units), ("dc_q_from", n + dc.from_bus), ("dc_q_to", n + dc.to_bus)):
        control = statement.control[name]
        price = np.zeros(len(control)) if prices is None else prices[control]
        no_high, no_low = allowance.high[control] == np.inf, allowance.low[control] == -np.inf
        np.minimum.at(balance, rows[no_high], (price - 1e-12 * abs(price))[no_high])
        np.maximum.at(balance, rows[no_low], (price + 1e-12 * abs(price))[no_low])
    voltage = np.where(allowance.voltage_high == np.inf, np.minimum(voltage, 0), voltage)
    return applicable(statement, allowance.islands, Multipliers(balance, voltage, flow, tidy(rough.angle)))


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

    low, high = form.error, max(affordable / cheapest, form.error)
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
