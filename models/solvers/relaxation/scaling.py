"""Changes of variable that leave a relaxation the same and halve its iterations.

Voltages joined by a strong branch are nearly equal, so their block of W is nearly singular, and the flow is a large
multiple of a small difference. The solver cannot scale within a block. So each block, and each equation, is written
in one voltage and in differences of voltages, each times the square root of the admittance between the two.
"""

import numpy as np
from scipy.sparse import coo_array, csr_array

from gridverdict.models.acopf.instance import Instance
from gridverdict.models.numerics.arrays import Floats
from gridverdict.models.solvers.relaxation.cliques import Cliques

_WEAKEST = 5.0  # per unit: the admittance assumed for a pair with a weaker branch or none
_CHUNK = 10**7  # numbers in one dense intermediate array, which keeps each near 80 MB


class Scaling:
    """The changes of variable for one instance and one set of cliques."""

    def __init__(self, instance: Instance, cliques: Cliques) -> None:
        lines = instance.formulation.grid.branches
        live = instance.islands.branch_live
        live = live & (lines.from_bus != lines.to_bus)
        entry = cliques.real_entry(lines.from_bus[live], lines.to_bus[live])
        admittance = np.bincount(entry, 1 / np.hypot(lines.r, lines.x)[live], cliques.entries)
        self._cliques = cliques
        self._gain = np.sqrt(np.maximum(admittance, _WEAKEST))

    def entries(self) -> csr_array:
        """W's entries in terms of each |V|², and for each pair |gain·(V − V′)|² and gain·Im(V·conj V′)."""
        n = self._cliques.buses
        pairs = self._cliques.pairs
        bus = np.arange(n)
        real = n + np.arange(len(pairs))
        gain = self._gain[real]
        imaginary = real + len(pairs)
        rows = np.r_[bus, real, real, real, imaginary]
        columns = np.r_[bus, pairs // n, pairs % n, real, imaginary]
        values = np.r_[np.ones(n), np.full(2 * len(pairs), 0.5), -0.5 / gain**2, 1 / gain]
        return coo_array((values, (rows, columns)), (self._cliques.entries,) * 2).tocsr()

    def blocks(self, size: int) -> csr_array:
        """The numbers of each block BᵀZB of this size in terms of those of Z, with B its basis of differences."""
        bases = self._bases(size)
        above, beside = np.triu_indices(size, 1)
        first = np.r_[np.arange(size), above]
        second = np.r_[np.arange(size), beside]
        rows = []
        columns = []
        values = []
        for chunk in np.array_split(np.arange(len(bases)), 1 + len(bases) * size**4 // _CHUNK):
            left = bases[chunk][:, first]
            right = bases[chunk][:, second]
            straight = left[..., first] * right[..., second]
            crossed = right[..., first] * left[..., second]
            real = straight + crossed * (first != second)[:, None]
            for part, offset in ((real, 0), ((straight - crossed)[:, size:, size:], len(first))):
                block, column, row = np.nonzero(part)
                rows.append(chunk[block] * size**2 + offset + row)
                columns.append(chunk[block] * size**2 + offset + column)
                values.append(part[block, column, row])
        places = (np.concatenate(rows), np.concatenate(columns))
        return coo_array((np.concatenate(values), places), (len(bases) * size**2,) * 2).tocsr()

    def _bases(self, size: int) -> Floats:
        """The differences are those along the strongest spanning tree of each clique."""
        members = self._cliques.by_size[size]
        every = np.arange(len(members))
        entry = self._cliques.real_entry(members[:, :, None], members[:, None, :])
        gain = self._gain.take(entry, mode="clip")  # a bus paired with itself is never chosen
        bases = np.zeros((len(members), size, size))
        reached = np.zeros(members.shape, bool)
        bases[:, 0, 0] = reached[:, 0] = True
        for step in range(1, size):
            open_pairs = np.where(reached[:, :, None] & ~reached[:, None, :], gain, 0).reshape(len(members), -1)
            old, new = np.divmod(open_pairs.argmax(axis=1), size)
            bases[every, step, new] = gain[every, old, new]
            bases[every, step, old] = -gain[every, old, new]
            reached[every, new] = True
        return bases
