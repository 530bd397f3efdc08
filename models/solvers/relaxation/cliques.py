"""The blocks of W = VV* that a relaxation keeps positive semidefinite."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.sparse import coo_array, csr_array

from gridverdict.models.acopf.instance import Instance
from gridverdict.models.numerics.arrays import Floats, Ints
from gridverdict.models.numerics.cliques import chordal_cliques

Relaxation = Literal["SOC", "SDP"]


@dataclass(frozen=True, eq=False)
class Cliques:
    """The sets of buses whose blocks of W one relaxation constrains.

    The entries of W are numbered: |V|² of each bus, then the real and the imaginary part for each pair.
    """

    buses: int
    by_size: dict[int, Ints]  # one sorted clique a row
    pairs: Ints  # low · buses + high, sorted

    @property
    def entries(self) -> int:
        return self.buses + 2 * len(self.pairs)

    @property
    def seconds(self) -> float:
        """A low estimate of the time to solve. Each block is dense in the solver's linear system."""
        sides = self._sides()
        alone = float(2e-10 * (sides**3).sum() + 2e-7 * (sides**2).sum() + 3e-5 * sides.sum())
        return 3 * alone * max(1, alone)  # fill between the blocks grows faster than they do

    @property
    def memory(self) -> float:
        """In bytes, roughly."""
        sides = self._sides()
        return float(120 * (sides**2).sum() + 2000 * sides.sum())

    def real_entry(self, first: Ints, second: Ints) -> Ints:
        keys = np.minimum(first, second) * self.buses + np.maximum(first, second)
        return self.buses + np.searchsorted(self.pairs, keys)

    def lifting(self, instance: Instance) -> csr_array:
        """The formulation's [w, c, s] in terms of the entries."""
        lifting = instance.formulation.lifting
        n = self.buses
        live = np.flatnonzero(instance.islands.branch_live)
        start = lifting.start[live]
        end = lifting.end[live]
        real = np.where(start == end, start, self.real_entry(start, end))
        imaginary = np.where(start == end, start, real + len(self.pairs))
        rows = np.r_[np.arange(n), n + live, n + len(lifting.start) + live]
        values = np.r_[np.ones(n + len(live)), np.sign(end - start)]
        shape = (lifting.products, self.entries)
        return coo_array((values, (rows, np.r_[np.arange(n), real, imaginary])), shape).tocsr()

    def block_sum(self, size: int) -> csr_array:
        """What the Hermitian blocks of one size add to each entry's coefficient.

        A block is size² numbers: its diagonal, then the real and the imaginary parts above it.
        """
        cliques = self.by_size[size]
        above, beside = np.triu_indices(size, 1)
        real = self.real_entry(cliques[:, above], cliques[:, beside])
        rows = np.c_[cliques, real, real + len(self.pairs)].ravel()
        values = np.where(rows < self.buses, 1.0, 2.0)
        return coo_array((values, (rows, np.arange(len(rows)))), (self.entries, len(rows))).tocsr()

    def _sides(self) -> Floats:
        sides = [4 if size < 3 else size * (2 * size + 1) for size in self.by_size]
        return np.repeat(np.array(sides, float), [len(cliques) for cliques in self.by_size.values()])


def find_cliques(instance: Instance, relaxation: Relaxation) -> Cliques:
    """Each pair of neighbours for the SOC relaxation; the cliques of a chordal extension for the SDP."""
    lifting = instance.formulation.lifting
    islands = instance.islands
    n = instance.formulation.buses
    ends = np.sort(np.c_[lifting.start, lifting.end][islands.branch_live], axis=1)
    edges = np.unique(ends[ends[:, 0] != ends[:, 1]], axis=0)
    alone = np.setdiff1d(np.flatnonzero(islands.energised), edges)
    grouped = defaultdict(list)
    joined = chordal_cliques(edges.tolist()) if relaxation == "SDP" else edges.tolist()
    for clique in joined + alone[:, None].tolist():
        grouped[len(clique)].append(clique)
    by_size = {size: np.array(cliques, np.int64) for size, cliques in sorted(grouped.items())}
    pairs = [np.zeros(0, np.int64)]
    for size, cliques in by_size.items():
        above, beside = np.triu_indices(size, 1)
        pairs.append((cliques[:, above] * n + cliques[:, beside]).ravel())
    return Cliques(n, by_size, np.unique(np.concatenate(pairs)))


def real_form(size: int) -> csr_array:
    """From the numbers of a Hermitian block A + jB to the rows of [[A, −B], [B, A]], which is as definite."""
    above, beside = np.triu_indices(size, 1)
    real, imaginary = np.zeros((2, size, size), np.int64)
    real[np.diag_indices(size)] = np.arange(size)
    real[above, beside] = real[beside, above] = size + np.arange(len(above))
    imaginary[above, beside] = imaginary[beside, above] = size + len(above) + np.arange(len(above))
    one = np.ones((size, size))
    turn = np.sign(np.arange(size) - np.arange(size)[:, None])
    values = np.block([[one, -turn], [turn, one]]).ravel()
    numbers = np.block([[real, imaginary], [imaginary, real]]).ravel()
    used = np.flatnonzero(values)
    return coo_array((values[used], (used, numbers[used])), (4 * size**2, size**2)).tocsr()
