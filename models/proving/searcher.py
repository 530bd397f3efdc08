"""Runs searches, at once or in the background, and keeps what they find."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, replace
from typing import NamedTuple

from gridverdict.models.acopf.instance import Instance
from gridverdict.models.certify.infeasibility.farkas import Allowance, FarkasCertificate
from gridverdict.models.certify.infeasibility.network_form import NetworkForm
from gridverdict.models.contract.background import Background
from gridverdict.models.contract.verdict import Stage
from gridverdict.models.proving.attempts import Attempt
from gridverdict.models.proving.memory import Memories, Memory
from gridverdict.models.proving.search import Search, search

OWN_DEADLINE = 0.9  # of a background job's time, so that the search hands back its result before it is stopped


class _Job(NamedTuple):
    instance: Instance
    allowance: Allowance
    attempt: Attempt


class _Pending(NamedTuple):
    future: Future[Search]
    job: _Job
    memory_identity: object


@dataclass
class Searcher:
    """Makes one search at a time. With `wait` False it goes to `background`, and `collect` picks up its result."""

    form: Callable[[], NetworkForm]
    seconds: float
    background: Background | None
    wait: bool
    progress: Callable[[str], None] | None
    _pending: _Pending | None = None

    def start(
        self, instance: Instance, allowance: Allowance, attempt: Attempt, memory: Memory, aim: float
    ) -> tuple[str, list[Stage]]:
        """Returns the key of the reason to give if there is still no proof, and the stages that ran."""
        if self.seconds <= 0 or not (self.wait or self.background):
            return "off", []
        if not instance.islands.energised.any():
            return "finished", []
        if self._pending:
            return "searching", []
        job = _Job(instance, allowance, attempt)
        relaxations = memory.attempts.relaxations()
        if self.background and not self.wait:
            seconds = OWN_DEADLINE * self.seconds
            future = self.background.submit(self.seconds, search, instance, relaxations, aim, seconds)
            self._pending = _Pending(future, job, memory.identity)
            return "searching", []
        result = self._keep(search(instance, relaxations, aim, self.seconds, self.progress), job, memory)
        return result.ending, result.stages

    def collect(self, memories: Memories) -> None:
        """If the background search has ended, keep its result for the topology that it was made for."""
        pending = self._pending
        if pending is None or not pending.future.done():
            return
        self._pending = None
        try:
            result = pending.future.result()
        except Exception as error:  # whatever befell the background process, the event still gets its verdict
            result = Search("out of time" if isinstance(error, TimeoutError) else "failed")
        if memory := memories.find(pending.memory_identity):
            self._keep(result, pending.job, memory)

    def _keep(self, result: Search, job: _Job, memory: Memory) -> Search:
        """Returns the result as it was recorded: a search that had to leave out the SDP has not finished."""
        instance = job.instance
        if result.ending == "finished" and not result.multipliers and "SDP" not in memory.attempts.relaxations():
            result = replace(result, ending="out of time")
        memory.attempts.record(job.attempt, result, self.seconds)
        if result.multipliers and self.form().confirms(instance.islands, result.multipliers):
            farkas = FarkasCertificate(instance.formulation, instance.islands, result.multipliers)
            memory.store.add(farkas, instance.scenario, job.allowance)
        return result
