"""Where a solve begins when it has no earlier solution of its own."""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import spsolve

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import Instance, Iterate
from gridverdict.models.numerics.arrays import Floats


def flat_iterate(instance: Instance) -> Iterate:
    formulation = instance.formulation
    prices = np.zeros(formulation.row.size)
    prices[formulation.row["balance_p"]] = formulation.cost.any()
    return Iterate(flat_start(instance), prices, np.zeros(formulation.control.size))


def flat_start(instance: Instance) -> Floats:
    """Voltages as flat as the transformers allow, and outputs that share the load evenly."""
    formulation = instance.formulation
    limits = instance.scenario.limits
    low = np.clip(limits.v_min, 0.5, None)
    high = np.clip(limits.v_max, None, 1.5)
    middle = np.where(low <= high, (low + high) / 2, 1.0)
    lines = formulation.grid.branches
    magnitude = np.exp(_level(instance, np.log(lines.tap), np.log(middle), 10.0))
    angle = _level(instance, lines.shift, np.zeros(formulation.buses), 1e-6)

    u = np.zeros(formulation.control.size)
    live = instance.islands.gen_live
    demand = float(instance.scenario.p_load.sum())
    far = abs(demand) + 1
    p_min = np.where(limits.p_min > -np.inf, limits.p_min, -far)
    p_max = np.minimum(limits.p_max, np.maximum(limits.p_min, 0) + far)
    share = (demand - p_min[live].sum()) / max((p_max - p_min)[live].sum(), 1e-9)
    u[formulation.control["p"]] = p_min + np.clip(share, 0, 1) * (p_max - p_min)
    u[formulation.control["q"]] = np.clip(0, limits.q_min, limits.q_max)
    z = np.r_[magnitude * np.cos(angle), magnitude * np.sin(angle), np.clip(u, instance.lower, instance.upper)]

    return with_epigraphs(instance, z)


def transferred(iterate: Iterate, source: Formulation, instance: Instance) -> Iterate:
    """A point of one formulation as one of another of the same grid and policy. What is new has no multiplier."""
    target = instance.formulation
    n = 2 * target.buses
    z = np.r_[iterate.z[:n], np.zeros(target.control.size)]
    bounds = np.zeros(target.control.size)
    multipliers = np.zeros(target.row.size)
    for name, controls in target.control.items():
        if len(old := source.control.get(name, ())) == len(controls) > 0:
            z[n + controls] = iterate.z[n:][old]
            bounds[controls] = iterate.bound_multipliers[old]
    for name, rows in target.row.items():
        if len(old := source.row.get(name, ())) == len(rows) > 0:
            multipliers[rows] = iterate.multipliers[old]
    return replace(iterate, z=with_epigraphs(instance, z), multipliers=multipliers, bound_multipliers=bounds)


def with_epigraphs(instance: Instance, z: Floats) -> Floats:
    """z with each control that stands for a cost or a move at the least value that its rows allow."""
    formulation = instance.formulation
    z = z.copy()
    u = z[2 * formulation.buses :]
    for name in (*(f"{name}_cost" for name in formulation.priced), "move", "move_v"):
        u[formulation.control[name]] = 0
    values = instance.values(z)
    if formulation.moves:
        for name, up, down in (("move", "raise", "lower"), ("move_v", "raise_v", "lower_v")):
            u[formulation.control[name]] = np.maximum(values[formulation.row[up]], values[formulation.row[down]]).clip(
                0
            )
        u[formulation.control["largest_move"]] = u[formulation.control["move"]].max(initial=0)
    for name, costs in formulation.priced.items():
        above = np.full(len(formulation.segmented[name]), -np.inf)
        np.maximum.at(
            above,
            np.searchsorted(formulation.segmented[name], costs.segment_unit),
            values[formulation.row[f"{name}_segments"]],
        )
        u[formulation.control[f"{name}_cost"]] = np.where(np.isfinite(above), above, 0)
    return z


def _level(instance: Instance, drop: Floats, wish: Floats, stiffness: float) -> Floats:
    """Values near `wish` that fall by `drop` across each branch. Ignoring a tap or shift would start huge flows."""
    lines = instance.formulation.grid.branches
    n = instance.formulation.buses
    count = len(drop)
    ends = (np.tile(np.arange(count), 2), np.r_[lines.from_bus, lines.to_bus])
    across = coo_array((np.repeat([1.0, -1.0], count), ends), (count, n)).tocsr()
    weight = instance.islands.branch_live / np.hypot(lines.r, lines.x)
    system = across.T @ diags_array(weight) @ across + diags_array(np.full(n, stiffness))
    return np.atleast_1d(spsolve(system.tocsc(), across.T @ (weight * drop) + stiffness * wish))
