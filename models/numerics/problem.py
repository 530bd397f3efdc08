"""A polynomial optimisation problem, free of any modelling language or solver."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridverdict.models.numerics.arrays import Floats, Ints
from gridverdict.models.numerics.polynomial import Polynomial


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise `objective` where each equality is 0, each inequality is at least 0, and lower ≤ x ≤ upper."""

    objective: Polynomial
    equalities: tuple[Polynomial, ...]
    inequalities: tuple[Polynomial, ...]
    lower: Floats
    upper: Floats

    @property
    def size(self) -> int:
        return len(self.lower)

    @cached_property
    def used(self) -> list[int]:
        """The variables that the objective or a constraint mentions."""
        return sorted(set().union(*(p.variables for p in (self.objective, *self.equalities, *self.inequalities))))

    @cached_property
    def reach(self) -> Floats:
        """The largest absolute value of each variable."""
        return np.maximum(np.abs(self.lower), np.abs(self.upper))

    @property
    def is_bounded(self) -> bool:
        return bool(np.isfinite(self.reach[self.used]).all())

    def bounds_of(self, index: int) -> list[Polynomial]:
        """A variable's finite bounds as inequalities."""
        x = Polynomial.variable(index)
        low = float(self.lower[index])
        high = float(self.upper[index])
        return [x - low] * bool(np.isfinite(low)) + [high - x] * bool(np.isfinite(high))

    @cached_property
    def nonnegative(self) -> tuple[Polynomial, ...]:
        """What a sum of squares may multiply: 1, the inequalities, and the product of each variable's bounds."""
        sides = (self.bounds_of(index) for index in self.used)
        boxes = (pair[0] * pair[1] if len(pair) == 2 else pair[0] for pair in sides if pair)
        return (Polynomial.of(1.0), *self.inequalities, *boxes)

    def violation(self, point: Floats) -> float:
        """The worst breach of a constraint or bound, relative to its size where that is above 1."""
        if not np.isfinite(point).all():
            return np.inf
        breaches = [abs(h(point)) / max(1.0, h.size(point)) for h in self.equalities]
        breaches += [-g(point) / max(1.0, g.size(point)) for g in self.inequalities]
        outside = np.maximum(self.lower - point, point - self.upper) / np.maximum(1.0, np.abs(point))
        return float(np.nan_to_num(np.max([0.0, *breaches, *outside]), nan=np.inf))

    def substitute(self, values: Mapping[int, Polynomial]) -> Problem:
        """Replace variables by polynomials, and drop the constraints that then always hold. Bounds stay as they are."""
        equalities = (h.substitute(values) for h in self.equalities)
        inequalities = (g.substitute(values) for g in self.inequalities)
        return replace(
            self,
            objective=self.objective.substitute(values),
            equalities=tuple(h for h in equalities if h.terms),
            inequalities=tuple(g for g in inequalities if g.degree or g.constant < 0),
        )

    def centred(self, centre: Floats) -> Problem:
        """The same problem in x − centre. Its bounds are rounded, so it serves a solver and no check."""
        shifts = {i: Polynomial.variable(i) + at for i, at in enumerate(centre.tolist()) if at}
        return replace(self.substitute(shifts), lower=self.lower - centre, upper=self.upper - centre)

    def rounded(self) -> Problem:
        """The same problem with coefficients that are floats."""
        rows = (self.objective,), self.equalities, self.inequalities
        (objective,), equalities, inequalities = (tuple(Polynomial(p.terms.items()) for p in part) for part in rows)
        return Problem(objective, equalities, inequalities, self.lower, self.upper)

    def within(self, indices: Ints, lower: Floats, upper: Floats) -> Problem:
        """The same problem with other bounds on some variables."""
        low = self.lower.copy()
        high = self.upper.copy()
        low[indices] = lower
        high[indices] = upper
        return replace(self, lower=low, upper=high)

    def without_fixed(self) -> Problem:
        """The same problem with the value of each variable whose bounds meet written into the polynomials."""
        return self.substitute({int(i): Polynomial.of(self.lower[i]) for i in np.flatnonzero(self.lower == self.upper)})
