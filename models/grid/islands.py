"""The parts of a grid that its in-service branches hold together."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gridverdict.models.grid.frozen import Frozen
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.scenario import Limits
from gridverdict.models.numerics.arrays import Bools, Ints


@dataclass(frozen=True, eq=False)
class Islands(Frozen):
    """The connected parts of one topology, and which elements are live in it."""

    label: Ints  # for each bus; −1 where it is out of service
    count: int
    energised: Bools  # for each bus: its island has a unit whose p_max is not 0, or a DC terminal
    reference: Ints  # one bus row for each energised island
    gen_live: Bools
    branch_live: Bools
    dcline_live: Bools
    all_energised: bool  # of the buses in service


def have_same_islands(old: Limits, new: Limits) -> bool:
    """True only if they certainly do. It is quick where the two share their arrays."""
    switched = old.branch_on is not new.branch_on or old.gen_on is not new.gen_on or old.dcline_on is not new.dcline_on
    return not switched and (old.p_max is new.p_max or np.array_equal(old.p_max != 0, new.p_max != 0))


def find_islands(grid: Grid, limits: Limits, label: Ints | None = None) -> Islands:
    """Pass the `label` of an earlier result when no branch has been switched since."""
    buses = grid.buses
    lines = grid.branches
    dc = grid.dclines
    closed = limits.branch_on & buses.in_service[lines.from_bus] & buses.in_service[lines.to_bus]
    if label is None:
        label = _components(buses.in_service, lines.from_bus[closed], lines.to_bus[closed])
    count = int(label.max(initial=-1)) + 1

    dcline_live = limits.dcline_on & buses.in_service[dc.from_bus] & buses.in_service[dc.to_bus]
    # A unit that may consume but need not, such as a dispatchable load, can be de-energised with its island.
    moves_power = limits.gen_on & (limits.p_max != 0)
    source = np.zeros(len(label), bool)
    source[np.concatenate([grid.generators.bus[moves_power], dc.from_bus[dcline_live], dc.to_bus[dcline_live]])] = True
    source &= buses.in_service
    fed = np.zeros(count + 1, bool)  # the last entry stands for label −1
    fed[label[source]] = True
    energised = fed[label]

    candidates = np.concatenate([np.flatnonzero(buses.is_reference & energised), np.flatnonzero(source)])
    reference = candidates[np.unique(label[candidates], return_index=True)[1]]
    gen_live = limits.gen_on & energised[grid.generators.bus]
    branch_live = closed & energised[lines.from_bus]
    return Islands(label, count, energised, reference, gen_live, branch_live, dcline_live, bool(fed[:count].all()))


def _components(present: Bools, start: Ints, end: Ints) -> Ints:
    size = len(present)
    _, component = connected_components(coo_array((np.ones(len(start)), (start, end)), (size, size)), directed=False)
    label = np.full(size, -1, np.int64)
    label[present] = np.unique(component[present], return_inverse=True)[1]
    return label
