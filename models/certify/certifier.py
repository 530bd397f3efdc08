"""The certificate of an operating point: the alpha test, then every limit over the certified ball."""

import math

import numpy as np

from gridverdict.models.acopf.program import Program, pose
from gridverdict.models.acopf.statement import Statement
from gridverdict.models.certify.alpha import ALPHA_0
from gridverdict.models.certify.balance import Balance
from gridverdict.models.certify.limits import LimitCheck
from gridverdict.models.certify.point import Point, Publisher
from gridverdict.models.grid.admittance import admittances
from gridverdict.models.grid.network import Conditions, Grid
from gridverdict.models.verdict import Certificate

REFINEMENTS = 8
REFINED = 1e-8  # a mismatch, per unit, at which further Newton steps are not worth their time


class Certifier:
    """Each check stands alone. What is kept between checks is set-up and a guess of σmin, which is confirmed anew."""

    def __init__(self, grid: Grid) -> None:
        self._statement = Statement(grid)
        self._admittances = admittances(grid.branches)
        self._balance = Balance(self._statement)
        self._tied = np.flatnonzero(self._statement.tied)
        self._beta = math.inf
        self.sigma = 0.0
        self.row_scale = self._balance.scale
        self._adopt(pose(self._statement, grid.conditions), switched=True)

    def take(self, conditions: Conditions) -> Program:
        """Get ready for these limits. The program returned is good for its limits and islands, not its loads."""
        last = self._program
        if conditions.limits is not last.conditions.limits:
            program = pose(self._statement, conditions, last=last)
            same_units = np.array_equal(program.islands.gen_live, last.islands.gen_live)
            same_buses = np.array_equal(program.islands.reference, last.islands.reference)
            self._adopt(program, switched=not (program.rows is last.rows and same_units and same_buses))
        return self._program

    def check(self, conditions: Conditions, point: Point, *, tight: bool = False) -> Certificate | str:
        """A certificate, or why there is none. `tight` takes longer, for a radius with nothing to spare."""
        self.take(conditions)
        balance, jacobian = self._balance, self._balance.jacobian
        self._beta = math.inf
        if self._cut_off.size and (conditions.p_load[self._cut_off].any() or conditions.q_load[self._cut_off].any()):
            return "load is left on a bus that no generator reaches"
        if not self._program.islands.reference.size:
            return Certificate(0.0, 0.0, 0.0, 0.0)  # nothing is energised, so there is no equation
        point_error, residual_error, jacobian_error = balance.linearise(point, conditions.p_load, conditions.q_load)
        for afresh in (False, True):
            sigma = self.sigma = jacobian.least_singular_value(afresh=afresh) - jacobian_error
            if not sigma > 0:
                return "the Jacobian of the power-flow equations is singular, or too nearly so"
            if tight:
                jacobian.sharpen()
            step = jacobian.newton_step(balance.residual)
            # ‖J⁺g‖ for the exact J and g, from that of the rounded ones
            beta = self._beta = step * (1 + 2 * jacobian_error / sigma) + residual_error / sigma
            gamma = balance.curvature / (2 * sigma) * (1 + 1e-12)
            if beta * gamma <= ALPHA_0:
                # The equations are quadratic, so Kantorovich's radius holds too. The spare allows for another libm.
                radius = (
                    2 * beta / (1 + math.sqrt(1 - 4 * beta * gamma)) + point_error
                    if tight
                    else 2 * (beta + point_error)
                )
                radius += self._untied(point)
                breach = self._limits.breach(point, balance.z, radius)
                return breach or Certificate(beta * gamma, beta, gamma, radius)
        return f"the alpha test fails: alpha is {beta * gamma:.3g}"

    def refine(self, conditions: Conditions, point: Point) -> tuple[Point, Certificate] | str:
        """Least-norm Newton steps, which project onto the equations, until the point has a tight certificate."""
        last = math.inf
        for left in reversed(range(REFINEMENTS)):
            outcome = self.check(conditions, point)
            stalled = not self._beta < last / 2 or not left
            if isinstance(outcome, Certificate) and (stalled or self._balance.mismatch <= REFINED):
                return point, outcome
            if stalled:
                break
            last = self._beta
            jacobian = self._balance.jacobian
            jacobian.sharpen()
            jacobian.newton_step(self._balance.residual)
            point = self.publish(self._balance.z[:-1] - jacobian.step)
        return str(outcome)

    def _adopt(self, program: Program, *, switched: bool) -> None:
        self._program = program
        self._limits = LimitCheck(program, self._admittances)
        if switched:
            self._balance.switch(program)
            self.publish = Publisher(program)
            self._cut_off = np.flatnonzero(self._statement.grid.buses.in_service & ~program.islands.energised)

    def _untied(self, point: Point) -> float:
        """How far the listed Q of dispatchable loads is from their power factor."""
        if not len(tied := self._tied):
            return 0.0
        statement = self._statement
        gap = point.power[statement.control["q"][tied]] - statement.q_ratio[tied] * point.power[tied]
        return float(np.linalg.norm(gap[self._program.islands.gen_live[tied]])) / statement.grid.base_mva
