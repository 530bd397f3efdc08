"""Stages 1 and 2 with W = VV* relaxed to blocks that are positive semidefinite. CVXPY states it, Clarabel solves it.

It is written as the dual, which solves more reliably and whose every iterate is a candidate proof: choose a weight for
each row of the formulation, so that the weighted sum is a sum of definite blocks in W and is level in the controls.
"""

import time
from itertools import takewhile
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.sparse import block_array, block_diag, csr_array, diags_array, eye_array, hstack, kron

from gridverdict.models.acopf.expressions import Numbering
from gridverdict.models.acopf.instance import Instance
from gridverdict.models.numerics.arrays import Floats, Ints
from gridverdict.models.numerics.norms import DUAL
from gridverdict.models.solvers.relaxation.cliques import Cliques, real_form
from gridverdict.models.solvers.relaxation.results import CostGoal, Relaxed
from gridverdict.models.solvers.relaxation.scaling import Scaling

_CVXPY_NORM: dict[str, Any] = {"l1": 1, "l2": 2, "linf": "inf"}
_ROOM = 1e-6  # of definiteness, kept at a bus with no v_max, where it cannot be added afterwards
_SOLVER_SHARE = 0.9  # of the time left: it looks at the clock only between iterations, and the check comes after it
CLARABEL: dict[str, Any] = {"chordal_decomposition_enable": False, "max_threads": 1, "max_iter": 150}


def relax(
    instance: Instance, cliques: Cliques, deadline: float, goal: CostGoal | None = None, *, unit: float = 1.0
) -> Relaxed:
    """Stage 1, with the slack's size counted in this `unit`; or stage 2 if there is a `goal`.

    Raises `TimeoutError` if set-up alone reaches the deadline, and `ArithmeticError` if the solver breaks down.
    """
    try:
        return _solve(_Dual(instance.widened(), cliques, goal, unit), deadline)
    except BaseException as error:  # a panic in Clarabel is not an Exception
        if isinstance(error, ValueError | MemoryError | cp.SolverError) or type(error).__name__ == "PanicException":
            raise ArithmeticError(str(error)) from error
        raise


def _solve(dual: "_Dual", deadline: float) -> Relaxed:
    data, chain, _ = dual.problem.get_problem_data(cp.CLARABEL, solver_opts={}, canon_backend=cp.SCIPY_CANON_BACKEND)
    seconds = _SOLVER_SHARE * (deadline - time.monotonic())
    if seconds <= 0:
        raise TimeoutError
    # The raw result, since CVXPY drops rays and stalled iterates, which can be good proofs.
    found = chain.solve_via_data(dual.problem, data, solver_opts={**CLARABEL, "time_limit": min(seconds, 1e9)})
    stated = data[cp.settings.PARAM_PROB]
    first = stated.var_id_to_col[dual.x.id]
    level = dual.problem.constraints[0].id
    before = sum(each.size for each in takewhile(lambda each: each.id != level, stated.constraints))
    x = np.nan_to_num(np.array(found.x)[first : first + dual.x.size], posinf=0, neginf=0)
    return dual.read(str(found.status), found.iterations, -found.obj_val, x, np.array(found.z)[before:])


class _Dual:
    """The dual of one relaxation as a CVXPY problem, and the way back from its solution to rows and controls."""

    def __init__(self, instance: Instance, cliques: Cliques, goal: CostGoal | None, unit: float) -> None:
        self.instance = instance
        self.cliques = cliques
        self.goal = goal
        self.unit = unit
        formulation = instance.formulation
        row = instance.formulation.row
        free = instance.lower < instance.upper
        free[formulation.control["largest"]] = False  # the norm is stated here, by its dual
        for name in () if goal else formulation.priced:
            free[formulation.control[f"{name}_cost"]] = False
        self.free = np.flatnonzero(free)
        self.fixed = np.where(instance.lower == instance.upper, instance.lower, 0)
        self.lifting = cliques.lifting(instance)
        self.entries = np.flatnonzero(np.r_[instance.islands.energised, np.ones(2 * len(cliques.pairs), bool)])

        rated = np.isfinite(instance.constant[row["rate"]])
        blocks = {"balance": np.flatnonzero(instance.live), "limits": self._limit_rows()}
        blocks |= {name: row[name][rated] for name in ("flow_p", "flow_q", "rate")}
        self.rows = np.concatenate(list(blocks.values()))
        self.sign = np.where(np.isin(self.rows, row["rate"]), -1.0, 1.0)
        self.part = Numbering()
        for name, rows in blocks.items():
            self.part.add(name, len(rows))
        self.problem = self._state()

    def read(self, status: str, iterations: int, value: float, x: Floats, duals: Floats) -> Relaxed:
        formulation = self.instance.formulation
        weights = np.zeros(formulation.row.size)
        entries = np.zeros(self.cliques.entries)
        controls = self.fixed.copy()
        weights[self.rows] = self.sign * x[: len(self.rows)]
        primal = self.primal @ -np.nan_to_num(duals[: len(self.entries) + len(self.free)])
        entries[self.entries], controls[self.free] = np.split(primal, [len(self.entries)])
        if self.goal:  # these agree with the weights more closely than the duals do
            controls[self.free[self.goal.curvature[self.free] > 0]] = x[self.part["curved"]]
        rate = float(x[self.part["rate of size"]][0])
        return Relaxed(status, iterations, value * self.unit, weights, rate, self.lifting @ entries, controls)

    def _limit_rows(self) -> Ints:
        """Those that apply and that the check of a proof accepts."""
        formulation = self.instance.formulation
        row = self.instance.formulation.row
        kept = np.zeros(row.size, bool)
        kept[formulation.linear] = np.isfinite(self.instance.constant[formulation.linear])
        kept[row["largest"]] = False
        for side in ("min", "max"):
            kept[row[f"angle_{side}"]] &= formulation.angle_exact
            kept[row[f"q_{side}"]] &= ~formulation.tied
        for name in () if self.goal else formulation.priced:
            kept[row[f"{name}_segments"]] = False
        return np.flatnonzero(kept)

    def _state(self) -> cp.Problem:
        instance = self.instance
        formulation = self.instance.formulation
        part = self.part
        free = self.free
        products = formulation.lifting.products
        slack = formulation.control["slack"]
        rows = diags_array(self.sign) @ instance.rows[self.rows]
        constant = instance.constant.copy()
        constant[formulation.balance] += instance.load
        lower = instance.lower[free]
        upper = instance.upper[free]
        weight = np.zeros(formulation.control.size)
        inside = np.zeros(formulation.control.size, bool)
        weight[slack] = formulation.slacks.weight
        inside[slack[formulation.slacks.limits]] = formulation.norm != "l1"
        weight = weight[free]
        inside = inside[free]
        slope, curvature = (self.goal.slope[free], self.goal.curvature[free]) if self.goal else np.zeros((2, len(free)))

        # Each group of variables: what it adds to the coefficient of each control, and to the objective.
        scaling = Scaling(instance, self.cliques)
        scale = np.maximum(weight, 1)
        each = diags_array(scale).tocsc()
        self.primal = block_diag([scaling.entries()[self.entries][:, self.entries], diags_array(1 / scale)], "csr")
        groups = {
            "lower": (-each[:, lower > -np.inf], (scale * lower)[lower > -np.inf]),
            "upper": (each[:, upper < np.inf], -(scale * upper)[upper < np.inf]),
            "shares": (diags_array(weight).tocsc()[:, inside], np.zeros(inside.sum())),
            "rate of size": (csr_array((weight * ~inside)[:, None]), [-self.goal.budget if self.goal else 0.0]),
            "curved": (diags_array(2 * curvature).tocsc()[:, curvature > 0], np.zeros((curvature > 0).sum())),
        }
        for name, (matrix, _) in groups.items():
            part.add(name, matrix.shape[1])
        blocks = hstack(
            [self.cliques.block_sum(size) @ scaling.blocks(size) for size in self.cliques.by_size], format="csr"
        )
        gain = [self.sign * constant[self.rows] + rows[:, products:] @ self.fixed, *(g for _, g in groups.values())]
        on_entries = (rows[:, :products] @ self.lifting).T.tocsr()[self.entries]
        on_controls = [rows[:, products + free].T, hstack([matrix for matrix, _ in groups.values()]), None]
        level = block_array([[on_entries, None, -blocks[self.entries]], on_controls], format="csr")
        room = np.zeros(self.cliques.entries)
        room[: formulation.buses] = _ROOM * (instance.scenario.limits.v_max == np.inf)

        x = self.x = cp.Variable(level.shape[1])
        objective = np.concatenate([*gain, np.zeros(blocks.shape[1])]) @ x
        if len(part["curved"]):
            objective -= cp.sum(cp.multiply(curvature[curvature > 0], cp.square(self._of("curved"))))
        balanced = (self.primal.T @ level) @ x == self.primal.T @ np.r_[room[self.entries], -slope]
        return cp.Problem(cp.Minimize(-objective), [balanced, *self._cones(), *self._blocks()])

    def _of(self, name: str) -> Any:
        return self.x[self.part[name][0] : self.part[name][-1] + 1]

    def _cones(self) -> list[Any]:
        part = self.part
        rate = self._of("rate of size")
        cones = [self._of(name) >= 0 for name in ("limits", "lower", "upper") if len(part[name])]
        cones.append(rate >= 0 if self.goal else rate <= 1 / self.unit)
        if len(part["shares"]):
            cones.append(cp.norm(self._of("shares"), _CVXPY_NORM[DUAL[self.instance.formulation.norm]]) <= rate)
        if len(part["rate"]):
            cones.append(cp.SOC(self._of("rate"), cp.vstack([self._of("flow_p"), self._of("flow_q")]), axis=0))
        return cones

    def _blocks(self) -> list[Any]:
        """One batched constraint for each size of clique."""
        cones = []
        first = self.part.size
        for size, cliques in self.cliques.by_size.items():
            count = len(cliques)
            numbers = self.x[first : (first := first + count * size**2)]
            if size == 1:
                cones.append(numbers >= 0)
            elif size == 2:
                a, d, real, imaginary = (numbers[k::4] for k in range(4))
                cones.append(cp.SOC(a + d, cp.vstack([a - d, 2 * real, 2 * imaginary]), axis=0))
            else:
                matrices = kron(eye_array(count), real_form(size), format="csr") @ numbers
                cones.append(cp.PSD(cp.reshape(matrices, (count, 2 * size, 2 * size), order="C")))
        return cones
