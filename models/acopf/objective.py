"""What a solver minimises. Each objective is a polynomial in each control of a formulation."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.numerics.arrays import Floats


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


LEAST_COST = LeastCost()
