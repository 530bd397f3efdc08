"""The half of a proof that only the topology can void: its weighted sum of network quantities is never negative.

Injections, flows, angle half-planes, |I|² and |V|² are all quadratic forms in the voltages. So is any weighted sum of
them, and it is never negative if its matrix is positive semidefinite.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import Instance
from gridverdict.models.certify.infeasibility.multipliers import Multipliers
from gridverdict.models.grid.islands import Islands
from gridverdict.models.numerics.arrays import Bools, Floats
from gridverdict.models.numerics.definite import ROUNDOFF, Definite

SPARE_ROUNDINGS = 64  # beyond those of a sum itself: for the rounding in admittances, sines and per-unit values


def topology(islands: Islands) -> bytes:
    """Units and DC lines are no part of it. Switching one changes only its limits, unless it de-energises a bus."""
    return islands.branch_live.tobytes() + islands.energised.tobytes()


def has_own_angle_limits(instance: Instance) -> bool:
    """The formulation holds the case's own angle limits, which no event changes. A proof says nothing of others."""
    own = instance.formulation.grid.scenario.limits
    given = instance.scenario.limits
    return np.array_equal(own.angle_min, given.angle_min) and np.array_equal(own.angle_max, given.angle_max)


def applicable(formulation: Formulation, islands: Islands, multipliers: Multipliers) -> Multipliers:
    """Without the multipliers of what is switched off, and of angle limits that a half-plane overstates."""
    lines = formulation.grid.branches
    limits_current = islands.branch_live & lines.rate_is_current & np.isfinite(lines.rate_share)
    return replace(
        multipliers,
        balance=multipliers.balance * np.tile(islands.energised, 2),
        voltage=multipliers.voltage * islands.energised,
        flow=multipliers.flow * np.tile(islands.branch_live, 2),
        angle=np.maximum(multipliers.angle, 0) * np.tile(islands.branch_live & formulation.angle_exact, 2),
        current=np.maximum(multipliers.current, 0) * limits_current.ravel(),
        ramp=np.maximum(multipliers.ramp, 0) * formulation.ramps,
        tie=np.maximum(multipliers.tie, 0) * (formulation.grid.buses.internal & islands.energised)[lines.to_bus],
    )


def row_weights(formulation: Formulation, multipliers: Multipliers) -> Floats:
    """A weight for each row of the formulation; those of generator limits and costs are left at zero."""
    row = formulation.row
    weights = np.zeros(formulation.row.size)
    weights[formulation.balance] = multipliers.balance
    weights[row["v_max"]] = np.maximum(multipliers.voltage, 0)
    weights[row["v_min"]] = np.maximum(-multipliers.voltage, 0)
    weights[row["angle_min"]], weights[row["angle_max"]] = np.split(multipliers.angle, 2)
    weights[row["flow_p"]] = multipliers.flow.real
    weights[row["flow_q"]] = multipliers.flow.imag
    weights[row["rate"]] = -abs(multipliers.flow)
    rated = np.tile(formulation.grid.branches.rate_is_current, 2)
    weights[row["current"]] = multipliers.current[rated] / formulation.slacks.current_scale[formulation.current_branch]
    weights[row["tie"]] = multipliers.tie[formulation.ties]
    if formulation.ramps:
        weights[row["ramp_down"]], weights[row["ramp_up"]] = np.split(multipliers.ramp, 2)
    return weights


def weighted_columns(formulation: Formulation, islands: Islands, weights: Floats) -> tuple[Floats, Floats]:
    """The coefficient of each lifted variable in the weighted sum of rows, and the sum of its terms' magnitudes."""
    factors = np.zeros(formulation.factor.size)
    factors[formulation.factor["one"]] = 1
    factors[formulation.factor["branch"]] = islands.branch_live
    terms = weights[formulation.term_row] * formulation.term_value * factors[formulation.term_factor]
    values, sizes = (np.bincount(formulation.term_column, t, formulation.pattern.shape[1]) for t in (terms, abs(terms)))
    return np.asarray(values, float), np.asarray(sizes, float)


@dataclass(frozen=True, eq=False)
class FormMatrix:
    """The matrix of one weighted sum, in the real and imaginary parts of the voltages."""

    entries: Floats
    used: Bools  # the buses whose voltage the sum depends on
    error: float  # the most that was taken off a diagonal entry


class NetworkForm:
    """Assembles the matrices of weighted sums for one formulation, and tests whether they are definite."""

    def __init__(self, formulation: Formulation) -> None:
        self._formulation = formulation
        size = 2 * formulation.buses
        products = formulation.lifting.products
        left, right, sign = formulation.lifting.monomials()
        left = left.ravel()
        right = right.ravel()
        sign = sign.ravel()
        product = np.repeat(np.arange(products), 2)
        share = np.where(left == right, 1.0, 0.5)
        self._definite = definite = Definite(size, left, right)
        self._diagonal = definite.find(np.arange(size), np.arange(size))
        places = (definite.find(left, right), product)
        self._entries = coo_array((sign * share, places), (len(definite.matrix), products)).tocsr()
        touching = (np.r_[left, right], np.tile(product, 2))
        self._row_sums = coo_array((np.full(2 * len(left), 0.5), touching), (size, products)).tocsr()
        longest = np.bincount(formulation.term_column).max(initial=0) + np.diff(self._entries.indptr).max(initial=0)
        self._rounding = (int(longest) + SPARE_ROUNDINGS) * ROUNDOFF

    def assemble(self, islands: Islands, multipliers: Multipliers) -> FormMatrix:
        """Each diagonal entry gives up the most that rounding can have moved its row, which makes the matrix safe."""
        formulation = self._formulation
        sums = weighted_columns(formulation, islands, row_weights(formulation, multipliers))
        values, sizes = (part[: formulation.lifting.products] for part in sums)
        row_sizes = self._row_sums @ sizes
        entries = self._entries @ values
        entries[self._diagonal] += np.where(row_sizes == 0, 1.0, -self._rounding * row_sizes)
        used = row_sizes[: formulation.buses] != 0
        return FormMatrix(entries, used, self._rounding * float(row_sizes.max(initial=0)))

    def margin(self, matrix: FormMatrix, added: Floats | None = None) -> float:
        """The factorisation's rounding error with `added` on each bus's |V|²; inf if it meets a negative pivot."""
        self._definite.matrix[:] = matrix.entries
        if added is not None:
            self._definite.matrix[self._diagonal] += np.tile(added, 2)
        return -self._definite.floor(0.0)

    def confirms(self, islands: Islands, multipliers: Multipliers) -> bool:
        """Whether the weighted sum is certainly not negative, whatever the voltages."""
        margin = self.margin(self.assemble(islands, multipliers))
        return bool(margin < np.inf and self._definite.floor(2 * margin) >= 0)
