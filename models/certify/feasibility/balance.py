"""The power-flow equations of one topology, in the form that the alpha test needs."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import Instance
from gridverdict.models.certify.feasibility.point import Point
from gridverdict.models.numerics.alpha import Jacobian
from gridverdict.models.numerics.arrays import Bools, Floats
from gridverdict.models.numerics.definite import ROUNDOFF
from gridverdict.models.numerics.jit import Indices, doubles, fused_multiply_add, indices, monomorphic, strict


class Linearisation(NamedTuple):
    """Bounds on the norm of the rounding error in each part, and the largest residual before scaling."""

    point: float
    residual: float
    jacobian: float
    mismatch: float


class Equations(NamedTuple):
    """The balance rows as the compiled loop reads them."""

    left: Indices  # the monomials of the lifting
    right: Indices
    sign: Floats
    start: Indices  # the scaled rows
    column: Indices
    data: Floats
    scale: Floats
    constant: Floats
    term_entry: Indices  # the Jacobian's terms
    term_variable: Indices
    term_value: Floats
    free: Bools


class Balance:
    """Evaluates the equations and their Jacobian, with bounds on rounding.

    Each row is scaled by a power of two, which is exact. A bus with no supply gets the equations e = f = 0.
    """

    def __init__(self, formulation: Formulation) -> None:
        self._formulation = formulation
        n = formulation.buses
        rows = self._pattern = csr_array(formulation.pattern[formulation.balance])
        self._terms = terms = formulation.lifting.derivative(rows)
        width = 2 * n + formulation.control.size
        own = np.arange(2 * n)
        keys, entry = np.unique(np.r_[terms.column, own] * 2 * n + np.r_[terms.row, own], return_inverse=True)
        self.jacobian = Jacobian(2 * n, np.searchsorted(keys, np.arange(width + 1) * 2 * n), keys % (2 * n))
        left, right, sign = formulation.lifting.monomials()
        self._equations = Equations(
            indices(left.ravel()), indices(right.ravel()), sign.ravel(),
            indices(rows.indptr), indices(rows.indices), np.zeros(rows.nnz), np.zeros(2 * n), np.zeros(2 * n),
            indices(entry), indices(np.r_[terms.variable, np.full(2 * n, width)]), np.zeros(len(entry)),
            np.zeros(width, bool),
        )  # fmt: skip
        self.scale = self._equations.scale
        self.z = np.zeros(width + 1)
        self.residual = np.zeros(2 * n)
        self.curvature = 0.0
        self._rounding = (int(np.bincount(entry).max()) + 1) * ROUNDOFF
        self._longest = int(np.diff(rows.indptr).max())

    def switch(self, instance: Instance) -> None:
        """Take up a instance's topology. Every live output is an unknown, fixed or not, as limits are checked apart."""
        equations = self._equations
        terms = self._terms
        islands = instance.islands
        rows = self._pattern
        live = np.r_[islands.gen_live, islands.gen_live & ~self._formulation.tied, np.tile(islands.dcline_live, 3)]
        equations.free[: len(instance.live) + self._formulation.power_count] = np.r_[instance.live, live]

        data = instance.rows.data[: rows.nnz]
        row = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
        size = np.sqrt(np.bincount(row, data**2, rows.shape[0]))
        self.scale[:] = np.where(instance.live, np.ldexp(1.0, -np.frexp(size)[1]), 0)
        equations.data[:] = data * self.scale[row]
        equations.constant[:] = instance.constant[self._formulation.balance] * self.scale
        values = terms.factor * equations.data[terms.entry] * equations.free[terms.column]
        equations.term_value[:] = np.r_[values, ~instance.live]

        # The Jacobian's entries are M·z + constant, so ‖D²g‖ ≤ ‖M‖₂ ≤ √‖|M|ᵀ|M|‖∞.
        weight = abs(equations.term_value) * (equations.term_variable < len(equations.free))
        through = np.bincount(equations.term_entry, weight)[equations.term_entry] * weight
        self.curvature = math.sqrt(np.bincount(equations.term_variable, through).max()) * (1 + 1e-9)

    def linearise(self, point: Point, p_load: Floats, q_load: Floats) -> Linearisation:
        """Fill in z, the residual and the Jacobian. Angles must lie within ±360°."""
        base = self._formulation.grid.base_mva
        vm, va_deg, power, p_load, q_load = doubles(*point, p_load, q_load)
        size, residual, terms, mismatch = _linearise(
            self._equations,
            vm,
            va_deg,
            power,
            base,
            p_load,
            q_load,
            self.z,
            self.residual,
            self.jacobian.values,
        )
        summing = (4 * (self._longest + 4) * ROUNDOFF) ** 2 * terms
        of_jacobian = self._rounding * self.curvature * size
        return Linearisation(20 * ROUNDOFF * size, 2 * ROUNDOFF * residual + summing, of_jacobian, mismatch)


@strict
def _add_product(high: float, low: float, a: float, b: float) -> tuple[float, float]:
    """(high + low) + a·b, with the rounding errors kept in `low`."""
    product = a * b
    total = high + product
    part = total - high
    return total, low + (fused_multiply_add(a, b, -product) + ((high - (total - part)) + (product - part)))


@monomorphic
@strict
def _linearise(
    equations: Equations,
    vm: Floats,
    va_deg: Floats,
    power: Floats,
    base: float,
    p_load: Floats,
    q_load: Floats,
    z: Floats,
    residual: Floats,
    jacobian: Floats,
) -> tuple[float, float, float, float]:
    """The residual is summed in twice the precision: its rounding, divided by σmin, would swamp β on a large grid."""
    left, right, sign, start, column, data, scale, constant, term_entry, term_variable, term_value, free = equations
    n = len(vm)
    products = len(sign) // 2
    for i in range(n):
        angle = math.radians(va_deg[i])
        z[i] = vm[i] * math.cos(angle) if free[i] else 0.0
        z[n + i] = vm[i] * math.sin(angle) if free[i] else 0.0
    for j in range(len(power)):
        z[2 * n + j] = power[j] / base if free[2 * n + j] else 0.0
    z[len(z) - 1] = 1.0
    size = 0.0
    for j in range(len(z)):
        size += z[j] * z[j]

    x = np.zeros((products + len(power), 2))
    for k in range(products):
        high, low = _add_product(0.0, 0.0, z[left[2 * k]], z[right[2 * k]])
        x[k, 0], x[k, 1] = _add_product(high, low, sign[2 * k + 1] * z[left[2 * k + 1]], z[right[2 * k + 1]])
    for j in range(len(power)):
        x[products + j, 0] = z[2 * n + j]
    squares = terms = mismatch = 0.0
    for i in range(2 * n):
        high, low = _add_product(constant[i], 0.0, scale[i], p_load[i] if i < n else q_load[i - n])
        terms += abs(high)
        for p in range(start[i], start[i + 1]):
            high, low = _add_product(high, low + data[p] * x[column[p], 1], data[p], x[column[p], 0])
            terms += abs(data[p]) * size
        residual[i] = high + low
        squares += residual[i] ** 2
        mismatch = max(mismatch, abs(residual[i]) / scale[i] if scale[i] else 0.0)

    for p in range(len(jacobian)):
        jacobian[p] = 0.0
    for p in range(len(term_value)):
        jacobian[term_entry[p]] += term_value[p] * z[term_variable[p]]
    return math.sqrt(size), math.sqrt(squares), terms, mismatch
