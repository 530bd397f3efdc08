"""Where a solve begins when there is no earlier solution."""

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import spsolve

from gridverdict.models.acopf.program import Iterate, Program
from gridverdict.models.arrays import Floats


def flat_iterate(program: Program) -> Iterate:
    statement = program.statement
    prices = np.zeros(statement.row.size)
    prices[statement.row["balance_p"]] = statement.cost.any()
    return Iterate(flat_start(program), prices, np.zeros(statement.control.size))


def flat_start(program: Program) -> Floats:
    """Voltages as flat as the transformers allow, and outputs that share the load evenly."""
    statement, limits = program.statement, program.conditions.limits
    low, high = np.clip(limits.v_min, 0.5, None), np.clip(limits.v_max, None, 1.5)
    middle = np.where(low <= high, (low + high) / 2, 1.0)
    lines = statement.grid.branches
    magnitude = np.exp(_level(program, np.log(lines.tap), np.log(middle), 10.0))
    angle = _level(program, lines.shift, np.zeros(statement.buses), 1e-6)

    u = np.zeros(statement.control.size)
    live = program.islands.gen_live
    demand = float(program.conditions.p_load.sum())
    far = abs(demand) + 1
    p_min, p_max = (
        np.where(limits.p_min > -np.inf, limits.p_min, -far),
        np.minimum(limits.p_max, np.maximum(limits.p_min, 0) + far),
    )
    share = (demand - p_min[live].sum()) / max((p_max - p_min)[live].sum(), 1e-9)
    u[statement.control["p"]] = p_min + np.clip(share, 0, 1) * (p_max - p_min)
    u[statement.control["q"]] = np.clip(0, limits.q_min, limits.q_max)
    z = np.r_[magnitude * np.cos(angle), magnitude * np.sin(angle), np.clip(u, program.lower, program.upper)]

    values = program.values(z)
    for name, costs in statement.priced.items():
        above = np.full(len(statement.segmented[name]), -np.inf)
        np.maximum.at(
            above,
            np.searchsorted(statement.segmented[name], costs.segment_unit),
            values[statement.row[f"{name}_segments"]],
        )
        z[2 * statement.buses + statement.control[f"{name}_cost"]] = np.where(np.isfinite(above), above, 0)
    return z


def _level(program: Program, drop: Floats, wish: Floats, pull: float) -> Floats:
    """Values near `wish` that fall by `drop` across each branch. Ignoring a tap or shift would start huge flows."""
    lines, n = program.statement.grid.branches, program.statement.buses
    count = len(drop)
    ends = (np.tile(np.arange(count), 2), np.r_[lines.from_bus, lines.to_bus])
    across = coo_array((np.repeat([1.0, -1.0], count), ends), (count, n)).tocsr()
    weight = program.islands.branch_live / np.hypot(lines.r, lines.x)
    system = across.T @ diags_array(weight) @ across + diags_array(np.full(n, pull))
    return np.atleast_1d(spsolve(system.tocsc(), across.T @ (weight * drop) + pull * wish))
