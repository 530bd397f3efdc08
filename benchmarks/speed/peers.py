"""What someone would run instead: a solver in a loop. Only the solver's own call is timed."""

import time
from typing import Any

import casadi
import numpy as np
import powerio
from pypower.api import ppoption, runopf
from scipy.sparse import csc_matrix

from benchmarks.speed.run import Run
from gridverdict.models.acopf.costs import cost_scale
from gridverdict.models.grid.admittance import admittances
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.scenario import Scenario

WARM: dict[str, Any] = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-7,
    **{f"warm_start_{name}": 1e-7 for name in ("bound_push", "slack_bound_push", "mult_bound_push")},
    **{f"warm_start_{name}": 1e-7 for name in ("bound_frac", "slack_bound_frac")},
}
# MUMPS with minimum-degree ordering and no scaling: less safe than its defaults, but faster on these grids.
TUNED = {"mumps_pivot_order": 0, "mumps_scaling": 0, "mumps_permuting_scaling": 0}


class PolarIpopt:
    """The usual polar ACOPF with polynomial costs, built once and warm-started primal and dual."""

    def __init__(self, grid: Grid) -> None:
        began = time.perf_counter()
        limits = grid.scenario.limits
        lines = grid.branches
        n = len(grid.buses.number)
        on = np.flatnonzero(limits.branch_on)
        units = np.flatnonzero(limits.gen_on)
        va = casadi.SX.sym("va", n)
        vm = casadi.SX.sym("vm", n)
        p = casadi.SX.sym("p", len(units))
        q = casadi.SX.sym("q", len(units))
        start = lines.from_bus[on].tolist()
        end = lines.to_bus[on].tolist()
        y = admittances(lines)

        def gather(buses: list[int]) -> casadi.DM:
            return casadi.DM(csc_matrix((np.ones(len(buses)), (buses, np.arange(len(buses)))), (n, len(buses))))

        angle = va[start] - va[end]
        across = vm[start] * vm[end]
        cos = across * casadi.cos(angle)
        sin = across * casadi.sin(angle)
        at_units = gather(grid.generators.bus[units].tolist())
        rated = np.flatnonzero(np.isfinite(limits.rate[on]))
        active = at_units @ p - grid.buses.g_shunt * vm**2
        reactive = at_units @ q + grid.buses.b_shunt * vm**2
        flows = []
        for buses, own, mutual, turn in ((start, y.ff[on], y.ft[on], sin), (end, y.tt[on], y.tf[on], -sin)):
            flow_p = own.real * vm[buses] ** 2 + mutual.real * cos + mutual.imag * turn
            flow_q = -own.imag * vm[buses] ** 2 - mutual.imag * cos + mutual.real * turn
            active = active - gather(buses) @ flow_p
            reactive = reactive - gather(buses) @ flow_q
            flows.append((flow_p**2 + flow_q**2)[rated.tolist()])
        self._scale = cost_scale(grid)
        cost = sum(casadi.dot(c, p**power) for power, c in enumerate(grid.generators.p_cost.polynomial[units].T))
        problem = {"x": casadi.vertcat(va, vm, p, q), "f": cost / self._scale}
        problem["g"] = casadi.vertcat(active, reactive, *flows, angle)

        free = np.where(grid.buses.is_reference, 0, np.inf)
        rate = np.tile(limits.rate[on][rated] ** 2, 2)
        self._lbx = np.r_[-free, limits.v_min, limits.p_min[units], limits.q_min[units]]
        self._ubx = np.r_[free, limits.v_max, limits.p_max[units], limits.q_max[units]]
        self._lbg = np.r_[-np.inf * rate, limits.angle_min[on]]
        self._ubg = np.r_[rate, limits.angle_max[on]]
        self._flat = np.r_[np.zeros(n), (self._lbx[n:] + self._ubx[n:]) / 2]
        ipopt: dict[str, Any] = {"tol": 1e-6, "print_level": 0, "sb": "yes", "max_iter": 200}
        self._cold = casadi.nlpsol("cold", "ipopt", problem, {"print_time": False, "ipopt": ipopt})
        derived = {"grad_f": "nlp_grad_f", "jac_g": "nlp_jac_g", "hess_lag": "nlp_hess_l"}
        options: dict[str, Any] = {option: self._cold.get_function(name) for option, name in derived.items()}
        options |= {"print_time": False, "calc_lam_p": False, "no_nlp_grad": True}
        self._warm = [
            casadi.nlpsol("warm", "ipopt", problem, {**options, "ipopt": ipopt | WARM | extra}) for extra in ({}, TUNED)
        ]
        self._built = time.perf_counter() - began

    def run(self, stream: list[Scenario], *, tuned: bool = False) -> Run:
        """After a failure it goes on from the last solution."""
        seconds = []
        costs = []
        last = {"x0": self._flat}
        for scenario in stream:
            load = np.r_[scenario.p_load, scenario.q_load]
            solver = self._warm[tuned] if len(last) > 1 else self._cold
            bounds = {"lbx": self._lbx, "ubx": self._ubx, "lbg": np.r_[load, self._lbg], "ubg": np.r_[load, self._ubg]}
            bounds = {name: casadi.DM(bound) for name, bound in bounds.items()}
            began = time.perf_counter()
            found = solver(**last, **bounds)
            seconds.append(time.perf_counter() - began)
            solved = solver.stats()["success"]
            costs.append(float(found["f"]) * self._scale if solved else None)
            if solved:
                last = {"x0": found["x"], "lam_g0": found["lam_g"], "lam_x0": found["lam_x"]}
        return Run(seconds[1:], costs, self._built + seconds[0])


def pypower(path: str, stream: list[Scenario]) -> Run:
    case = powerio.parse(path).value.to_ppc()
    seconds = []
    costs = []
    for scenario in stream:
        bus = case["bus"].copy()
        bus[:, 2] = scenario.p_load * case["baseMVA"]
        bus[:, 3] = scenario.q_load * case["baseMVA"]
        began = time.perf_counter()
        found = runopf({**case, "bus": bus}, ppoption(VERBOSE=0, OUT_ALL=0))
        seconds.append(time.perf_counter() - began)
        costs.append(found["f"] if found["success"] else None)
    return Run(seconds, costs)
