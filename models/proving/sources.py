"""Where a new proof can come from when the stored ones are not good enough. `SOURCES` lists them, cheapest first.

A source that finds a Farkas certificate puts it in the topology's store, where it also serves later events. A source
of another kind of proof returns it, checked, in its `LowerBound`. The prover answers with the best of both.
"""

from collections.abc import Callable
from dataclasses import dataclass

from gridverdict.models.acopf.instance import Instance, Iterate
from gridverdict.models.certify.infeasibility.farkas import Allowance
from gridverdict.models.certify.infeasibility.multipliers import Multipliers
from gridverdict.models.proving.attempts import Attempt
from gridverdict.models.proving.bounds import LowerBound, explain
from gridverdict.models.proving.memory import Memory
from gridverdict.models.proving.multipliers import from_iterate
from gridverdict.models.proving.searcher import Searcher
from gridverdict.models.proving.tightening.tightener import Tightener


@dataclass(frozen=True, eq=False)
class Request:
    """What a source is asked for, and what it has to work with."""

    instance: Instance  # with soft limits
    allowance: Allowance
    attempt: Attempt
    aim: float  # a bound above this is good enough
    hint: Iterate | None  # the local solver's point of least slack
    inherited: Multipliers | None
    may_search: bool
    memory: Memory
    searcher: Searcher
    tightener: Tightener | None  # None where there is a proof of another kind already

    def offer(self, multipliers: Multipliers) -> None:
        self.memory.offer(self.searcher.form(), self.instance, self.allowance, multipliers)

    def reason(self, key: str) -> str:
        return explain(self.attempt.cause, key, self.searcher.seconds)


def local_multipliers(request: Request) -> LowerBound:
    """The local solver's multipliers are a certificate already wherever the relaxation is exact."""
    if request.hint:
        request.offer(from_iterate(request.instance, request.hint))
    return LowerBound()


def proof_before_switching(request: Request) -> LowerBound:
    """Switching a branch changes little of the matrix, so the last topology's proof can often be repaired."""
    if request.inherited:
        request.offer(request.inherited)
    return LowerBound()


def relaxations(request: Request) -> LowerBound:
    """The SOC relaxation and then the SDP, which can take the whole of the time allowed."""
    if not request.may_search:
        return LowerBound()
    key, stages = request.searcher.start(
        request.instance, request.allowance, request.attempt, request.memory, request.aim
    )
    return LowerBound(reason=request.reason(key), stages=stages)


def bound_tightening(request: Request) -> LowerBound:
    """Its bounds are low and its searches long, so it is only for what the relaxations have failed to prove."""
    memory = request.memory
    if request.tightener is None or memory.store.best(request.instance.scenario, request.allowance).proof:
        return LowerBound()
    return request.tightener.prove(request.instance, request.attempt, memory)


SOURCES: tuple[Callable[[Request], LowerBound], ...] = (
    local_multipliers,
    proof_before_switching,
    relaxations,
    bound_tightening,
)
