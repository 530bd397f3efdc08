"""Linear rows over a box, with two questions: how low can a variable go, and how far are the rows from being met?

The variables are scaled to the box, since tightening makes some ranges a million times narrower than others.
"""

import time
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array, hstack

from gridverdict.models.backends.highs import Simplex
from gridverdict.models.numerics.arrays import Bools, Floats

_NOISE = 1e-7  # of a row's terms; a row is never scaled up so far that its rounding would look like a violation
_ROUGH = 5e-4  # the solver's tolerance for a bound, which need only be near the best
_FINE = 1e-8  # and for the violation, which can be tiny


class Answer(NamedTuple):
    """A point of the relaxation, and the weight of each row in the bound that it attains."""

    value: float
    x: Floats
    weights: Floats


class Program:
    """Each row is 0 if it is an equation, and otherwise at least 0. A constant is a variable with equal bounds.

    `elastic` is what a unit of violation counts for in each of the first rows, or 0 where there may be none. A
    `folded` variable gets no column: it widens each row that it is in, which loses nothing if it is in one only.
    """

    def __init__(self, elastic: Floats, folded: Bools, deadline: float) -> None:
        self._bounding = Simplex(_ROUGH, primal=True)
        self._violating = Simplex(_FINE, primal=False)
        self._deadline = deadline
        self._elastic_rows = np.flatnonzero(elastic)
        self._elastic_cost = elastic[self._elastic_rows]
        self._folded = folded
        self._kept = np.flatnonzero(~folded)
        self.spread = np.zeros(0)  # how far each row can move within the box

    def load(self, matrix: csr_array, is_equation: Bools, wanted: Bools, low: Floats, high: Floats) -> None:
        """Rows keep their numbers from one load to the next, and only the `wanted` ones take part."""
        kept = self._kept
        folded = self._folded
        bounded = np.isfinite(low) & np.isfinite(high)
        self._middle = np.add(low, high, out=np.zeros(len(low)), where=bounded) / 2
        self._half = np.where(bounded, (high - low) / 2, 1.0)
        sizes = abs(matrix)
        self.spread = sizes @ self._half + _NOISE * (sizes @ abs(self._middle))
        self._used = used = np.flatnonzero(wanted & (self.spread > 0))
        scaled = diags_array(1 / self.spread[used]) @ matrix[used]
        rising, falling = (part[:, folded] for part in (scaled.maximum(0), scaled.minimum(0)))
        rising.eliminate_zeros()  # they may meet infinite bounds
        falling.eliminate_zeros()
        centre = scaled[:, kept] @ self._middle[kept]
        least = -(centre + rising @ high[folded] + falling @ low[folded])
        most = -(centre + rising @ low[folded] + falling @ high[folded])
        self._matrix = scaled[:, kept] @ diags_array(self._half[kept])
        self._rows = (least, np.where(is_equation[used], most, np.inf))
        self._columns = (np.where(bounded, -1.0, low)[kept], np.where(bounded, 1.0, high)[kept])
        self._is_loaded = False

    def least(self, variable: int, sign: int) -> Answer | None:
        """Of sign·x[variable], which must not be folded. None if the rows cannot be met."""
        if not self._is_loaded:
            self._bounding.load(self._matrix, self._used, self._rows, self._columns)
            self._is_loaded = True
        answer = self._solve(self._bounding, sign * (self._kept == variable).astype(float), self._half[variable])
        return answer and answer._replace(value=sign * answer.x[variable])

    def least_violation(self) -> Answer | None:
        count = len(self._elastic_rows)
        present = np.flatnonzero(np.isin(self._elastic_rows, self._used))
        places = (np.searchsorted(self._used, self._elastic_rows[present]), present)
        give = coo_array((np.ones(len(present)), places), (len(self._used), count))
        columns = (np.r_[self._columns[0], np.zeros(2 * count)], np.r_[self._columns[1], np.full(2 * count, np.inf)])
        self._violating.load(hstack([self._matrix, give, -give], format="csr"), self._used, self._rows, columns)
        costs = self._elastic_cost * self.spread[self._elastic_rows]
        unit = float(np.median(costs[costs > 0])) if costs.any() else 1.0
        return self._solve(self._violating, np.r_[np.zeros(len(self._kept)), costs, costs] / unit, unit)

    def _solve(self, simplex: Simplex, cost: Floats, unit: float) -> Answer | None:
        found = simplex.minimise(cost, self._deadline - time.monotonic())
        if found is None:
            return None
        weights = np.zeros(len(self.spread))
        weights[self._used] = unit * found.duals / self.spread[self._used]
        x = self._middle.copy()
        x[self._kept] += self._half[self._kept] * found.x[: len(self._kept)]
        return Answer(unit * found.value, x, weights)
