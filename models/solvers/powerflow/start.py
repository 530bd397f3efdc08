"""Where a power flow starts from."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import spsolve

from gridverdict.models.grid.islands import Islands
from gridverdict.models.grid.network import Grid
from gridverdict.models.numerics.arrays import Complexes, Floats


class FlowStart(NamedTuple):
    """A point of a power flow, in the order of the compiled loops."""

    islands: Islands
    voltage: Floats  # real and imaginary parts
    share: Floats  # λ of each island
    side: Floats  # of each station: +1 at its most Q, −1 at its least, and otherwise 0

    def serves(self, islands: Islands) -> bool:
        """Whether the same buses are energised, in the same islands."""
        own = self.islands
        return own is islands or (
            np.array_equal(own.label, islands.label) and np.array_equal(own.energised, islands.energised)
        )


def no_load_voltages(grid: Grid, islands: Islands) -> Complexes:
    """A flat start, turned as the phase shifters turn it. From equal angles, a shift of 150° would never converge."""
    lines = grid.branches
    n = len(islands.label)
    live = islands.branch_live
    if not lines.shift[live].any():
        return islands.energised.astype(complex)
    count = int(live.sum())
    places = (np.tile(np.arange(count), 2), np.r_[lines.from_bus[live], lines.to_bus[live]])
    incidence = coo_array((np.repeat([1.0, -1.0], count), places), (count, n)).tocsr()
    weighted = incidence.T @ diags_array(1 / np.hypot(lines.r, lines.x)[live])
    grounded = ~islands.energised
    grounded[islands.reference] = True
    angle = spsolve((weighted @ incidence + diags_array(grounded.astype(float))).tocsc(), weighted @ lines.shift[live])
    return np.asarray(islands.energised * np.exp(1j * angle))
