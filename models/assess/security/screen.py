"""Takes every outage of a study through the power flow, tries the failures again, and ranks the results."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from gridverdict.models.assess.operated import LOWEST_START, AsOperated
from gridverdict.models.assess.security.contingencies import Outage
from gridverdict.models.assess.security.plan import Plan
from gridverdict.models.assess.security.sweep import BaseCase, Log, Memory, sweep
from gridverdict.models.certify.feasibility.point import Point
from gridverdict.models.certify.powerflow.outages import Base
from gridverdict.models.certify.powerflow.results import Ranked
from gridverdict.models.certify.powerflow.violations import COUNT, STATUS, UNSOLVED, VIOLATED, WITHIN_LIMITS, WORST
from gridverdict.models.grid.network import Grid
from gridverdict.models.grid.scenario import Scenario
from gridverdict.models.numerics.arrays import Bools, Floats, Ints
from gridverdict.models.numerics.jit import monomorphic
from gridverdict.models.numerics.lanes import WIDTH
from gridverdict.models.solvers.powerflow.newton import CAREFUL, EAGER
from gridverdict.models.solvers.powerflow.start import FlowStart

Status = Literal["secure", "violated", "islanding", "unsolved"]
Progress = Callable[[str], None] | None

_STATUSES: tuple[Status, ...] = ("unsolved", "secure", "violated", "islanding")  # the first three are the check's
_ISLANDING = 3
_TOLERANCE = 1e-7  # the mismatch, per unit, at which a point goes to the check; a warm start often needs one step
_CHUNK = 256  # outages between two reports of progress
_SPARE_RECORDS = 2**16  # room in the log beyond what one batch could need


@dataclass
class Screening:
    """What became of the outages. Arrays have an entry for every outage, of which only `jobs` were studied."""

    jobs: Ints
    figures: Floats
    splits: Bools
    lost_load: Floats
    lost_generation: Floats
    unserved: list[Ranked]  # load that was cut off before any outage
    codes: Ints
    severity: Floats  # the largest excess over a limit or the load lost, per unit; inf for an unsolved outage
    threshold: float  # an outage that only exceeds limits, and none by this much, is not notable
    notable: Bools
    ranked: Ints  # the worst first
    records: dict[int, Floats] = field(default_factory=dict)  # the violations of those that may be among the worst
    points: dict[int, Point] = field(default_factory=dict)

    def status(self, job: int) -> Status:
        return _STATUSES[self.codes[job]]

    @property
    def counts(self) -> dict[str, int]:
        return dict(zip(_STATUSES, np.bincount(self.codes[self.jobs], minlength=4).tolist(), strict=True))

    def grade(self, jobs: Ints) -> None:
        """Sets the status and the severity from the figures."""
        codes = self.figures[jobs, STATUS].astype(np.int64)
        solved = codes != UNSOLVED
        severity = np.maximum(self.figures[jobs, WORST], abs(self.lost_load[jobs]))
        if self.unserved:
            codes[solved] = VIOLATED
            severity += max(excess for excess, _ in self.unserved)
        codes[solved & self.splits[jobs]] = _ISLANDING
        self.codes[jobs] = codes
        self.severity[jobs] = np.where(solved, severity, np.inf)
        self.notable[jobs] = (codes != WITHIN_LIMITS) & ((codes != VIOLATED) | (severity >= self.threshold))

    def worst(self, jobs: Ints, most: int | None) -> Ints:
        """By severity, then by the generation lost, and then in the order given. For None, all of them."""
        if most:
            jobs = jobs[self.notable[jobs]]
        keys = (jobs, ~self.splits[jobs], -abs(self.lost_generation[jobs]), -self.severity[jobs])
        return jobs[np.lexsort(keys)[:most]]


class Screen:
    """The power flows of one list of outages. With `live_only`, those of elements that are already out are skipped."""

    def __init__(self, grid: Grid, outages: Sequence[Outage], *, live_only: bool) -> None:
        self._flow = AsOperated(grid)
        self._model = model = self._flow.model
        self.results = self._flow.results
        self._outages = outages
        self._live_only = live_only
        count = len(outages)
        voltage = np.zeros((count, 2 * len(model.order)), np.float32)
        side = np.zeros((count, len(self._flow.side)), np.float32)
        self._memory = Memory(np.zeros(count, bool), voltage, np.zeros((count, 0)), side)
        records = np.zeros((WIDTH * model.findings.records.shape[1] + _SPARE_RECORDS, 5))
        self._log = Log(np.zeros((count, len(model.findings.figures))), np.zeros(count, np.int64), records)
        self._compiled = monomorphic(sweep)
        self._plan: Plan | None = None
        self._start: FlowStart | None = None

    def run(self, base: Base, listed: int | None, threshold: float, progress: Progress = None) -> Screening:
        """Keeps the violations of the `listed` worst outages. For None it keeps all, and their points too."""
        scenario = base.scenario
        self._solve_base(scenario)
        plan = self._planned(scenario, progress)
        jobs = self._jobs
        count = len(self._outages)
        found = Screening(
            jobs,
            self._log.figures,
            plan.splits,
            *plan.lost(scenario.p_load, base.output),
            self.results.unserved(scenario, plan.topology),
            codes=np.zeros(count, np.int64),
            severity=np.zeros(count),
            threshold=threshold,
            notable=np.zeros(count, bool),
            ranked=jobs,
        )
        # A batch takes as long as its slowest lane, so outages with no last solution go together.
        known = self._memory.known[jobs]
        self._sweep(found, jobs[known], EAGER, listed, progress)
        for way in (EAGER, CAREFUL):
            self._sweep(found, jobs[found.codes[jobs] == UNSOLVED], way, listed, progress)
        found.ranked = found.worst(jobs, listed)
        return found

    def point(self, found: Screening, job: int) -> Point | None:
        """The power flow after an outage of the latest run, which is solved again if it was not kept."""
        if job in found.points:
            return found.points[job]
        log = self._log._replace(figures=np.empty_like(self._log.figures))
        for way in (EAGER, CAREFUL):
            self._call(np.array([job]), way, log)
            if log.figures[job, STATUS] != UNSOLVED:
                return self.results.point(0)[0]
        return None

    def _solve_base(self, scenario: Scenario) -> None:
        model = self._model
        model.use_in_all_lanes(model.topology)
        solution = self._flow.find(scenario, self._start)
        if solution is None or self._start is None:
            self._memory.known[:] = False  # they are departures from another kind of base
        start = solution or self._flow.flat_start()
        topology = model.topology
        self._base = BaseCase(topology.closed, topology.running, topology.alive, *start[1:])
        sound = np.hypot(*start.voltage.T).min(where=topology.alive > 0, initial=1.0) >= LOWEST_START
        self._start = solution and (solution if sound else self._flow.flat_start())

    def _planned(self, scenario: Scenario, progress: Progress) -> Plan:
        plan = self._plan
        topology = self._model.topology
        if plan and plan.topology is topology and np.array_equal(plan.sources, scenario.limits.p_max != 0):
            return plan

        def report(done: int) -> None:
            if progress and not done % _CHUNK:
                progress(f"finding what each outage cuts off: {done} of {len(self._outages)}")

        self._plan = Plan(self._model, scenario, self._outages, report)
        islands = topology.islands
        live = [
            not self._live_only or (islands.branch_live[branches[0] - 1] if branches else islands.gen_live[gens[0] - 1])
            for _, branches, gens in self._outages
        ]
        self._jobs = np.flatnonzero(live)
        self._memory = self._memory._replace(share=np.zeros((len(live), len(topology.anchor))))
        return self._plan

    def _sweep(self, found: Screening, jobs: Ints, way: int, listed: int | None, progress: Progress) -> None:
        log = self._log
        done = 0
        while done < len(jobs):
            if progress:
                progress(f"outages{' tried again' if way == CAREFUL else ''}: {done} of {len(jobs)}")
            chunk = jobs[done : done + (_CHUNK if listed else WIDTH)]
            chunk = chunk[: self._call(chunk, way, log)]
            done += len(chunk)
            found.grade(chunk)
            solved = found.codes[chunk] != UNSOLVED
            for job in found.worst(chunk[solved], listed).tolist():
                first = log.first[job]
                found.records[job] = log.records[first : first + int(log.figures[job, COUNT])].copy()
            if not listed:
                found.points |= {int(chunk[each]): self.results.point(each)[0] for each in solved.nonzero()[0].tolist()}

    def _call(self, jobs: Ints, way: int, log: Log) -> int:
        assert self._plan is not None
        study = (self._base, self._plan.switching, self._memory, log)
        return self._compiled(*self._model.arrays, self._flow.side, way, _TOLERANCE, *study, jobs)
