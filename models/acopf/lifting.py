"""The change of variables that makes the ACOPF linear.

z = [e, f, u]       e + jf is a bus's voltage; u holds outputs, slacks and the like
x = [w, c, s, u]    w = |V|² for each bus; c + js = V_from·conj(V_to) for each branch
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from gridverdict.models.numerics.arrays import Floats, Ints


class Derivative(NamedTuple):
    """Terms of a Jacobian, by row: d row / d z[column] gains factor · data[entry] · [z, 1][variable]."""

    row: Ints
    column: Ints
    entry: Ints
    factor: Floats
    variable: Ints


@dataclass(frozen=True, eq=False)
class Lifting:
    """The map from z to x for one network, whose branches run from `start` to `end`."""

    buses: int
    start: Ints
    end: Ints

    @property
    def products(self) -> int:
        """Where u begins in x."""
        return self.buses + 2 * len(self.start)

    def lift(self, z: Floats) -> Floats:
        voltage = z[: self.buses] + 1j * z[self.buses : 2 * self.buses]
        across = voltage[self.start] * voltage[self.end].conj()
        return np.concatenate([abs(voltage) ** 2, across.real, across.imag, z[2 * self.buses :]])

    def monomials(self) -> tuple[Ints, Ints, Floats]:
        """x[k] = Σ sign[k]·z[left[k]]·z[right[k]] over two columns, for each k before u."""
        n = self.buses
        i = self.start
        j = self.end
        bus = np.arange(n)
        left = np.concatenate([np.c_[bus, bus + n], np.c_[i, i + n], np.c_[i + n, i]])
        right = np.concatenate([np.c_[bus, bus + n], np.c_[j, j + n], np.c_[j, j + n]])
        sign = np.ones(left.shape)
        sign[n + len(i) :, 1] = -1
        return left, right, sign

    def derivative(self, rows: csr_array) -> Derivative:
        """The Jacobian in z of rows that are linear in x."""
        left, right, sign = self.monomials()
        others = rows.shape[1] - self.products
        column = np.r_[np.c_[left, right], np.tile(2 * self.buses + np.arange(others)[:, None], 4)]
        variable = np.r_[np.c_[right, left], np.full((others, 4), 2 * self.buses + others)]
        factor = np.r_[np.c_[sign, sign], np.tile([1.0, 0, 0, 0], (others, 1))]
        factor[: self.buses] = [2, 2, 0, 0]
        entry, part = np.nonzero(factor[rows.indices])
        lifted = rows.indices[entry]
        row = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))[entry]
        return Derivative(row, column[lifted, part], entry, factor[lifted, part], variable[lifted, part])
