"""The usual polar ACOPF in CasADi, solved by Ipopt. It shares no formulation with gridverdict."""

import time
from typing import Any, NamedTuple

import casadi
import numpy as np
from scipy.sparse import csc_matrix

from gridverdict.models.acopf.costs import cost_scale
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.scenario import Scenario

# Tuned for a stream: it starts from the last primal and dual solution, and MUMPS uses minimum-degree ordering and no
# scaling, which is less safe than its defaults but up to twice as fast on these grids.
TUNED: dict[str, Any] = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-7,
    **{f"warm_start_{name}": 1e-7 for name in ("bound_push", "slack_bound_push", "mult_bound_push")},
    **{f"warm_start_{name}": 1e-7 for name in ("bound_frac", "slack_bound_frac")},
    "mumps_pivot_order": 0,
    "mumps_scaling": 0,
    "mumps_permuting_scaling": 0,
}


class Solved(NamedTuple):
    """`value` is the cost per hour or the MW moved, and None after a failure. Only the solver's own call is timed."""

    value: float | None
    seconds: float
    start: dict[str, Any] | None


class PolarIpopt:
    """Least polynomial cost, or with `redispatch` the least MW away from each scenario's dispatch."""

    def __init__(self, grid: Grid, *, redispatch: bool = False) -> None:
        limits = grid.scenario.limits
        n = len(grid.buses.number)
        units = self._units = np.flatnonzero(limits.gen_on)
        va = casadi.SX.sym("va", n)
        vm = casadi.SX.sym("vm", n)
        p = casadi.SX.sym("p", len(units))
        q = casadi.SX.sym("q", len(units))
        up = casadi.SX.sym("up", len(units) * redispatch)
        down = casadi.SX.sym("down", len(units) * redispatch)
        balance, rows, self._lbg, self._ubg = _network(grid, va, vm, p, q)
        if redispatch:
            self._scale = grid.base_mva
            objective = casadi.sum1(up + down)
            balance = casadi.vertcat(balance, p - up + down)
        else:
            self._scale = cost_scale(grid)
            terms = enumerate(grid.generators.p_cost.polynomial[units].T)
            objective = sum(casadi.dot(c, p**power) for power, c in terms) / self._scale
        self._redispatch = redispatch
        free = np.where(grid.buses.is_reference, 0, np.inf)
        moves = np.zeros(2 * up.numel())
        self._lbx = np.r_[-free, limits.v_min, limits.p_min[units], limits.q_min[units], moves]
        self._ubx = np.r_[free, limits.v_max, limits.p_max[units], limits.q_max[units], moves + np.inf]
        boxed = slice(n, len(self._lbx) - len(moves))
        self._flat = np.r_[np.zeros(n), (self._lbx[boxed] + self._ubx[boxed]) / 2, moves]

        problem = {"x": casadi.vertcat(va, vm, p, q, up, down), "f": objective, "g": casadi.vertcat(balance, rows)}
        ipopt: dict[str, Any] = {"tol": 1e-6, "print_level": 0, "sb": "yes", "max_iter": 300}
        self._cold = casadi.nlpsol("cold", "ipopt", problem, {"print_time": False, "ipopt": ipopt})
        derived = {"grad_f": "nlp_grad_f", "jac_g": "nlp_jac_g", "hess_lag": "nlp_hess_l"}
        options: dict[str, Any] = {option: self._cold.get_function(name) for option, name in derived.items()}
        options |= {"print_time": False, "calc_lam_p": False, "no_nlp_grad": True, "ipopt": ipopt | TUNED}
        self._warm = casadi.nlpsol("warm", "ipopt", problem, options)

    def solve(self, scenario: Scenario, start: dict[str, Any] | None = None) -> Solved:
        """With the case's own limits. After a failure, the start that comes back is the one that was given."""
        given = np.r_[scenario.p_load, scenario.q_load, scenario.dispatch.p[self._units] if self._redispatch else []]
        bounds = {"lbx": self._lbx, "ubx": self._ubx, "lbg": np.r_[given, self._lbg], "ubg": np.r_[given, self._ubg]}
        inputs = {name: casadi.DM(bound) for name, bound in bounds.items()} | (start or {"x0": self._flat})
        solver = self._warm if start else self._cold
        began = time.perf_counter()
        found = solver(**inputs)
        seconds = time.perf_counter() - began
        if not solver.stats()["success"]:
            return Solved(None, seconds, start)
        start = {"x0": found["x"], "lam_g0": found["lam_g"], "lam_x0": found["lam_x"]}
        return Solved(float(found["f"]) * self._scale, seconds, start)


def _network(grid: Grid, va: Any, vm: Any, p: Any, q: Any) -> tuple[Any, Any, np.ndarray, np.ndarray]:
    """What is left at each bus for its load; and the rows of the branches' limits, with their bounds."""
    limits = grid.scenario.limits
    lines = grid.branches
    on = np.flatnonzero(limits.branch_on)
    start = lines.from_bus[on].tolist()
    end = lines.to_bus[on].tolist()
    series = 1 / (lines.r + 1j * lines.x)[on]
    ratio = (lines.tap * np.exp(1j * lines.shift))[on]

    def gather(buses: list[int]) -> casadi.DM:
        return casadi.DM(csc_matrix((np.ones(len(buses)), (buses, np.arange(len(buses)))), (vm.numel(), len(buses))))

    angle = va[start] - va[end]
    cos = vm[start] * vm[end] * casadi.cos(angle)
    sin = vm[start] * vm[end] * casadi.sin(angle)
    at_units = gather(grid.generators.bus[limits.gen_on].tolist())
    active = at_units @ p - grid.buses.g_shunt * vm**2
    reactive = at_units @ q + grid.buses.b_shunt * vm**2
    rated = np.flatnonzero(np.isfinite(limits.rate[on]))
    flows = []
    for buses, own, mutual, turn in (
        (start, (series + (lines.g_from + 1j * lines.b_from)[on]) / abs(ratio) ** 2, -series / ratio.conj(), sin),
        (end, series + (lines.g_to + 1j * lines.b_to)[on], -series / ratio, -sin),
    ):
        flow_p = own.real * vm[buses] ** 2 + mutual.real * cos + mutual.imag * turn
        flow_q = -own.imag * vm[buses] ** 2 - mutual.imag * cos + mutual.real * turn
        active = active - gather(buses) @ flow_p
        reactive = reactive - gather(buses) @ flow_q
        flows.append((flow_p**2 + flow_q**2)[rated.tolist()])
    rate = np.tile(limits.rate[on][rated] ** 2, 2)
    lowest = np.r_[-np.inf * rate, limits.angle_min[on]]
    return casadi.vertcat(active, reactive), casadi.vertcat(*flows, angle), lowest, np.r_[rate, limits.angle_max[on]]
