"""The compiled loop of a study: outages go through the lanes of the power flow, each from its own last solution."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridverdict.models.assess.operated import LOWEST_START, solve_batch
from gridverdict.models.assess.security.plan import BRANCHES, BUSES, UNITS, Switching
from gridverdict.models.certify.powerflow.violations import COUNT, STATUS, UNSOLVED, Bounds, Findings
from gridverdict.models.numerics.arrays import Bools, Floats, Ints
from gridverdict.models.numerics.jit import strict
from gridverdict.models.numerics.lane_lu import Factors
from gridverdict.models.numerics.lanes import (
    WIDTH,
    gather,
    inner,
    lane,
    load,
    load2,
    scatter,
    smaller,
    splat,
    store,
    where,
)
from gridverdict.models.numerics.phasors import Batch, Circuit, Schedule

_SIDE_OFFSET = 2.0  # a stored side is 0 for "as in the base case", and otherwise the side plus this


class BaseCase(NamedTuple):
    """The topology and the solution before any outage."""

    closed: Floats
    running: Floats
    alive: Floats
    voltage: Floats
    share: Floats
    side: Floats


class Memory(NamedTuple):
    """Each outage's last solution, as its departure from the base case, so that it follows the base case's drift.

    A start needs no more than single precision. The row of an outage that is not `known` is not read.
    """

    known: Bools
    voltage: NDArray[np.float32]  # V / V_base − 1, as two reals
    share: Floats
    side: NDArray[np.float32]


class Log(NamedTuple):
    """What a sweep found."""

    figures: Floats  # for each outage, its lane of `Findings.figures`
    first: Ints  # where each outage's records begin
    records: Floats  # those of the latest call alone


@strict
def sweep(
    circuit: Circuit,
    schedule: Schedule,
    batch: Batch,
    factors: Factors,
    bounds: Bounds,
    findings: Findings,
    longest: int,
    side: Floats,
    way: int,
    tolerance: float,
    base: BaseCase,
    switching: Switching,
    memory: Memory,
    log: Log,
    jobs: Ints,
) -> int:
    """Returns how many of the jobs it did, which is all unless the log is full. The last ones stay in the batch."""
    chosen = np.empty(WIDTH, np.int64)
    used = 0
    for done in range(0, len(jobs), WIDTH):
        if used + WIDTH * findings.records.shape[1] > len(log.records):
            return done
        for each in range(WIDTH):
            chosen[each] = jobs[min(done + each, len(jobs) - 1)]
        _recall(batch, side, base, memory, chosen)
        _switch_off(batch, base, switching, chosen)
        solve_batch(circuit, schedule, batch, factors, bounds, findings, longest, side, way, tolerance)
        _remember(batch, side, base, memory, chosen, findings.figures)
        for each in range(min(WIDTH, len(jobs) - done)):
            for row in range(len(findings.figures)):
                log.figures[chosen[each], row] = findings.figures[row, each]
            log.first[chosen[each]] = used
            for record in range(int(findings.figures[COUNT, each])):
                for column in range(log.records.shape[1]):
                    log.records[used, column] = findings.records[each, record, column]
                used += 1
    return len(jobs)


@inner
def _recall(batch: Batch, side: Floats, base: BaseCase, memory: Memory, chosen: Ints) -> None:
    jobs = (chosen[0], chosen[1], chosen[2], chosen[3])
    for each in range(WIDTH):
        batch.scratch[0, 0, each] = memory.known[chosen[each]]
    known = load(batch.scratch, 0) > 0.0
    voltage = base.voltage
    for i in range(len(voltage)):
        real = 1.0 + where(known, gather(memory.voltage, jobs, 2 * i), 0.0)
        imaginary = where(known, gather(memory.voltage, jobs, 2 * i + 1), 0.0)
        e = voltage[i, 0]
        f = voltage[i, 1]
        store(batch.voltage, 2 * i, (e * real - f * imaginary, e * imaginary + f * real))
    for k in range(len(base.share)):
        store(batch.share, k, base.share[k] + where(known, gather(memory.share, jobs, k), 0.0))
    for s in range(len(base.side)):
        own = gather(memory.side, jobs, s)
        store(side, s, where(known & (own > 0.0), own - _SIDE_OFFSET, base.side[s]))


@inner
def _switch_off(batch: Batch, base: BaseCase, switching: Switching, chosen: Ints) -> None:
    for flags, values in ((batch.closed, base.closed), (batch.running, base.running), (batch.alive, base.alive)):
        for row in range(len(values)):
            store(flags, row, values[row])
    start, items, anchor = switching
    for each in range(WIDTH):
        at = 3 * chosen[each]
        for item in range(start[at + BRANCHES], start[at + BRANCHES + 1]):
            batch.closed[items[item], each] = 0.0
        for item in range(start[at + UNITS], start[at + UNITS + 1]):
            batch.running[items[item], each] = 0.0
        for item in range(start[at + BUSES], start[at + BUSES + 1]):
            batch.alive[items[item], each] = 0.0
            batch.voltage[items[item], 0, each] = batch.voltage[items[item], 1, each] = 0.0
        for k in range(len(batch.anchor)):
            batch.anchor[k, each] = anchor[chosen[each], k]


@inner
def _remember(batch: Batch, side: Floats, base: BaseCase, memory: Memory, chosen: Ints, figures: Floats) -> None:
    jobs = (chosen[0], chosen[1], chosen[2], chosen[3])
    voltage = base.voltage
    lowest = splat(1.0)
    for i in range(len(voltage)):
        e, f = load2(batch.voltage, 2 * i)
        live = load(batch.alive, i) > 0.0
        scale = 1 / (voltage[i, 0] ** 2 + voltage[i, 1] ** 2)
        real = where(live, (e * voltage[i, 0] + f * voltage[i, 1]) * scale, 1.0)
        imaginary = where(live, (f * voltage[i, 0] - e * voltage[i, 1]) * scale, 0.0)
        lowest = smaller(lowest, real * real + imaginary * imaginary)
        scatter(memory.voltage, jobs, 2 * i, real - 1.0)
        scatter(memory.voltage, jobs, 2 * i + 1, imaginary)
    for k in range(len(base.share)):
        scatter(memory.share, jobs, k, load(batch.share, k) - base.share[k])
    for s in range(len(base.side)):
        own = load(side, s)
        scatter(memory.side, jobs, s, where(abs(own - base.side[s]) > 0.0, own + _SIDE_OFFSET, 0.0))
    for each in range(WIDTH):
        memory.known[chosen[each]] = figures[STATUS, each] != UNSOLVED and lane(lowest, each) >= LOWEST_START**2
