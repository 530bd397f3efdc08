"""What each outage switches off in one topology, as lists that a compiled loop can walk."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gridverdict.models.assess.security.contingencies import Outage
from gridverdict.models.certify.powerflow.model import FlowModel
from gridverdict.models.certify.powerflow.outages import lost_buses, remainder
from gridverdict.models.grid.scenario import Scenario
from gridverdict.models.numerics.arrays import Floats, Ints

BRANCHES, UNITS, BUSES = range(3)  # the three lists of each outage


class Switching(NamedTuple):
    """The elements that go out. List k of outage j is items[start[3j + k]:start[3j + k + 1]]."""

    start: Ints
    items: Ints
    anchor: Ints  # (outages, islands)


class Plan:
    """The outages of a study in the model's present topology."""

    def __init__(
        self, model: FlowModel, scenario: Scenario, outages: Sequence[Outage], report: Callable[[int], None]
    ) -> None:
        grid = model.grid
        self.topology = model.topology
        self.sources = scenario.limits.p_max != 0
        islands = self.topology.islands
        lines = grid.branches
        dc = grid.dclines
        # An island with no reference bus takes its first source, which an outage may change.
        firm = grid.buses.is_reference[islands.reference].all()
        anchor = np.tile(self.topology.anchor, (len(outages), 1))
        none = np.zeros(0, np.int64)
        lists: list[Ints] = []
        lost_rows = []
        lost_gens = []
        for job, (_, branches, generators) in enumerate(outages):
            report(job)
            lost = lost_buses(grid, scenario.limits, islands, branches, generators)
            open_rows = np.array(branches, np.int64) - 1
            stopped = np.array(generators, np.int64) - 1
            rows = lost.nonzero()[0]
            gens = none
            if len(rows):
                gens = np.setdiff1d(np.flatnonzero(lost[grid.generators.bus] & islands.gen_live), stopped)
                ends = np.flatnonzero(np.tile(lost[dc.from_bus] | lost[dc.to_bus], 2)) + len(islands.gen_live)
                open_rows = np.concatenate([open_rows, lost[lines.from_bus].nonzero()[0]])
                stopped = np.concatenate([stopped, gens, ends])
            if len(stopped) + len(rows) and (not firm or lost[islands.reference].any()):
                anchor[job] = model.anchors(remainder(grid, scenario, branches, generators).islands)
            lists += [model.branch_position[open_rows], stopped, model.position[rows]]
            lost_rows.append(rows)
            lost_gens.append(gens)
        self.switching = Switching(np.cumsum([0, *map(len, lists)]), np.concatenate([none, *lists]), anchor)
        self.splits = np.array([len(rows) > 0 for rows in lost_rows], bool)
        self._lost_rows = _owned(lost_rows)
        self._lost_gens = _owned(lost_gens)

    def lost(self, p_load: Floats, output: Floats) -> tuple[Floats, Floats]:
        """The load and the generation that each outage cuts off."""
        load, generation = (
            np.bincount(owner, values[rows], len(self.splits)).astype(float)
            for (owner, rows), values in ((self._lost_rows, p_load), (self._lost_gens, output))
        )
        return load, generation


def _owned(lists: list[Ints]) -> tuple[Ints, Ints]:
    """For the items of all lists in turn: the list that each is in, and the item."""
    owner = np.repeat(np.arange(len(lists)), np.array([len(each) for each in lists], np.int64))
    return owner, np.concatenate([np.zeros(0, np.int64), *lists])
