"""Lower bounds on stage 1, each with a proof, from the cheapest source that will give one."""

from collections.abc import Callable
from copy import copy
from functools import cache, partial

from gridverdict.models.acopf.formulation import Formulation
from gridverdict.models.acopf.instance import Instance, Iterate
from gridverdict.models.acopf.slacks import cut_off_size, load_size
from gridverdict.models.certify.infeasibility.cut_off import beyond_supply, write_cut_off
from gridverdict.models.certify.infeasibility.multipliers import Multipliers
from gridverdict.models.certify.infeasibility.network_form import NetworkForm
from gridverdict.models.certify.infeasibility.tie_range import may_outgrow_ties
from gridverdict.models.contract.background import Background
from gridverdict.models.contract.options import Options
from gridverdict.models.grid.scenario import Scenario
from gridverdict.models.proving.attempts import Attempt, diagnose
from gridverdict.models.proving.bounds import REASONS, LowerBound
from gridverdict.models.proving.memory import Memories
from gridverdict.models.proving.search import Ending
from gridverdict.models.proving.searcher import Searcher
from gridverdict.models.proving.sources import SOURCES, Request
from gridverdict.models.proving.tightening.tightener import Tightener

__all__ = ["TIGHT", "LowerBound", "Prover"]

TIGHT = 0.999  # of the upper bound: what the first event aims for
LOOSE = 0.5  # in a stream, a bound under this share of the upper one is worth a cheap search
CHEAP_BUSES = 300  # a search only to tighten a bound must not hold up a stream: the grid is at most this large,
CHEAP_SECONDS = 2.0  # and its last search took at most this long
EVENTS_PER_REFRESH = 25  # a bound may stay loose whatever is tried, so it is not tried at every event
_SAME_SIZE = 1 + 1e-12  # two sums of the same slacks differ by rounding only


class Prover:
    """Finds proofs of infeasibility for one formulation, and keeps them for later events.

    With `wait` False, searches go to `background`, and later calls pick up what they found.
    """

    def __init__(
        self,
        formulation: Formulation,
        options: Options,
        *,
        background: Background | None = None,
        wait: bool = True,
        progress: Callable[[str], None] | None = None,
    ) -> None:
        self.formulation = formulation
        self._form = cache(partial(NetworkForm, formulation))  # built on first use, and shared with every fork
        self._searcher = Searcher(self._form, options.proof_seconds, background, wait, progress)
        self._tightener = Tightener(options.proof_seconds, background, wait, progress)
        self._memories = Memories()
        self._offered: tuple[Scenario, LowerBound] | None = None
        self._calls = 0
        self._improved_at = 0

    def fork(self) -> "Prover":
        """A cheap copy. Nothing that is done to either changes what the other will answer."""
        fork = copy(self)
        fork._searcher = copy(self._searcher)
        fork._tightener = copy(self._tightener)
        fork._memories = self._memories.fork()
        return fork

    def recall(self, instance: Instance) -> LowerBound | None:
        """From stored proofs and cut-off load alone. The instance's limits may be hard or soft."""
        found = _with_cut_off(instance, LowerBound() if may_outgrow_ties(instance) else self._stored(instance))
        return found if found.proof else None

    def prove(self, instance: Instance, hint: Iterate | None, upper: float | None) -> LowerBound:
        """For the soft instance. `upper` is the size of the best suggestion, with any load that is cut off."""
        if may_outgrow_ties(instance):
            return _with_cut_off(instance, LowerBound(reason=REASONS["small base"]))
        self._calls += 1
        found = self._stored(instance)
        only_cut_off = False
        if upper and not instance.islands.all_energised:
            cut_off = cut_off_size(self.formulation.slacks, instance.scenario, instance.islands)
            only_cut_off = upper <= cut_off * _SAME_SIZE
            upper -= cut_off
        if only_cut_off:
            found = LowerBound(reason=REASONS["cut off"])
        elif self._calls == 1 and self._searcher.wait:
            found = self._improve(instance, hint, upper, TIGHT * (upper or 0.0))
        elif found.proof is None:
            found = self._improve(instance, hint, upper, 0.0)
        elif upper and found.lower < LOOSE * upper and self._calls >= self._improved_at + EVENTS_PER_REFRESH:
            found = self._improve(instance, hint, upper, LOOSE * upper, may_search=self._is_cheap(instance))
        found = _with_cut_off(instance, found)
        if self._offered and self._offered[0] is instance.scenario:
            return found.merged(self._offered[1])
        return found

    def offer(self, instance: Instance, multipliers: Multipliers) -> float:
        """Keep any multipliers that can be made into a better proof than those in store. Returns their bound."""
        memory, allowance = self._memories.turn_to(instance)
        self._searcher.collect(self._memories)
        return memory.offer(self._form(), instance, allowance, multipliers)

    def offer_bound(self, instance: Instance, bound: LowerBound) -> None:
        """Take a checked bound for this very scenario, or the reason for none. `prove` then gives the better one."""
        self._offered = (instance.scenario, bound)

    def searched(self, instance: Instance, ending: Ending) -> None:
        """The caller has solved the relaxation itself, so `prove` need not."""
        memory, allowance = self._memories.turn_to(instance)
        memory.attempts.note(Attempt(instance.load, allowance.values, upper=None, cause=None), ending)

    def _stored(self, instance: Instance) -> LowerBound:
        self._searcher.collect(self._memories)
        self._tightener.collect(self._memories)
        memory, allowance = self._memories.turn_to(instance)
        return memory.store.best(instance.scenario, allowance)

    def _improve(
        self, instance: Instance, hint: Iterate | None, upper: float | None, aim: float, *, may_search: bool = True
    ) -> LowerBound:
        """Ask each source in turn until the bound is above `aim`."""
        self._improved_at = self._calls
        memory, allowance = self._memories.turn_to(instance)
        attempt = Attempt(instance.load, allowance.values, upper, *diagnose(instance, hint))
        earlier = memory.attempts.earlier(attempt)
        hopeless = earlier is not None and attempt.surplus  # no multipliers can do better than the SDP did
        request = Request(
            instance,
            allowance,
            attempt,
            aim,
            hint=None if hopeless else hint,
            inherited=None if hopeless else memory.take_inherited(),
            may_search=may_search and earlier is None,
            memory=memory,
            searcher=self._searcher,
            tightener=None if self._is_proved_otherwise(instance) else self._tightener,
        )
        found = LowerBound(reason=request.reason(earlier or "failed"))
        for source in SOURCES:
            if max(found.lower, self._stored(instance).lower) > aim:
                break
            found = found.merged(source(request))
        return found.merged(self._stored(instance))

    def _is_proved_otherwise(self, instance: Instance) -> bool:
        offered = self._offered is not None and self._offered[0] is instance.scenario and self._offered[1].proof
        return bool(offered or _with_cut_off(instance, LowerBound()).proof)

    def _is_cheap(self, instance: Instance) -> bool:
        memory, _ = self._memories.turn_to(instance)
        return self.formulation.buses <= CHEAP_BUSES and memory.attempts.seconds <= CHEAP_SECONDS


def _with_cut_off(instance: Instance, found: LowerBound) -> LowerBound:
    """Load that no source can reach adds to the bound, and is a proof by itself."""
    if instance.islands.all_energised:
        return found
    formulation = instance.formulation
    buses = beyond_supply(formulation.grid, instance.scenario, instance.islands)
    if not buses.any():
        return found
    lower = found.lower + load_size(formulation.slacks, instance.scenario, buses)
    return LowerBound(lower, found.proof or write_cut_off(formulation.grid, buses).to_wire(), stages=found.stages)
