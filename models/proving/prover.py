"""Lower bounds on stage 1, each with a proof, from the cheapest source that will give one."""

from collections.abc import Callable
from concurrent.futures import Future
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import Instance, Iterate
from gridverdict.models.acopf.slacks import cut_off_size, load_size
from gridverdict.models.certify.infeasibility.cut_off import beyond_supply, write_cut_off
from gridverdict.models.certify.infeasibility.farkas import Allowance, FarkasCertificate
from gridverdict.models.certify.infeasibility.network_form import NetworkForm, topology
from gridverdict.models.certify.infeasibility.proofs import Multipliers
from gridverdict.models.contract.background import Background
from gridverdict.models.contract.options import Options
from gridverdict.models.contract.verdict import Stage
from gridverdict.models.grid.network import Scenario
from gridverdict.models.proving.attempts import Attempt, Attempts, is_surplus
from gridverdict.models.proving.multipliers import from_iterate, repair
from gridverdict.models.proving.search import Ending, Search, search
from gridverdict.models.proving.store import Store

TIGHT = 0.999  # of the upper bound: what the first event aims for
LOOSE = 0.5  # in a stream, a bound under this share of the upper one is worth a cheap search
CHEAP_SECONDS = 2.0
EVENTS_PER_REFRESH = 25
TOPOLOGIES = 4

REASONS = {
    "finished": "No point within the limits was found, but the convex relaxation cannot rule one out; this is usual "
    "just past the edge of what the grid can serve.",
    "surplus": "There is too much generation: units cannot run as low as this load needs. That cannot be proved, "
    "because the convex relaxation can burn a surplus as losses that no real grid has.",
    "out of time": "The search for a proof of infeasibility ran out of its {seconds:g} s.",
    "too large": "The grid is too large for the relaxation that might prove infeasibility to fit in memory and "
    "finish in {seconds:g} s.",
    "failed": "The search for a proof of infeasibility broke down.",
    "searching": "A search for a proof of infeasibility is under way; later events will use what it finds.",
    "cut off": "Some load is on an island with no unit that moves active power, but the island holds something else "
    "that might supply it.",
    "off": "No proof of infeasibility was at hand, and the search for one is switched off.",
}


@dataclass(frozen=True)
class LowerBound:
    """`lower` is above 0 exactly when there is a `proof`. Otherwise `reason` says why there is none."""

    lower: float = 0.0
    proof: dict[str, Any] | None = None
    reason: str | None = None
    stages: list[Stage] = field(default_factory=list)


@dataclass
class _Memory:
    """All that holds for one topology only."""

    store: Store = field(default_factory=Store)
    attempts: Attempts = field(default_factory=Attempts)
    inherited: Multipliers | None = None  # the last proof before the switching, which can often be mended

    def fork(self) -> "_Memory":
        return _Memory(self.store.fork(), self.attempts.fork(), self.inherited)


class _Pending(NamedTuple):
    future: Future[Search]
    instance: Instance
    allowance: Allowance
    memory: _Memory
    attempt: Attempt


class Prover:
    """With `wait` False, searches go to `side_work`, and later calls pick up what they found."""

    def __init__(
        self,
        formulation: Formulation,
        options: Options,
        *,
        side_work: Background | None = None,
        wait: bool = True,
        progress: Callable[[str], None] | None = None,
    ) -> None:
        self.formulation = formulation
        self._seconds = options.proof_seconds
        self._side_work = side_work
        self._wait = wait
        self._progress = progress
        self._memories: dict[bytes, _Memory] = {}
        self._memory = _Memory()
        self._known: Allowance | None = None
        self._pending: _Pending | None = None
        self._calls = self._improved_at = 0
        self._offered: tuple[Scenario, LowerBound] | None = None
        self._shared_form = cache(lambda: NetworkForm(formulation))

    def fork(self) -> "Prover":
        """A cheap copy. Nothing that is done to either changes what the other will answer."""
        fork = copy(self)
        forked = {id(memory): memory.fork() for memory in self._memories.values()}
        fork._memories = {key: forked[id(memory)] for key, memory in self._memories.items()}
        fork._memory = forked.get(id(self._memory)) or self._memory.fork()
        if pending := self._pending:
            fork._pending = pending._replace(memory=forked.get(id(pending.memory)) or pending.memory.fork())
        return fork

    def offer_bound(self, instance: Instance, bound: LowerBound) -> None:
        """Take a checked bound for this very scenario, or the reason for none. `prove` then gives the better one."""
        self._offered = (instance.scenario, bound)

    def _with_offered(self, instance: Instance, found: LowerBound) -> LowerBound:
        if self._offered is None or self._offered[0] is not instance.scenario:
            return found
        offered = self._offered[1]
        if offered.lower > found.lower:
            return replace(offered, stages=found.stages)
        if found.proof is None and offered.reason:
            return replace(found, reason=offered.reason)
        return found

    def recall(self, instance: Instance) -> LowerBound | None:
        """From stored proofs and cut-off load alone. The instance may be firm or soft."""
        found = self._with_cut_off(instance, self._stored(instance))
        return found if found.proof else None

    def prove(self, instance: Instance, hint: Iterate | None, upper: float | None) -> LowerBound:
        """For the soft instance. `upper` is the size of the best suggestion, with any load that is cut off."""
        self._calls += 1
        found = self._stored(instance)
        only_cut_off = False
        if upper and not instance.islands.all_energised:
            cut_off = cut_off_size(self.formulation.slacks, instance.scenario, instance.islands)
            upper, only_cut_off = upper - cut_off, upper <= cut_off * (1 + 1e-12)
        if only_cut_off:
            found = LowerBound(reason=REASONS["cut off"])
        elif self._calls == 1 and self._wait:
            found = self._improve(instance, hint, upper, TIGHT * (upper or 0.0))
        elif found.proof is None:
            found = self._improve(instance, hint, upper, 0.0)
        elif upper and found.lower < LOOSE * upper and self._calls >= self._improved_at + EVENTS_PER_REFRESH:
            found = self._improve(instance, hint, upper, LOOSE * upper, may_search=self._is_cheap())
        return self._with_offered(instance, self._with_cut_off(instance, found))

    def offer(self, instance: Instance, multipliers: Multipliers) -> float:
        """Keep any multipliers that can be made into a better proof than those in store. Returns their bound."""
        allowance = self._allowance(instance)
        store = self._memory.store
        farkas = repair(self._form, instance, allowance, multipliers)
        bound = farkas.least_slack(instance.scenario, allowance, margins=2) if farkas else 0.0
        if farkas and bound > self._stored(instance).lower:
            store.add(farkas, instance.scenario, allowance)
        return bound

    def searched(self, instance: Instance, ending: Ending) -> None:
        """The caller has solved the relaxation itself, so `prove` need not."""
        attempt = Attempt(instance.load, self._allowance(instance).values, None, False)
        self._memory.attempts.note(attempt, ending)

    def _stored(self, instance: Instance) -> LowerBound:
        if self._pending and self._pending.future.done():
            self._collect(self._pending)
        allowance = self._allowance(instance)
        return LowerBound(*self._memory.store.best(instance.scenario, allowance) or ())

    def _with_cut_off(self, instance: Instance, found: LowerBound) -> LowerBound:
        if instance.islands.all_energised:
            return found
        grid = self.formulation.grid
        scenario = instance.scenario
        buses = beyond_supply(grid, scenario, instance.islands)
        if not buses.any():
            return found
        lower = found.lower + load_size(self.formulation.slacks, scenario, buses)
        return LowerBound(lower, found.proof or write_cut_off(grid, buses), stages=found.stages)

    @property
    def _form(self) -> NetworkForm:
        return self._shared_form()

    def _allowance(self, instance: Instance) -> Allowance:
        """Also turns to the memory of the instance's topology."""
        if self._known is None or self._known.limits is not instance.scenario.limits:
            self._known = Allowance(instance)
            key = topology(instance.islands)
            latest = self._memory.store.latest
            memory = self._memories.pop(key, None) or _Memory(inherited=latest.farkas.multipliers if latest else None)
            self._memory = self._memories[key] = memory
            if len(self._memories) > TOPOLOGIES:
                del self._memories[next(iter(self._memories))]
        return self._known

    def _improve(
        self, instance: Instance, hint: Iterate | None, upper: float | None, aim: float, *, may_search: bool = True
    ) -> LowerBound:
        """Go from the cheaper sources to the dearer until the bound is above `aim`."""
        memory = self._memory
        self._improved_at = self._calls
        attempt = Attempt(instance.load, self._allowance(instance).values, upper, is_surplus(instance, hint))
        state: str | None = memory.attempts.earlier(attempt)
        stages: list[Stage] = []
        if not (state and attempt.surplus):  # no multipliers can do better than the SDP did
            if hint and self._stored(instance).lower <= aim:
                self.offer(instance, from_iterate(instance, hint))
            if memory.inherited and self._stored(instance).lower <= aim:
                self.offer(instance, memory.inherited)
            memory.inherited = None
        if state is None and may_search and self._stored(instance).lower <= aim:
            state, stages = self._search(instance, attempt, aim)
        found = self._stored(instance)
        if found.proof:
            return replace(found, stages=stages)
        reason = REASONS["surplus" if attempt.surplus else state or "failed"]
        return LowerBound(reason=reason.format(seconds=self._seconds), stages=stages)

    def _is_cheap(self) -> bool:
        return self.formulation.buses <= 300 and self._memory.attempts.seconds <= CHEAP_SECONDS

    def _search(self, instance: Instance, attempt: Attempt, enough: float) -> tuple[str, list[Stage]]:
        """Returns the key of the reason to give if there is still no proof."""
        memory = self._memory
        allowance = self._allowance(instance)
        if self._seconds <= 0 or not (self._wait or self._side_work):
            return "off", []
        if not instance.islands.energised.any():
            return "finished", []
        if self._pending:
            return "searching", []
        relaxations = memory.attempts.relaxations()
        if self._side_work and not self._wait:
            future = self._side_work.submit(self._seconds, search, instance, relaxations, enough, 0.9 * self._seconds)
            self._pending = _Pending(future, instance, allowance, memory, attempt)
            return "searching", []
        result = search(instance, relaxations, enough, self._seconds, self._progress)
        self._keep(result, instance, allowance, memory, attempt)
        return result.ending, result.stages

    def _collect(self, pending: _Pending) -> None:
        self._pending = None
        try:
            result = pending.future.result()
        except Exception as error:  # whatever befell the side process, the event still gets its verdict
            result = Search("out of time" if isinstance(error, TimeoutError) else "failed")
        self._keep(result, *pending[1:])

    def _keep(
        self, result: Search, instance: Instance, allowance: Allowance, memory: _Memory, attempt: Attempt
    ) -> None:
        if result.ending == "finished" and not result.multipliers and "SDP" not in memory.attempts.relaxations():
            result = replace(result, ending="out of time")
        memory.attempts.record(attempt, result, self._seconds)
        if result.multipliers and self._form.confirms(instance.islands, result.multipliers):
            farkas = FarkasCertificate(self.formulation, instance.islands, result.multipliers)
            memory.store.add(farkas, instance.scenario, allowance)
