"""One search for a proof by bound tightening. It may run in another process."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridverdict.models.acopf.instance import Instance, instantiate
from gridverdict.models.certify.infeasibility.tightening.check import after
from gridverdict.models.certify.infeasibility.tightening.parts import Cuts, Part, Steps
from gridverdict.models.numerics.arrays import Floats, Ints
from gridverdict.models.proving.search import Ending, usable_memory
from gridverdict.models.proving.tightening.chains import LEAST_CEILING, SPARE, Chain, Tightened
from gridverdict.models.proving.tightening.graph import first_part
from gridverdict.models.proving.tightening.relaxation import LinearRelaxation

_STALLED = 0.95  # a sweep that leaves this share of the relaxation's error is the last
_TOWARDS_THE_EDGE = 0.9  # of a surplus: what the load is raised by, for a chain that is to serve all lighter loads
_SOLVES_PER_REFRESH = 30  # a refresh costs the solver about as much as four solves
_NARROWEST = 1e-7  # per unit; a narrower range is not worth a step
_TAIL_DEPTH = 1e-4  # as in `Tuning`, but a tail is worth more care
_TAIL_KEPT = 0.97
_SWEEP_SECONDS = 4e-4  # times the square of the number of branches: a low estimate of one sweep,
_SOLVE_SECONDS = 1e-6  # and of one solve from nothing
_MOST_WEIGHTS = 2_000_000  # in a chain, which is then about 4 MB as text
_BYTES_PER_WEIGHT = 100  # while a chain is being built, packed and handed back


class Tuning(NamedTuple):
    """Which steps are worth their time and their bytes."""

    reactance: float  # what a branch's reactive losses count for beside its active ones
    least_error: float  # a flow is left alone if its part of the error is under this share of the mean
    least_gain: float  # of a range, for a step to be kept
    kept: float  # of a step's gain, when its weights are rounded
    depth: float  # of a cut, as a share of the range of its branch's flow
    voltages: bool  # whether they are targets too
    tail_solves: int  # in one try for a contradiction, with new cuts before each


# A surplus is burnt in resistance, and is proved from above, where the tangent cuts do little.
SURPLUS = Tuning(reactance=0.02, least_error=0.2, least_gain=0.08, kept=0.85, depth=0.1, voltages=False, tail_solves=1)
GENERAL = Tuning(reactance=0.1, least_error=0.1, least_gain=0.05, kept=0.9, depth=0.002, voltages=True, tail_solves=5)


def tighten(
    instance: Instance,
    known: Chain | None,
    surplus: float | None,
    seconds: float,
    may_extend: bool,
    progress: Callable[[str], None] | None = None,
) -> Tightened:
    """Look for a new tail to the `known` chain, and then, if it `may_extend`, for more steps.

    `surplus` is how much generation is too much, or None if the trouble is another.
    """
    began = time.monotonic()
    if not np.isfinite(instance.scenario.limits.v_max[instance.islands.energised]).all():
        return Tightened("finished")  # nothing then bounds the flows to begin with
    most_weights = min(_MOST_WEIGHTS, usable_memory() / _BYTES_PER_WEIGHT)
    start = known.part if known else first_part(instance)
    branches = int(instance.islands.branch_live.sum())
    can_sweep = 2 * _SWEEP_SECONDS * branches**2 <= seconds
    is_radial = _SWEEP_SECONDS * len(start.cycles.length) ** 2 <= seconds / 10  # or nearly so
    can_solve = (can_sweep or is_radial) and _SOLVE_SECONDS * branches**2 <= seconds
    if not (known or (can_solve and len(start.steps.row) <= most_weights)):
        return Tightened("too large")
    if progress and may_extend:
        progress("looking for a proof by bound tightening")

    tuning = GENERAL if surplus is None else SURPLUS
    search = _Search(tuning, began + seconds, most_weights)
    tail = search.begin(instance, start)
    ending: Ending = "finished" if can_sweep else "too large"
    anew = False
    if tail is None and may_extend and can_sweep:
        # A chain that is extended load by load grows to twice the length of one that is made for the edge at once.
        anew = known is not None and (search.is_full or (surplus is not None and not known.made_anew))
        if anew:
            search.begin(_near_the_edge(instance, surplus or 0.0), first_part(instance))
            search.sweeps()
            tail = search.begin(instance, search.chain())
        if tail is None:
            tail, ending = search.sweeps()

    chain = known
    if chain is None or (search.has_grown and (tail or not anew or ending == "finished")):
        chain = Chain.of(search.chain(), known)
    chain = replace(chain, made_anew=chain.made_anew or anew)
    proved = tail is not None
    return Tightened(ending, chain.with_tail(tail) if tail else chain, proved, time.monotonic() - began, search.solves)


def _near_the_edge(instance: Instance, surplus: float) -> Instance:
    """With so much more load that little of the surplus is left."""
    scenario = instance.scenario
    demand = scenario.p_load.clip(0).sum()
    growth = np.where(scenario.p_load > 0, _TOWARDS_THE_EDGE * surplus / (demand or 1.0), 0)
    return instantiate(instance.formulation, scenario.scaled(1 + growth))


class _Search:
    """Adds steps to a chain. Each goes through the check as it is found, so the next rests on a confirmed bound."""

    def __init__(self, tuning: Tuning, deadline: float, most_weights: float) -> None:
        self._tuning = tuning
        self._deadline = deadline
        self._most_weights = most_weights
        self.has_grown = False
        self.solves = 0

    @property
    def is_full(self) -> bool:
        return self._weights >= self._most_weights

    def begin(self, instance: Instance, start: Part) -> Part | None:
        """Go on from these steps, at these loads. Returns a tail, if they are enough for one."""
        self._start = start
        self._weights = len(start.steps.row)
        self._model = after(instance, LEAST_CEILING, start)
        self._relaxation = LinearRelaxation(self._model, start.cycles, start.cuts, self._deadline)
        self._steps: list[Steps] = []
        return self._tail()

    def chain(self) -> Part:
        steps = Steps._make(np.concatenate(each) for each in zip(self._start.steps, *self._steps, strict=True))
        return self._with_cuts(steps)._replace(flipped=self._start.flipped)

    def _tail(self) -> Part | None:
        """A last step that ends in a contradiction, if the bounds allow one yet."""
        if self._model.contradiction:
            return Part() if self._model.contradiction > SPARE else None
        found = None
        for turn in range(self._tuning.tail_solves):
            new_cuts = self._relaxation.refresh(_TAIL_DEPTH if turn else self._tuning.depth)
            if turn and not new_cuts:
                break
            answer = self._relaxation.solve(0)
            self.solves += 1
            if answer is None:
                break
            if answer.value > SPARE:
                found = self._relaxation.step(0, answer, SPARE, _TAIL_KEPT) or found
        return found and self._with_cuts(found)

    def sweeps(self) -> tuple[Part | None, Ending]:
        while not self._model.contradiction:
            error = self._errors().sum()
            self._sweep()
            if tail := self._tail():
                return tail, "finished"
            if time.monotonic() >= self._deadline:
                return None, "out of time"
            if self.is_full:
                return None, "too large"
            if not self._errors().sum() < _STALLED * error:
                break
        return None, "finished"

    def _sweep(self) -> None:
        """Each target once, the nearest to the last answer first, as the solver then has least to do."""
        low, high = self._model.box
        targets = self._targets()
        x = np.zeros(len(low))
        x[abs(targets) - 1] = (low[abs(targets) - 1] + high[abs(targets) - 1]) / 2
        while time.monotonic() < self._deadline and not (self.is_full or self._model.contradiction):
            j = abs(targets) - 1
            distance = np.where(targets > 0, x[j] - low[j], high[j] - x[j]) / (high[j] - low[j])
            hopeful = distance > self._tuning.least_gain  # an answer that lies near a bound shows that it cannot move
            if not hopeful.any():
                return
            target = int(targets[hopeful][distance[hopeful].argmin()])
            targets = targets[hopeful & (targets != target)]
            self.solves += 1
            if self.solves % _SOLVES_PER_REFRESH == 0:
                self._relaxation.refresh(self._tuning.depth)
            answer = self._relaxation.solve(target)
            if answer is None:
                return
            x = answer.x
            variable = abs(target) - 1
            known = low[variable] if target > 0 else -high[variable]
            worthwhile = answer.value - known > self._tuning.least_gain * (high[variable] - low[variable])
            if worthwhile and (step := self._relaxation.step(target, answer, known, self._tuning.kept)):
                self._model.run(step)
                self._steps.append(step)
                self._weights += len(step.row)
                self.has_grown = True

    def _errors(self) -> Floats:
        """For each P and then each Q: about four times the losses that its secant lets the relaxation make up."""
        model = self._model
        flows = np.r_[model.variable["P"], model.variable["Q"]]
        weight = abs(model.lines.r) + self._tuning.reactance * abs(model.lines.x)
        return np.tile(weight, 2) * (model.box.high[flows] - model.box.low[flows]) ** 2

    def _targets(self) -> Ints:
        model = self._model
        errors = self._errors()
        chosen = np.r_[model.variable["P"], model.variable["Q"]]
        chosen = chosen[errors * len(errors) >= self._tuning.least_error * errors.sum()]
        if self._tuning.voltages:
            chosen = np.r_[chosen, model.variable["v"]]
        chosen = chosen[model.box.high[chosen] - model.box.low[chosen] > _NARROWEST]
        return np.r_[chosen + 1, -(chosen + 1)]

    def _with_cuts(self, steps: Steps) -> Part:
        """With only the cuts that the steps use, numbered anew."""
        first = self._model.rows.first_cut
        is_cut = steps.row >= first
        used, places = np.unique(steps.row[is_cut] - first, return_inverse=True)
        row = steps.row.copy()
        row[is_cut] = first + places
        cuts = Cuts._make(column[used] for column in self._relaxation.cuts)
        return Part(cycles=self._start.cycles, cuts=cuts, steps=steps._replace(row=row))
