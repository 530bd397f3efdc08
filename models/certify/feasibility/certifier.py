"""The certificate of an operating point: the alpha test, then every limit over the certified ball."""

import math

import numpy as np

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import Instance, instantiate
from gridverdict.models.certify.feasibility.balance import Balance
from gridverdict.models.certify.feasibility.limits import LimitCheck
from gridverdict.models.certify.feasibility.point import Point, Publisher
from gridverdict.models.contract.verdict import Certificate
from gridverdict.models.grid.admittance import admittances
from gridverdict.models.grid.network import Grid, Scenario
from gridverdict.models.numerics.alpha import ALPHA_0

REFINEMENTS = 8
REFINED = 1e-8  # a mismatch, per unit, at which further Newton steps are not worth their time


class Certifier:
    """Each check stands alone. What is kept between checks is set-up and a guess of σmin, which is confirmed anew."""

    def __init__(self, grid: Grid) -> None:
        self._formulation = Formulation(grid)
        self._admittances = admittances(grid.branches)
        self._balance = Balance(self._formulation)
        self._tied = np.flatnonzero(self._formulation.tied)
        self._beta = math.inf
        self.sigma = 0.0
        self.row_scale = self._balance.scale
        self._adopt(instantiate(self._formulation, grid.scenario), switched=True)

    def take(self, scenario: Scenario) -> Instance:
        """Get ready for these limits. The instance returned is good for its limits and islands, not its loads."""
        last = self._instance
        if scenario.limits is not last.scenario.limits:
            instance = instantiate(self._formulation, scenario, last=last)
            same_units = np.array_equal(instance.islands.gen_live, last.islands.gen_live)
            same_buses = np.array_equal(instance.islands.reference, last.islands.reference)
            self._adopt(instance, switched=not (instance.rows is last.rows and same_units and same_buses))
        return self._instance

    def check(self, scenario: Scenario, point: Point, *, tight: bool = False) -> Certificate | str:
        """A certificate, or why there is none. `tight` takes longer, for a radius with nothing to spare."""
        self.take(scenario)
        balance = self._balance
        jacobian = self._balance.jacobian
        self._beta = math.inf
        if self._cut_off.size and (scenario.p_load[self._cut_off].any() or scenario.q_load[self._cut_off].any()):
            return "load is left on a bus that no generator reaches"
        if not self._instance.islands.reference.size:
            return Certificate(0.0, 0.0, 0.0, 0.0)  # nothing is energised, so there is no equation
        point_error, residual_error, jacobian_error = balance.linearise(point, scenario.p_load, scenario.q_load)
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

    def refine(self, scenario: Scenario, point: Point) -> tuple[Point, Certificate] | str:
        """Least-norm Newton steps, which project onto the equations, until the point has a tight certificate."""
        last = math.inf
        for left in reversed(range(REFINEMENTS)):
            outcome = self.check(scenario, point)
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

    def _adopt(self, instance: Instance, *, switched: bool) -> None:
        self._instance = instance
        self._limits = LimitCheck(instance, self._admittances)
        if switched:
            self._balance.switch(instance)
            self.publish = Publisher(instance)
            self._cut_off = np.flatnonzero(self._formulation.grid.buses.in_service & ~instance.islands.energised)

    def _untied(self, point: Point) -> float:
        """How far the listed Q of dispatchable loads is from their power factor."""
        if not len(tied := self._tied):
            return 0.0
        formulation = self._formulation
        gap = point.power[formulation.control["q"][tied]] - formulation.q_ratio[tied] * point.power[tied]
        return float(np.linalg.norm(gap[self._instance.islands.gen_live[tied]])) / formulation.grid.base_mva
