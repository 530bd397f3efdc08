"""Stage 2's early stop, after Liu et al.: the alpha test on the optimality conditions of the active constraints."""

from collections import defaultdict

import numpy as np
from scipy.linalg import null_space

from gridverdict.models.numerics.arrays import Floats
from gridverdict.models.numerics.polynomial import Polynomial
from gridverdict.models.numerics.problem import Problem
from gridverdict.models.pop.alpha import Linearised, newton
from gridverdict.models.pop.taylor import System, least_values

MAX_UNKNOWNS = 500  # the second-order test uses dense matrices


class Finisher:
    """Tells whether Newton's method can take over from a solver's iterate, and if so lets it."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._free = [index for index in problem.used if problem.lower[index] < problem.upper[index]]
        sides = [(index, side) for index in self._free for side in problem.bounds_of(index)]
        self._inequalities = [*problem.inequalities, *(side for _, side in sides)]
        self._bounded = np.array([index for index, _ in sides], dtype=np.int64)
        self._direction = np.array([side.terms[index,] for index, side in sides])
        self._margins = System(self._inequalities, self._free)
        self._conditions: dict[tuple[int, ...], System] = {}

    def finish(self, point: Floats, multipliers: Floats, bound_multipliers: Floats) -> Floats | None:
        """The local minimiser that Newton's method is certain to reach, or None.

        Multipliers are those of f − Σ λ·c, equalities first. A bound's is positive on the lower side.
        """
        if len(self._free) > MAX_UNKNOWNS:
            return None
        count = len(self._problem.equalities)
        size = self._problem.size
        margins = self._margins.expand(point)
        duals = np.concatenate([multipliers[count:], self._direction * bound_multipliers[self._bounded]])
        # Along an interior-point path, either a constraint's margin or its multiplier goes to zero.
        active = duals > np.maximum(margins.values, 0.0)
        system = self._system(tuple(np.flatnonzero(active).tolist()))
        guess = np.concatenate([point, multipliers[:count], duals[active]])
        test = Linearised(system.expand(guess)).test()
        # The zero is within the radius. All over that ball, the guess of what is active must stay right.
        if not (
            test.passed
            and (duals[active] > test.radius).all()
            and (least_values(margins, test.radius)[~active] >= 0).all()
        ):
            return None
        solution = newton(system, guess)
        return solution[:size] if self._has_positive_curvature(system, solution) else None

    def _system(self, active: tuple[int, ...]) -> System:
        """∇f − Σ λ·∇c = 0 and c = 0, with the multipliers numbered after the variables."""
        if active not in self._conditions:
            size = self._problem.size
            constraints = [*self._problem.equalities, *(self._inequalities[k] for k in active)]
            terms = [c * -Polynomial.variable(size + k) for k, c in enumerate(constraints)]
            gradient = defaultdict(Polynomial, Polynomial.sum([self._problem.objective, *terms]).gradient())
            rows = [gradient[index] for index in self._free] + constraints
            self._conditions[active] = System(rows, [*self._free, *range(size, size + len(constraints))])
        return self._conditions[active]

    def _has_positive_curvature(self, system: System, solution: Floats) -> bool:
        """The second-order test. Saddles and maxima meet the first-order conditions too, and must not stop a solve."""
        count = len(self._free)
        jacobian = system.expand(solution).jacobian[:, :count].toarray()
        tangents = null_space(jacobian[count:]) if len(jacobian) > count else np.eye(count)
        return bool((np.linalg.eigvalsh(tangents.T @ jacobian[:count] @ tangents) > 0).all())
