"""The alpha test for square and under-determined polynomial systems of any degree.

γ is the largest of ‖J†·Dᵏf/k!‖^(1/(k−1)). Each of those is at most (‖Dᵏf/k!‖/σmin(J))^(1/(k−1)), and the tensor's
norm is at most its Frobenius norm, which the Taylor coefficients give. Every figure here is an upper bound.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridverdict.models.numerics.alpha import ALPHA_0, Jacobian
from gridverdict.models.numerics.arrays import Floats
from gridverdict.models.pop.taylor import EPSILON, ROUND_UP, Expansion, System

NEWTON_STEPS = 8  # from a point that passes, more than double precision needs


@dataclass(frozen=True)
class AlphaTest:
    """The result of Smale's alpha test at a point.

    If `passed`, Newton's method converges from the point to an exact zero within `radius` of it.
    """

    alpha: float
    beta: float
    gamma: float

    @property
    def passed(self) -> bool:
        return self.alpha <= ALPHA_0

    @property
    def radius(self) -> float:
        return 2 * self.beta if self.passed else math.inf


FAILED = AlphaTest(math.inf, math.inf, math.inf)


class Linearised:
    """A system at one point. Factored once, it can be tested for inputs in balls of any radius."""

    def __init__(self, expansion: Expansion) -> None:
        # Scaling rows changes neither β nor γ, but tightens the bounds. Powers of two add no rounding.
        scale = np.ldexp(1.0, -np.frexp(expansion.sizes[:, 1, 0])[1])
        jacobian = sparse.csr_array(sparse.diags_array(scale) @ expansion.jacobian)
        values = scale * expansion.values
        self._sizes = np.sqrt(((scale[:, None, None] * expansion.sizes) ** 2).sum(axis=0))
        self._sigma = 0.0
        self._residual_bound = 0.0
        self._jacobian_error = float(np.linalg.norm(scale * expansion.jacobian_errors))
        step = newton_step(jacobian, values)
        self._step_length = math.inf if step is None else float(np.linalg.norm(step))
        if step is not None:
            self._sigma = Jacobian.of(jacobian.tocsc()).least_singular_value() if len(values) else math.inf
            rounding = (np.diff(jacobian.indptr) + 2) * EPSILON * (abs(jacobian) @ np.abs(step) + np.abs(values))
            residuals = np.abs(jacobian @ step + values) + rounding + scale * expansion.value_errors
            self._residual_bound = float(np.linalg.norm(residuals))

    def test(self, input_radius: float = 0.0) -> AlphaTest:
        """The test for all inputs at once that lie within this Euclidean distance."""
        powers = input_radius ** np.arange(self._sizes.shape[1])
        value_drift, jacobian_drift = self._sizes[:2, 1:] @ powers[1:] + (self._residual_bound, self._jacobian_error)
        sigma = self._sigma / ROUND_UP - jacobian_drift * ROUND_UP
        if not sigma > 0:
            return FAILED
        # The true Newton step is the computed one, plus J† times all that the computed one leaves unexplained.
        beta = float(self._step_length + (value_drift + jacobian_drift * self._step_length) / sigma) * ROUND_UP
        higher = self._sizes[2:] @ powers / sigma
        gamma = float(np.max(higher ** (1 / np.arange(1, len(higher) + 1)), initial=0.0)) * ROUND_UP
        return AlphaTest(beta * gamma, beta, gamma) if math.isfinite(beta * gamma) else FAILED


def newton_step(jacobian: sparse.csr_array, values: Floats) -> Floats | None:
    """−J†·f, the shortest step to a zero of the linearisation. None where the rows are dependent."""
    rows, columns = jacobian.shape
    if rows == 0:
        return np.zeros(columns)
    if rows > columns or not (np.isfinite(values).all() and np.isfinite(jacobian.data).all()):
        return None
    augmented = sparse.block_array([[sparse.eye_array(columns), jacobian.T], [jacobian, None]], format="csc")
    try:
        step: Floats = splu(augmented).solve(np.concatenate([np.zeros(columns), -values]))[:columns]
    except RuntimeError:
        return None
    return step if np.isfinite(step).all() else None


def newton(system: System, start: Floats) -> Floats:
    """Newton's method, until rounding stops its steps from shrinking."""
    point = start.copy()
    last = math.inf
    for _ in range(NEWTON_STEPS):
        expansion = system.expand(point)
        step = newton_step(expansion.jacobian, expansion.values)
        if step is None or not np.linalg.norm(step) < last:
            break
        point[system.unknowns] += step
        last = float(np.linalg.norm(step))
    return point
