"""The formulation laid out for the tracker's compiled loops.

Constraints are numbered: balance rows, linear rows, bounds on controls, thermal limits. A thermal limit has three rows
and any other constraint one. A constraint's slots are the entries of z that it depends on.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import Instance
from gridverdict.models.contract.limits import LIMITS
from gridverdict.models.numerics.arrays import Bools, Floats, Ints
from gridverdict.models.numerics.blocks import BlockMatrix
from gridverdict.models.numerics.jit import Indices, indices
from gridverdict.models.numerics.ordering import fill_reducing_order, pairs_within

ROOM = 5e-8  # added to each limit, so that equal limits and idle islands have an interior
NEAR_RATING = 0.25  # a limit farther off than this is left out of the working set
NEAR_ANGLE = 0.15
# Each element has a block for each family of its controls: first the slacks on each kind of element, then outputs.
_FAMILIES = ("branch", "gen", "bus", "ramp", "unit", "dcline")


class Rows(NamedTuple):
    """What evaluates the constraints."""

    equalities: int
    plain: int  # constraints of one row
    left: Indices
    right: Indices
    sign: Floats
    start: Indices
    column: Indices
    data: Floats
    constant: Floats
    near: Floats
    x: Floats
    y: Floats


class Slots(NamedTuple):
    """What differentiates them, and where the derivatives go."""

    start: Indices
    place: Indices  # of each slot's variable among the unknowns
    term_start: Indices
    term_target: Indices
    term_variable: Indices
    term_value: Floats
    pair_start: Indices
    pair: Indices
    gradient: Floats  # three planes, for a thermal limit's P, Q and R
    product_pair: Indices
    z_place: Indices
    price_place: Indices
    diagonal: Indices
    free: Floats  # for each unknown: 1 if it is a primal one that may move
    gauge: Indices  # of each bus's (f, e) entry


class System:
    """The Newton system's pattern and buffers. Without `soft`, slacks have no part in it at all."""

    def __init__(self, formulation: Formulation, *, soft: bool) -> None:
        self.formulation = formulation
        control = formulation.control
        row = formulation.row
        n = formulation.buses
        self._kept = np.ones(control.size, bool)
        self._kept[np.r_[control["slack"], control["largest"]]] = soft
        self.bounded = np.concatenate([control[name] for name in ("dc_p", "dc_q_from", "dc_q_to", "slack", "growth")])
        self.bounded = self.bounded[self._kept[self.bounded]]
        self.linear = formulation.linear.stop - (0 if soft else len(row["largest"]))  # rows of the formulation
        self.plain = self.linear + 2 * len(self.bounded)
        self.count = self.plain + len(row["rate"])
        self._thermal = np.c_[row["flow_p"], row["flow_q"], row["rate"]].ravel()

        matrix = self._select()
        left, right, sign = formulation.lifting.monomials()
        self.rows = Rows(
            2 * n, self.plain, indices(left.ravel()), indices(right.ravel()), sign.ravel(),
            indices(matrix.indptr), indices(matrix.indices), np.zeros(matrix.nnz), np.zeros(matrix.shape[0]),
            np.full(self.count, np.inf), np.zeros(matrix.shape[1]), np.zeros(matrix.shape[0]),
        )  # fmt: skip
        self.rows.near[np.r_[row["angle_min"], row["angle_max"]]] = NEAR_ANGLE
        self._lay_out(matrix, left, right)
        self._constant: Floats | None = None
        self._loaded: tuple[object, object] = (None, None)

    def load(self, instance: Instance) -> None:
        """Everything but the loads."""
        rows = self.rows
        n = self.formulation.buses
        if self._loaded[0] is not instance.rows or self._loaded[1] is not instance.islands:
            rows.data[:] = np.r_[instance.rows.data, 1.0, -1.0][self._source]
            rows.data[: rows.start[2 * n]] *= np.repeat(instance.live, np.diff(rows.start[: 2 * n + 1]))
            self.slots.term_value[:] = self._term_factor * rows.data[self._term_entry]
            self._loaded = instance.rows, instance.islands
        self.bound(instance.live, instance.lower, instance.upper)
        if instance.constant is self._constant:
            return
        self._constant = instance.constant
        rows.constant[2 * n : self.linear] = instance.constant[2 * n : self.linear] - ROOM
        rows.constant[self.plain :] = instance.constant[self._thermal]
        rows.near[self.plain :] = NEAR_RATING * rows.constant[self.plain + 2 :: 3]
        current = self.formulation.row["current"]
        rows.near[current] = -2 * NEAR_RATING * instance.constant[current]  # the row is in |I|²
        self.fixed_load = instance.constant[: 2 * n] * instance.live

    def load_dispatch(self, instance: Instance) -> None:
        self._constant = instance.constant
        rows = self.formulation.from_dispatch
        np.subtract(instance.constant[rows], ROOM, out=self.rows.constant[rows])

    def bound(self, live: Bools, lower: Floats, upper: Floats) -> None:
        free = (lower < upper) & self._kept
        self.slots.free[self.slots.z_place] = np.concatenate((live, free))
        limits = np.concatenate((lower[self.bounded], -upper[self.bounded]))
        self.rows.constant[self.linear : self.plain] = np.where(np.tile(free[self.bounded], 2), limits, -np.inf)

    def _select(self) -> csr_array:
        """This system's rows. Each entry holds its place in the formulation's, or one past them for a bound's ±1."""
        pattern = self.formulation.pattern
        products = self.formulation.lifting.products
        count = len(self.bounded)
        total = pattern.nnz
        numbered = csr_array(
            (
                np.r_[np.arange(total), np.repeat([total + 1, total], count)] + 1.0,
                np.r_[pattern.indices, np.tile(products + self.bounded, 2)],
                np.r_[pattern.indptr, total + 1 + np.arange(2 * count)],
            ),
            (pattern.shape[0] + 2 * count, pattern.shape[1]),
        )
        matrix = numbered[np.r_[np.arange(self.linear), pattern.shape[0] + np.arange(2 * count), self._thermal]]
        matrix.data[~np.r_[np.ones(products, bool), self._kept][matrix.indices]] = 0
        matrix.eliminate_zeros()
        self._source = matrix.data.astype(np.int64) - 1
        return matrix

    def _lay_out(self, matrix: csr_array, left: Ints, right: Ints) -> None:
        n = self.formulation.buses
        z_place, price_place, blocks = _places(self.formulation, self._kept)
        terms = self.formulation.lifting.derivative(matrix)
        self._term_entry = terms.entry
        self._term_factor = terms.factor
        beyond = np.maximum(terms.row - self.plain, 0)
        constraint = terms.row - beyond + beyond // 3
        plane = beyond % 3
        keys, slot = np.unique(constraint * len(z_place) + terms.column, return_inverse=True)
        owner = keys // len(z_place)
        place = z_place[keys % len(z_place)]
        start = np.searchsorted(owner, np.arange(self.count + 1))

        first, second = pairs_within(start[2 * n :])
        entries = np.r_[price_place[owner[: start[2 * n]]], place[first]], np.r_[place[: start[2 * n]], place[second]]
        products = z_place[left.ravel()], z_place[right.ravel()]
        self.matrix = BlockMatrix(
            blocks, np.r_[entries[0], products[0]], np.r_[entries[1], products[1]], int(z_place[:n].min()) // 4
        )
        width = np.diff(start)
        pairs = np.r_[width[: 2 * n], width[2 * n :] * (width[2 * n :] + 1) // 2]
        find = self.matrix.find
        unknowns = np.arange(4 * blocks)
        self.slots = Slots(
            indices(start), indices(place),
            indices(np.searchsorted(constraint, np.arange(self.count + 1))), indices(plane * len(keys) + slot),
            indices(terms.variable), np.zeros(len(slot)),
            indices(np.r_[0, np.cumsum(pairs)]), indices(find(*entries)), np.zeros(3 * len(keys)),
            indices(find(*products)), indices(z_place), indices(price_place), indices(find(unknowns, unknowns)),
            np.zeros(4 * blocks), indices(find(z_place[:n], z_place[n : 2 * n])),
        )  # fmt: skip


def _places(formulation: Formulation, kept: Bools) -> tuple[Ints, Ints, int]:
    """Where z and the prices lie among the unknowns, and the number of blocks.

    Controls come first, as they touch few buses and their blocks are definite; then buses; then controls that touch
    everything. Block 0 is spare, for the controls that are left out.
    """
    control = formulation.control
    slacks = formulation.slacks
    grid = formulation.grid
    n = formulation.buses
    group = np.zeros((control.size, 2), np.int64)
    for kind, element in slacks.element.items():
        family = _FAMILIES.index("ramp" if LIMITS[kind].quantity == "ramp" else LIMITS[kind].element)
        group[control["slack"][slacks.span[kind]]] = np.c_[np.full(len(element), family), element]

    def join(controls: Ints, family: str, elements: Ints | None = None) -> None:
        group[controls, 0] = _FAMILIES.index(family)
        group[controls, 1] = np.arange(len(controls)) if elements is None else elements

    for name in ("p", "q", "dc_p", "dc_q_from", "dc_q_to"):
        join(control[name], "dcline" if name.startswith("dc") else "unit")
    for name, elements in formulation.segmented.items():
        join(control[f"{name}_cost"], "dcline" if name.startswith("dc") else "unit", elements)
    if formulation.moves:
        join(control["move"][: len(control["p"])], "unit")
        join(control["move"][len(control["p"]) :], "dcline")
        join(control["move_v"], "unit", formulation.moves.first_unit)
    dense = np.r_[control["largest"], control["growth"], control["largest_move"]]
    sparse = np.setdiff1d(np.flatnonzero(kept), dense)
    keys, leaf = np.unique(group[sparse] @ [1 << 32, 1], return_inverse=True)
    by_leaf = np.argsort(leaf, kind="stable")

    place = np.zeros(control.size, np.int64)
    place[sparse[by_leaf]] = (
        4 * (1 + leaf[by_leaf]) + np.arange(len(leaf)) - np.searchsorted(leaf[by_leaf], leaf[by_leaf])
    )
    ends = np.r_[grid.branches.from_bus, grid.dclines.from_bus], np.r_[grid.branches.to_bus, grid.dclines.to_bus]
    bus = 4 * (1 + len(keys) + np.argsort(fill_reducing_order(n, *ends)))
    dense = dense[kept[dense]]
    place[dense] = 4 * (1 + len(keys) + n) + np.arange(len(dense))
    return np.r_[bus, bus + 1, place], np.r_[bus + 2, bus + 3], 1 + len(keys) + n + min(len(dense), 1)
