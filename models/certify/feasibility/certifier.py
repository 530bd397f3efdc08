"""The certificate of an operating point: the alpha test, then every limit over the certified ball."""

import math
from typing import NamedTuple

import numpy as np

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import Instance, instantiate
from gridverdict.models.certify.feasibility.balance import Balance, Linearisation
from gridverdict.models.certify.feasibility.limits import LimitCheck, refuse_unknown_kinds
from gridverdict.models.certify.feasibility.point import Point, Publisher
from gridverdict.models.contract.verdict import Certificate
from gridverdict.models.grid.islands import Islands, have_same_islands
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.scenario import Limits, Scenario
from gridverdict.models.numerics.alpha import ALPHA_0
from gridverdict.models.numerics.arrays import Floats

REFINEMENTS = 8  # Newton's method doubles the digits at each step, so more would not help
REFINED = 1e-8  # a mismatch, per unit, at which further Newton steps are not worth their time


class Refusal(str):
    """Why a point has no certificate, as a phrase."""


class CertifiedPoint(NamedTuple):
    """A point with its certificate, and the two things that the alpha test needs to be repeated at other loads."""

    point: Point
    certificate: Certificate
    sigma: float  # a lower bound on the least singular value of the scaled Jacobian
    row_scale: Floats


class _Test(NamedTuple):
    outcome: Certificate | Refusal
    beta: float = math.inf
    sigma: float = 1.0
    mismatch: float = 0.0


class Certifier:
    """Each check stands alone. What is kept between checks is set-up and a guess of σmin, which is confirmed anew."""

    def __init__(self, grid: Grid) -> None:
        refuse_unknown_kinds()
        self._formulation = Formulation(grid)
        self._balance = Balance(self._formulation)
        self._tied = np.flatnonzero(self._formulation.tied)
        self._adopt(instantiate(self._formulation, grid.scenario), switched=True)
        self._checked: Limits | None = None

    @property
    def sigma_guess(self) -> float:
        """What the next check tries first. A poor guess costs time and some of the certificate's margin."""
        return self._balance.jacobian.shift

    @sigma_guess.setter
    def sigma_guess(self, guess: float) -> None:
        self._balance.jacobian.shift = guess

    def islands(self, scenario: Scenario) -> Islands:
        self._prepare(scenario)
        return self._instance.islands

    def row_scale(self, scenario: Scenario) -> Floats:
        self._prepare(scenario)
        return self._row_scale

    def publish(self, scenario: Scenario, z: Floats) -> Point:
        """A solver's variables as the point that a verdict would list."""
        self._prepare(scenario)
        return self._publisher(z)

    def check(self, scenario: Scenario, point: Point, *, tight: bool = False) -> Certificate | Refusal:
        """`tight` takes longer, for a radius with nothing to spare."""
        return self._test(scenario, point, tight=tight).outcome

    def refine(self, scenario: Scenario, point: Point) -> CertifiedPoint | Refusal:
        """Least-norm Newton steps, which project onto the equations, until the point has a tight certificate."""
        last = math.inf
        left = REFINEMENTS
        while True:
            outcome, beta, sigma, mismatch = self._test(scenario, point, tight=False)
            left -= 1
            stalled = not beta < last / 2 or not left
            if isinstance(outcome, Refusal):
                if stalled:
                    return outcome
            elif stalled or mismatch <= REFINED:
                return CertifiedPoint(point, outcome, sigma, self._row_scale)
            last = beta
            jacobian = self._balance.jacobian
            jacobian.sharpen()
            jacobian.newton_step(self._balance.residual)
            point = self._publisher(self._balance.z[:-1] - jacobian.step)

    def _test(self, scenario: Scenario, point: Point, *, tight: bool) -> _Test:
        self._prepare(scenario)
        if self._cut_off.size and (scenario.p_load[self._cut_off].any() or scenario.q_load[self._cut_off].any()):
            return _Test(Refusal("load is left on a bus that no generator reaches"))
        if not self._instance.islands.reference.size:
            return _Test(Certificate(0.0, 0.0, 0.0, 0.0))  # nothing is energised, so there is no equation
        errors = self._balance.linearise(point, scenario.p_load, scenario.q_load)
        for afresh in (False, True):
            sigma = self._balance.jacobian.least_singular_value(afresh=afresh) - errors.jacobian
            if not sigma > 0:
                return _Test(Refusal("the Jacobian of the power-flow equations is singular, or too nearly so"))
            beta = self._beta(errors, sigma, tight=tight)
            gamma = self._balance.curvature / (2 * sigma) * (1 + 1e-12)
            if beta * gamma <= ALPHA_0:
                radius = _radius(beta, gamma, errors.point, tight=tight) + self._power_factor_error(point)
                breach = self._limits.breach(point, self._balance.z, radius)
                outcome = Refusal(breach) if breach else Certificate(beta * gamma, beta, gamma, radius)
                return _Test(outcome, beta, sigma, errors.mismatch)
        return _Test(Refusal(f"the alpha test fails: alpha is {beta * gamma:.3g}"), beta)

    def _beta(self, errors: Linearisation, sigma: float, *, tight: bool) -> float:
        """‖J⁺g‖ for the exact J and g, from that of the rounded ones."""
        jacobian = self._balance.jacobian
        if tight:
            jacobian.sharpen()
        step = jacobian.newton_step(self._balance.residual)
        return step * (1 + 2 * errors.jacobian / sigma) + errors.residual / sigma

    def _prepare(self, scenario: Scenario) -> None:
        """The instance that is kept is good for its topology, and not for its loads or bounds."""
        limits = scenario.limits
        if limits is self._checked:
            return
        last = self._instance
        if not have_same_islands(last.scenario.limits, limits):
            instance = instantiate(self._formulation, scenario, last=last)
            parts = ("gen_live", "dcline_live", "reference")
            same = all(np.array_equal(getattr(instance.islands, part), getattr(last.islands, part)) for part in parts)
            self._adopt(instance, switched=not (same and instance.rows is last.rows))
        self._limits = LimitCheck(self._formulation, limits, self._instance.islands)
        self._checked = limits

    def _adopt(self, instance: Instance, *, switched: bool) -> None:
        self._instance = instance
        if switched:
            self._balance.switch(instance)
            self._row_scale = self._balance.scale.copy()
            self._publisher = Publisher(instance)
            self._cut_off = np.flatnonzero(self._formulation.grid.buses.in_service & ~instance.islands.energised)

    def _power_factor_error(self, point: Point) -> float:
        """How far the listed Q of dispatchable loads is from their power factor."""
        if not len(tied := self._tied):
            return 0.0
        formulation = self._formulation
        gap = point.power[formulation.control["q"][tied]] - formulation.q_ratio[tied] * point.power[tied]
        return float(np.linalg.norm(gap[self._instance.islands.gen_live[tied]])) / formulation.grid.base_mva


def _radius(beta: float, gamma: float, point_error: float, *, tight: bool) -> float:
    """The equations are quadratic, so Kantorovich's radius holds too. The spare of Smale's allows for another libm."""
    if tight:
        return 2 * beta / (1 + math.sqrt(1 - 4 * beta * gamma)) + point_error
    return 2 * (beta + point_error)
