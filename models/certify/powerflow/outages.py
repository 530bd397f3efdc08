"""The scenario after an outage: where it starts from, its emergency limits, and what the outage cuts off."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridverdict.models.contract.verdict import OperatingPoint, Verdict
from gridverdict.models.grid.islands import Islands, find_islands
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.scenario import Dispatch, Limits, Scenario
from gridverdict.models.numerics.arrays import Bools, Floats, Ints
from gridverdict.models.numerics.jit import strict


class Base(NamedTuple):
    """The scenario from which every outage of a study starts, and each unit's output before any outage."""

    scenario: Scenario
    output: Floats


class Remainder(NamedTuple):
    """What is left after an outage, without the buses that it cuts off."""

    scenario: Scenario
    islands: Islands
    lost: Bools


def study_base(grid: Grid, scenario: Scenario, verdict: Verdict, band: float) -> Base | None:
    """None where the verdict has no point to start from."""
    operated = verdict.operated and verdict.operated.operating_point
    point = operated or verdict.operating_point
    if point is None:
        return None
    output = np.zeros(len(grid.generators.bus))
    output[np.array(point.gen, np.int64) - 1] = np.array(point.p_mw) / grid.base_mva
    dispatch = scenario.dispatch if operated else _dispatch_at(grid, scenario.dispatch, point, output)
    return Base(Scenario(scenario.p_load, scenario.q_load, _emergency(grid, scenario.limits, band), dispatch), output)


def _dispatch_at(grid: Grid, dispatch: Dispatch, point: OperatingPoint, output: Floats) -> Dispatch:
    listed = np.array(point.bus, np.int64)
    gens = np.array(point.gen, np.int64) - 1
    order = np.argsort(listed)
    places = order[np.searchsorted(listed, grid.buses.number[grid.generators.bus[gens]], sorter=order)]
    vm = dispatch.vm.copy()
    vm[gens] = np.array(point.vm_pu)[places]
    sent = dispatch.dc_p.copy()
    for flow in point.dclines:
        sent[flow.dcline - 1] = flow.p_from_mw / grid.base_mva
    return replace(dispatch, p=output, vm=vm, dc_p=sent)


def _emergency(grid: Grid, limits: Limits, band: float) -> Limits:
    rate_c = grid.branches.emergency_rate
    rate = np.where((limits.rate == np.inf) & (rate_c > 0), rate_c, np.maximum(limits.rate, rate_c))
    return replace(limits, rate=rate, v_min=np.maximum(limits.v_min - band, 0), v_max=limits.v_max + band)


def with_outage(scenario: Scenario, branches: Sequence[int], generators: Sequence[int]) -> Scenario:
    """Elements are given by number. Whatever they cut off stays in the scenario, as a cure must deal with it."""
    limits = scenario.limits
    switched = replace(
        limits, branch_on=_without(limits.branch_on, branches), gen_on=_without(limits.gen_on, generators)
    )
    return replace(scenario, limits=switched)


def remainder(grid: Grid, scenario: Scenario, branches: Sequence[int], generators: Sequence[int]) -> Remainder:
    """The scenario of the power flow after an outage."""
    lost = lost_buses(grid, scenario.limits, find_islands(grid, scenario.limits), branches, generators)
    limits = with_outage(scenario, branches, generators).limits
    dc = grid.dclines
    limits = replace(
        limits,
        gen_on=limits.gen_on & ~lost[grid.generators.bus],
        dcline_on=limits.dcline_on & ~lost[dc.from_bus] & ~lost[dc.to_bus],
    )
    left = Scenario(scenario.p_load * ~lost, scenario.q_load * ~lost, limits, scenario.dispatch)
    return Remainder(left, find_islands(grid, limits), lost)


def lost_buses(
    grid: Grid, limits: Limits, islands: Islands, branches: Sequence[int], generators: Sequence[int]
) -> Bools:
    """Of each island, only the part with a source and the most buses stays. A DC line stops if either end is lost."""
    lines = grid.branches
    dc = grid.dclines
    closed = _without(islands.branch_live, branches)
    units = grid.generators.bus[_without(islands.gen_live, generators) & (limits.p_max != 0)]
    linked = islands.dcline_live
    lost = np.zeros(len(islands.label), bool)
    while True:
        sources = np.concatenate([units, dc.from_bus[linked], dc.to_bus[linked]]) if len(linked) else units
        lost |= islands.energised & ~_kept(
            lines.from_bus, lines.to_bus, closed, sources, islands.label, grid.buses.internal
        )
        if not len(linked) or not (stopped := linked & (lost[dc.from_bus] | lost[dc.to_bus])).any():
            return lost
        linked = linked & ~stopped
        units = units[~lost[units]]


def _without(flags: Bools, numbers: Sequence[int]) -> Bools:
    left = flags.copy()
    for number in numbers:
        left[number - 1] = False
    return left


@strict
def _kept(start: Ints, end: Ints, closed: Bools, sources: Ints, label: Ints, internal: Bools) -> Bools:
    """By union-find, in which each part is known by its lowest row. SciPy would take 20 times as long."""
    n = len(label)
    part = np.empty(n, np.int64)
    for i in range(n):
        part[i] = i
    for b in range(len(closed)):
        if closed[b]:
            i = start[b]
            j = end[b]
            while part[i] != part[j]:
                if part[i] < part[j]:
                    i, j = j, i
                above = part[i]
                part[i] = part[j]
                i = above
    size = np.zeros(n, np.int64)
    for i in range(n):
        part[i] = part[part[i]]
        size[part[i]] += not internal[i]
    best = np.zeros(n, np.int64) - 1
    for source in sources:
        own = part[source]
        rival = best[label[source]]
        if rival < 0 or size[own] > size[rival] or (size[own] == size[rival] and own < rival):
            best[label[source]] = own
    kept = np.empty(n, np.bool_)
    for i in range(n):
        kept[i] = label[i] >= 0 and part[i] == best[label[i]]
    return kept
