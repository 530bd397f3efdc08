"""The worker processes, seen from the service: it spreads grids over them, and replaces one that dies or overruns."""

import asyncio
import contextlib
import ctypes
import itertools
import multiprocessing
import os
import pickle
import signal
import socket
import sys
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from multiprocessing import resource_tracker
from multiprocessing.process import BaseProcess
from typing import Any

from gridverdict.stream.config.cases import Case
from gridverdict.stream.config.settings import Settings
from gridverdict.stream.messages import logs
from gridverdict.stream.runtime.background import ONE_THREAD
from gridverdict.stream.service.monitoring.metrics import Metrics
from gridverdict.stream.service.workers import memory
from gridverdict.stream.service.workers.handoff import (
    GIVE_UP_AT,
    HEADER_BYTES,
    IDLE,
    Close,
    Feed,
    Open,
    Record,
    Reply,
    Setup,
    Start,
    frame,
)

MAX_DEFAULT_WORKERS = 16  # each worker holds its own solvers in memory, so more must be asked for
QUEUED_REPLIES = 4  # workers wait while this many are unpublished, so nothing piles up in front of a slow broker
BACKOFF_STEP_SECONDS = 0.5  # the first delay for a worker that fails to start, so that it cannot spin
MAX_BACKOFF_SECONDS = 30.0  # bounds the delay once the cause is gone
EXIT_SECONDS = 1  # a worker that has closed its socket gets this long to exit by itself
# The first solve of a grid builds the optimiser's model, which takes 12 s at 1,354 buses and 243 s at 9,241. The
# default time limit grows to stay over ten times that.
SMALL_GRID_BUSES = 1500
TIME_LIMIT_EXPONENT = 1.5
_BUFFER_BYTES = 4 * 2**20  # holds a large grid's reply, so that the worker can go on while the service reads it
_SPAWN = multiprocessing.get_context("spawn")


@dataclass
class _Job:
    """Enough to begin again in a new process: the state in the last reply, and the events since."""

    command: Open
    unanswered: deque[Record] = field(default_factory=deque)
    held: int = 0  # of those, how many wait in an open scan window


def share_out(settings: Settings, cases: Mapping[str, Case]) -> list[list[str]]:
    """The grids of each worker, with about as many buses for each."""
    shares: list[list[str]] = [[] for _ in range(min(settings.workers or MAX_DEFAULT_WORKERS, len(cases)))]
    for grid in sorted(cases, key=lambda grid: -cases[grid].buses):
        min(shares, key=lambda share: sum(cases[each].buses for each in share)).append(grid)
    return shares


def time_limit(settings: Settings, buses: int) -> float:
    """The seconds that a worker may take over one event."""
    if settings.event_seconds != Settings().event_seconds:
        return settings.event_seconds
    return round(settings.event_seconds * max(1.0, buses / SMALL_GRID_BUSES) ** TIME_LIMIT_EXPONENT)


class Pool:
    """Shares the grids among worker processes by size, sends them events and collects their `replies`."""

    def __init__(self, settings: Settings, cases: Mapping[str, Case], metrics: Metrics) -> None:
        self.replies: asyncio.Queue[Reply] = asyncio.Queue(maxsize=QUEUED_REPLIES)
        self._numbers = itertools.count()
        self._budget = memory.budget(settings)
        shares = share_out(settings, cases)
        self._supervisors = [
            _Supervisor(Setup(settings, {grid: cases[grid] for grid in share}), self.replies, metrics)
            for share in shares
        ]
        self._supervisor_of = {
            grid: supervisor for share, supervisor in zip(shares, self._supervisors, strict=True) for grid in share
        }

    @property
    def ready(self) -> bool:
        return all(supervisor.has_started for supervisor in self._supervisors)

    async def run(self) -> None:
        """Keep every worker alive until cancelled."""
        for name, value in ONE_THREAD.items():
            os.environ.setdefault(name, value)
        os.environ["GRIDVERDICT_SEARCH_MEMORY"] = str(self._budget // len(self._supervisors))
        async with asyncio.TaskGroup() as group:
            group.create_task(memory.guard(self._budget, self._worker_pids, self._note_kill))
            for supervisor in self._supervisors:
                group.create_task(supervisor.supervise())

    def open(self, grid: str, source: str, start: Start, careful: bool = False) -> int:
        command = Open(next(self._numbers), grid, source, start, careful)
        self._supervisor_of[grid].jobs[command.job] = _Job(command)
        self._supervisor_of[grid].send(command)
        return command.job

    def feed(self, grid: str, job: int, records: list[Record]) -> None:
        self._supervisor_of[grid].feed(job, records)

    def close(self, grid: str, job: int) -> None:
        self._supervisor_of[grid].close(job)

    def _worker_pids(self) -> list[int]:
        return [supervisor.pid for supervisor in self._supervisors if supervisor.pid]

    def _note_kill(self, pid: int) -> None:
        for supervisor in self._supervisors:
            supervisor.is_out_of_memory |= supervisor.pid == pid


class _Supervisor:
    """Runs one worker process, and replaces it and resends its unanswered events when it fails."""

    def __init__(self, setup: Setup, replies: asyncio.Queue[Reply], metrics: Metrics) -> None:
        self.jobs: dict[int, _Job] = {}
        self.has_started = False
        self.pid: int | None = None
        self.is_out_of_memory = False
        self._setup = setup
        self._seconds = time_limit(setup.settings, max(case.buses for case in setup.cases.values()))
        self._replies = replies
        self._metrics = metrics
        self._current_job: Any = _SPAWN.RawValue(ctypes.c_int64)  # shared memory: the job that a dead worker was on
        self._writer: asyncio.StreamWriter | None = None
        self._time_limit: asyncio.Timeout | None = None

    def send(self, command: Open | Feed | Close) -> None:
        if self._writer and not self._writer.is_closing():
            self._writer.write(frame(command))

    def feed(self, job: int, records: list[Record]) -> None:
        self.jobs[job].unanswered.extend(records)
        self.send(Feed(job, records))
        if self._time_limit and self._time_limit.when() is None:
            self._time_limit.reschedule(asyncio.get_running_loop().time() + self._seconds)

    def close(self, job: int) -> None:
        del self.jobs[job]
        self.send(Close(job))
        # The worker may drop those events with no reply, and must not then be taken to have overrun.
        if self._time_limit and not self._time_limit.expired() and not self._is_busy():
            self._time_limit.reschedule(None)

    def _is_busy(self) -> bool:
        return any(len(job.unanswered) > job.held for job in self.jobs.values())

    async def supervise(self) -> None:
        backoff = 0.0
        while True:
            ours, theirs = socket.socketpair()
            theirs.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)
            self._current_job.value = IDLE
            process = _SPAWN.Process(target=_work, args=(theirs, self._current_job), daemon=True)
            with theirs, _signals_held():
                process.start()
            self.pid = process.pid
            try:
                overran = await self._relay_replies(process, ours)
            finally:
                process.kill()
                process.join()
            self._record_failure(process, overran)
            process.close()
            # Only a worker that cannot even start is replaced slowly.
            backoff = 0.0 if self.has_started else min(2 * backoff + BACKOFF_STEP_SECONDS, MAX_BACKOFF_SECONDS)
            self.has_started = False
            await asyncio.sleep(backoff)

    async def _relay_replies(self, process: BaseProcess, link: socket.socket) -> bool:
        """Pass on a worker's replies for as long as it lasts. True if it overran."""
        reader, writer = await asyncio.open_connection(sock=link, limit=_BUFFER_BYTES)
        try:
            writer.write(frame(self._setup))
            await _receive(reader)
            logs.info("a worker is ready", pid=process.pid, grids=list(self._setup.cases))
            self.has_started = True
            self._writer = writer
            for number, job in self.jobs.items():
                job.held = 0
                self.send(job.command)
                self.send(Feed(number, list(job.unanswered)))
            while True:
                await self._take(await self._next_reply(reader))
        except TimeoutError:
            return True
        except (asyncio.IncompleteReadError, ConnectionError):
            await asyncio.to_thread(process.join, EXIT_SECONDS)  # so that its own exit status is the one reported
            return False
        finally:
            self._writer = None
            writer.transport.abort()

    async def _next_reply(self, reader: asyncio.StreamReader) -> Reply:
        seconds = self._seconds if self._is_busy() else None
        try:
            async with asyncio.timeout(seconds) as self._time_limit:
                return await _receive(reader)
        finally:
            self._time_limit = None

    async def _take(self, reply: Reply) -> None:
        if job := self.jobs.get(reply.job):
            job.held = reply.held
            if reply.count:
                job.command = Open(
                    reply.job, job.command.grid, job.command.source, Start(reply.arrays, loss=reply.loss)
                )
            for _ in range(reply.count):
                job.unanswered.popleft()
            await self._replies.put(reply)

    def _record_failure(self, process: BaseProcess, overran: bool) -> None:
        code = process.exitcode or 0
        cause = f"died with exit status {code}"
        if overran:
            cause = f"overran its time limit of {self._seconds:g} s"
        elif self.is_out_of_memory:
            cause = "ran out of memory"
        elif code < 0:
            with contextlib.suppress(ValueError):
                cause = f"died of {signal.Signals(-code).name}"
        job = self.jobs.get(self._current_job.value)
        if job:
            # Other processes may have taken the memory, so that is never a reason to reject an event.
            job.command.failures += not self.is_out_of_memory or job.command.failures < GIVE_UP_AT
            job.command.cause = cause
            job.command.failed_at = job.held
        logs.error("replacing a worker", pid=process.pid, cause=cause, grid=job.command.grid if job else None)
        self._metrics.worker_restarts.labels(
            "overran" if overran else "memory" if self.is_out_of_memory else "died"
        ).inc()
        self.is_out_of_memory = False


async def _receive(reader: asyncio.StreamReader) -> Any:
    return pickle.loads(await reader.readexactly(int.from_bytes(await reader.readexactly(HEADER_BYTES))))


@contextlib.contextmanager
def _signals_held() -> Iterator[None]:
    """Block SIGINT. A child inherits that, so Ctrl-C prints no traceback from one that is still starting."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # starting it would release the signals
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _work(link: socket.socket, current_job: ctypes.c_int64) -> None:
    # A terminal or systemd signals the whole group, but it is the service that ends its workers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    from gridverdict.stream.service.workers.worker import work

    work(link, current_job)
