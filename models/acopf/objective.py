"""What a solver minimises. Each objective is a polynomial in each control of a formulation."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.numerics.arrays import Floats

# On the change in |V|². A set-point stays unless moving it by 0.01 per unit saves 0.002 MW on a base of 100 MVA.
SETPOINT_WEIGHT = 1e-3
TIE_BREAK = 1e-3  # on the sum of the moves, where l2 and linf would leave needless small ones
L2_MOVE = 0.02  # per unit: a typical move, which then has a slope of 1


class Objective(Protocol):
    """Objectives are hashable values, so that solvers can be kept for each."""

    def polynomials(self, formulation: Formulation) -> Floats:
        """A row for each control, by ascending power. It has at least three columns, and slopes near 1."""


@dataclass(frozen=True)
class LeastCost:
    """The cost of generation, as the case gives it."""

    def polynomials(self, formulation: Formulation) -> Floats:
        return formulation.cost


@dataclass(frozen=True)
class LeastRedispatch:
    """The size of the moves from the scenario's dispatch, and then that of the changes of set-points.

    It needs a formulation with `moves`. The l1 norm of the set-points' changes leaves most of them as they are.
    """

    def polynomials(self, formulation: Formulation) -> Floats:
        control = formulation.control
        dc = formulation.grid.dclines
        table = np.zeros((control.size, 3))
        if formulation.norm == "l2":
            table[control["move"], 2] = 1 / (2 * L2_MOVE)
        table[control["move"], 1] = 1 if formulation.norm == "l1" else TIE_BREAK
        table[control["largest_move"], 1] = 1
        table[control["move_v"], 1] = SETPOINT_WEIGHT
        for name, own in (("dc_q_from", dc.q_from), ("dc_q_to", dc.q_to)):  # (q − own)², less its constant
            table[control[name], 1] = -2 * SETPOINT_WEIGHT * own
            table[control[name], 2] = SETPOINT_WEIGHT
        return table


@dataclass(frozen=True)
class LeastViolation:
    """The size of the slacks, with `weight` times another objective to choose among equally small ones.

    In l2 the size is ‖s‖²/2τ, which has the norm's gradient where τ, the `l2_scale`, equals ‖s‖.
    """

    tie_break: Objective
    weight: float
    l2_scale: float

    def polynomials(self, formulation: Formulation) -> Floats:
        slacks = formulation.slacks
        slack = formulation.control["slack"]
        table = self.weight * self.tie_break.polynomials(formulation)
        summed = slice(None) if formulation.norm == "l1" else slacks.shed
        table[slack[summed], 1] = slacks.weight[summed]
        table[formulation.control["largest"], 1] = 1
        if formulation.norm == "l2":
            table[slack[slacks.limits], 2] = np.square(slacks.weight[slacks.limits]) / (2 * self.l2_scale)
        return table


@dataclass(frozen=True)
class MostLoad:
    """All loads scaled together as far as they go: up for a positive `slope`, down for a negative one."""

    slope: float

    def polynomials(self, formulation: Formulation) -> Floats:
        table = np.zeros((formulation.control.size, 3))
        table[formulation.control["growth"], 1] = -self.slope
        return table


@dataclass(frozen=True, eq=False)
class Proximal:
    """Another objective, plus `weight` times half the squared distance of the controls from `centre`.

    Of points that the other objective cannot tell apart, it picks the nearest.
    """

    objective: Objective
    centre: Floats
    weight: float

    def polynomials(self, formulation: Formulation) -> Floats:
        table = self.objective.polynomials(formulation).copy()
        table[:, 1] -= self.weight * self.centre
        table[:, 2] += self.weight / 2
        return table


LEAST_COST = LeastCost()
LEAST_REDISPATCH = LeastRedispatch()
