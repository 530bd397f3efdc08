"""Contingency studies, seen from the service: each is of a grid's newest state, and no verdict waits for one."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import Self

from gridverdict.stream.config.cases import Case
from gridverdict.stream.kafka.tracing import Headers
from gridverdict.stream.messages import logs
from gridverdict.stream.runtime.background import BackgroundProcess
from gridverdict.stream.service.monitoring.metrics import Metrics
from gridverdict.stream.service.workers.handoff import Reply
from gridverdict.stream.service.workers.study import study

STUDY_SECONDS = 6 * 3600.0  # only ends a study that hangs: a first one of a large grid, at idle priority, is slow
FAILURE_PAUSE_SECONDS = 5.0  # a study that cannot work must not start a process for every event

Publish = Callable[[str, bytes, Headers], Awaitable[None]]


class _Lane:
    """One process, and for each of its grids the latest reply that is still to be studied."""

    def __init__(self) -> None:
        self.process = BackgroundProcess()
        self.waiting: dict[str, Reply] = {}  # in the order of their turns
        self.has_work = asyncio.Event()


class Studies:
    """Runs the studies of the grids that have contingencies. Grids that share a worker share a process here too."""

    def __init__(self, cases: Mapping[str, Case], shares: Sequence[Sequence[str]], metrics: Metrics) -> None:
        self._cases = cases
        self._metrics = metrics
        self._lanes: dict[str, _Lane] = {}
        for share in shares:
            self._lanes |= dict.fromkeys((grid for grid in share if cases[grid].options.contingencies), _Lane())

    def __bool__(self) -> bool:
        return bool(self._lanes)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for lane in set(self._lanes.values()):
            lane.process.close()

    def offer(self, grid: str, reply: Reply) -> None:
        """This takes the place of an earlier state of the grid that has not been studied yet."""
        if reply.verdicts and (lane := self._lanes.get(grid)):
            lane.waiting[grid] = reply
            lane.has_work.set()

    async def run(self, publish: Publish) -> None:
        """Until cancelled, which drops the studies that are running or waiting."""
        async with asyncio.TaskGroup() as group:
            for lane in set(self._lanes.values()):
                group.create_task(self._serve(lane, publish))

    async def _serve(self, lane: _Lane, publish: Publish) -> None:
        try:
            while await lane.has_work.wait():
                lane.has_work.clear()
                while lane.waiting:
                    grid = next(iter(lane.waiting))
                    await self._study(lane, grid, lane.waiting.pop(grid), publish)
        finally:
            lane.waiting.clear()

    async def _study(self, lane: _Lane, grid: str, reply: Reply, publish: Publish) -> None:
        verdict = next(message for message in reversed(reply.messages) if message.kind == "verdicts")
        future = lane.process.submit(STUDY_SECONDS, study, grid, self._cases[grid], reply.arrays, verdict.value)
        try:
            result = await asyncio.wrap_future(future)
        except Exception as error:
            logs.error("a contingency study failed", grid=grid, cause=f"{type(error).__name__}: {error}")
            self._metrics.study_failures.labels(grid).inc()
            await asyncio.sleep(FAILURE_PAUSE_SECONDS)
            return
        if result:
            await publish(grid, result, verdict.headers)
