"""Decides when bound tightening is worth its time, runs it at once or in the background, and keeps its chains."""

import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, replace
from typing import NamedTuple

from gridverdict.models.acopf.instance import Instance
from gridverdict.models.contract.background import Background
from gridverdict.models.proving.attempts import REST, Attempt
from gridverdict.models.proving.bounds import LowerBound, explain
from gridverdict.models.proving.memory import Memories, Memory
from gridverdict.models.proving.search import Ending
from gridverdict.models.proving.searcher import OWN_DEADLINE
from gridverdict.models.proving.tightening.chains import Tightened

_LEAST_CREDIT = 0.25  # of the time for one search; with less in hand, a chain is not extended
_NEW_TAIL = 1.05  # a suggestion this many times larger than one for which no tail was found is worth another try


class _Job(NamedTuple):
    attempt: Attempt
    may_extend: bool
    memory_identity: object


@dataclass
class Tightener:
    """Makes one search at a time. Together they take `seconds`, and then a tenth of the time that passes."""

    seconds: float
    background: Background | None
    wait: bool
    progress: Callable[[str], None] | None
    _pending: tuple[Future[Tightened], _Job] | None = None
    _repaid_at: float = 0.0  # when the time that searches have taken will have been earned again

    def prove(self, instance: Instance, attempt: Attempt, memory: Memory) -> LowerBound:
        """From the stored chain if that holds, and else from a search, once a search by relaxation has failed."""
        may_search = memory.attempts.any_failed()
        stored = _from_store(instance, attempt, memory)
        if stored.proof or not may_search or self.seconds <= 0 or not (self.wait or self.background):
            return stored
        if self._pending:
            return self._without_proof(attempt, "searching")
        credit = self.seconds - max(self._repaid_at - time.monotonic(), 0) / REST
        earlier = memory.extensions.earlier(attempt)
        job = _Job(attempt, earlier is None and credit >= _LEAST_CREDIT * self.seconds, memory.identity)
        known = memory.chains.get(attempt.surplus)
        if not job.may_extend and (known is None or memory.tails.earlier(attempt, _NEW_TAIL)):
            return self._without_proof(attempt, earlier or "out of time")
        from gridverdict.models.proving.tightening.search import tighten  # loads HiGHS

        seconds = credit if job.may_extend else self.seconds
        arguments = (instance, known, attempt.excess if attempt.surplus else None)
        if self.background and not self.wait:
            future = self.background.submit(self.seconds, tighten, *arguments, OWN_DEADLINE * seconds, job.may_extend)
            self._pending = (future, job)
            return self._without_proof(attempt, "searching")
        result = tighten(*arguments, seconds, job.may_extend, self.progress)
        self._keep(result, job, memory)
        found = _from_store(instance, attempt, memory) if result.proved else LowerBound()
        if not found.proof:
            found = self._without_proof(attempt, result.ending if job.may_extend else earlier or "out of time")
        return replace(found, stages=[result.stage(found.lower)] if result.chain else [])

    def collect(self, memories: Memories) -> None:
        """If the background search has ended, keep its result for the topology that it was made for."""
        if self._pending is None or not self._pending[0].done():
            return
        future, job = self._pending
        self._pending = None
        try:
            result = future.result()
        except TimeoutError:
            result = Tightened("out of time", seconds=self.seconds)
        except Exception:  # whatever befell the background process, the event still gets its verdict
            result = Tightened("failed")
        self._keep(result, job, memories.find(job.memory_identity) or Memory())

    def _keep(self, result: Tightened, job: _Job, memory: Memory) -> None:
        if job.may_extend:
            self._repaid_at = max(self._repaid_at, time.monotonic()) + REST * result.seconds
        if result.chain:
            memory.keep_chain(job.attempt.surplus, result.chain)
        if not result.proved:
            memory.tails.note(job.attempt, result.ending)
            # One that ran out of time but handed back its chain goes on from there, once there is time again.
            if job.may_extend and not (result.ending == "out of time" and result.chain):
                memory.extensions.note(job.attempt, result.ending)

    def _without_proof(self, attempt: Attempt, ending: Ending | str) -> LowerBound:
        if ending == "finished":  # then it is for the relaxations to say whether more time would help
            return LowerBound()
        return LowerBound(reason=explain(attempt.cause, ending, self.seconds))


def _from_store(instance: Instance, attempt: Attempt, memory: Memory) -> LowerBound:
    chain = memory.chains.get(attempt.surplus)
    if chain is None:
        return LowerBound()
    found, chain = chain.bound(instance, attempt.upper)
    memory.keep_chain(attempt.surplus, chain)
    return found
