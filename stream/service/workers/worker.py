"""A worker process: it takes its grids' events in turn and answers them. It knows nothing of Kafka."""

import ctypes
import functools
import multiprocessing
import os
import pickle
import select
import socket
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from gridverdict.models.contract.errors import RejectedEvent
from gridverdict.models.contract.verdict import Verdict
from gridverdict.stream.config.settings import Settings
from gridverdict.stream.messages import logs
from gridverdict.stream.messages.outgoing import Rejection, encode
from gridverdict.stream.runtime.alerts import Alerter
from gridverdict.stream.runtime.background import BackgroundProcess
from gridverdict.stream.runtime.engine import Engine
from gridverdict.stream.service.state.snapshot import pack, unpack
from gridverdict.stream.service.state.status import Status
from gridverdict.stream.service.workers.handoff import (
    GIVE_UP_AT,
    HEADER_BYTES,
    IDLE,
    REJECT_AT,
    Close,
    Feed,
    Open,
    Record,
    Reply,
    Setup,
    frame,
)

# A turn is one grid's time slice, whose answers and state go back in one reply. Longer turns pack the state less
# often, and shorter ones delay the first answer and the other grids less.
TURN_SECONDS = 0.015
TURN_STEPS = 64


class Job:
    """One grid's waiting events, and what answers them."""

    def __init__(self, command: Open, settings: Settings, engine: Callable[[bool], Engine]) -> None:
        self.queue: deque[Record] = deque()
        self._command = command
        self._settings = settings
        self._new_engine = engine
        self._topic = settings.topic("loads")
        self._failures = command.failures
        # A failure may have come from any event of a turn. Turns of one step find out which.
        self._single_steps = TURN_STEPS if command.failures else 0
        self._alerter = Alerter(settings.clear_after, settings.alert_above)
        self._engine: Engine | None = None

    def take_turn(self) -> Reply:
        reply = Reply(self._command.job)
        verdict = None
        engine = self._engine = self._engine or self._restore(reply)
        deadline = time.monotonic() + TURN_SECONDS
        for _ in range(1 if self._single_steps else TURN_STEPS):
            verdict = self._step(engine, reply) or verdict
            if not self.queue or time.monotonic() > deadline or engine is not self._engine:
                break
        self._single_steps = max(self._single_steps - 1, 0)
        self._failures = 0
        reply.status = Status.of(verdict) if verdict else None
        reply.arrays = pack(self._engine.snapshot() | self._alerter.snapshot())
        return reply

    def _restore(self, reply: Reply) -> Engine:
        engine = self._new_engine(False)
        try:
            arrays = unpack(self._command.arrays) if self._command.arrays else {}
            engine.restore(_without_warm_start(arrays) if self._failures >= GIVE_UP_AT else arrays)
            self._alerter.restore(arrays)
        except (ValueError, TypeError, LookupError) as error:
            logs.error("a snapshot cannot be read, so values may be missing", grid=self._command.grid, cause=str(error))
            reply.discarded_state = True
            engine.restore({})
        return engine

    def _step(self, engine: Engine, reply: Reply) -> Verdict | None:
        """Answer the next event, or all of a backlog that is to be skipped."""
        max_wait = self._settings.skip_backlog_after
        overdue = max_wait is not None and time.time() - self.queue[0].timestamp / 1000 > max_wait
        count = len(self.queue) if overdue and self._failures < REJECT_AT - 1 else 1
        applied = [self._apply(engine, self.queue.popleft(), reply) for _ in range(count)]
        reply.count += count
        if not any(applied):
            return None
        verdict = self._judge(engine)
        reply.verdicts.append((verdict.verdict, verdict.path, verdict.elapsed_ms / 1000))
        reply.messages.append(("verdicts", encode(verdict)))
        if alert := self._alerter.message(verdict):
            reply.messages.append(("redispatch", encode(alert)))
        return verdict

    def _apply(self, engine: Engine, record: Record, reply: Reply) -> bool:
        position = record.position(self._topic)
        try:
            if self._failures >= REJECT_AT:
                raise RejectedEvent("internal_error", f"the worker {self._command.cause} while applying this event")
            engine.apply(record.payload, position)
        except RejectedEvent as error:
            reply.rejections.append(error.reason)
            reply.messages.append(("rejected", encode(Rejection.of(error, position, record.payload, record.key))))
            return False
        return True

    def _judge(self, engine: Engine) -> Verdict:
        if self._failures >= GIVE_UP_AT:
            return engine.give_up(f"the worker {self._command.cause} on this event, in {self._failures} attempts")
        try:
            return engine.judge()
        except Exception as error:
            logs.error("an assessment failed", error, grid=self._command.grid)
            verdict = engine.give_up(f"the assessment failed with {type(error).__name__}")
            # The solvers' own state may have caused the failure, so only the grid's values are kept.
            self._engine = self._new_engine(True)
            self._engine.state.restore(engine.state.export())
            return verdict


def _without_warm_start(arrays: dict[str, Any]) -> dict[str, Any]:
    return {name: values for name, values in arrays.items() if not name.startswith("warm.")}


class Worker:
    """A worker's main loop: it receives commands and serves its jobs round-robin, one turn each."""

    def __init__(self, link: socket.socket, current_job: ctypes.c_int64, background: BackgroundProcess) -> None:
        self._link = link
        self._current_job = current_job
        self._background = background
        self._setup: Setup = self._receive()
        self._jobs: dict[int, Job] = {}
        self._engines: dict[str, Engine] = {}  # these outlast jobs, so that a rebalance rebuilds nothing

    def run(self) -> None:
        logs.configure(self._setup.settings.log_format, self._setup.settings.log_level)
        import gridverdict.models.assess.assessor  # noqa: F401 (slow, and no event should wait for it)

        self._link.sendall(frame(None))
        while True:
            self._receive_commands()
            number = next(number for number, job in self._jobs.items() if job.queue)
            job = self._jobs[number] = self._jobs.pop(number)  # to the back of the line
            self._current_job.value = number
            reply = frame(job.take_turn())
            self._current_job.value = IDLE
            self._link.sendall(reply)

    def _receive_commands(self) -> None:
        """Take every command that has arrived, and wait for more until some job has an event."""
        while select.select([self._link], [], [], 0)[0] or not any(job.queue for job in self._jobs.values()):
            match self._receive():
                case Feed(job, records):
                    self._jobs[job].queue.extend(records)
                case Open(job, grid) as command:
                    self._jobs[job] = Job(command, self._setup.settings, functools.partial(self._engine, grid))
                case Close(job):
                    del self._jobs[job]

    def _engine(self, grid: str, afresh: bool) -> Engine:
        if afresh or grid not in self._engines:
            self._engines[grid] = Engine(
                grid,
                pickle.loads(self._setup.cases[grid].pickled),
                self._setup.cases[grid].options,
                background=self._background,
                wait_for_proofs=False,
                max_ahead_seconds=self._setup.settings.max_ahead_seconds,
            )
        return self._engines[grid]

    def _receive(self) -> Any:
        return pickle.loads(self._read(int.from_bytes(self._read(HEADER_BYTES))))

    def _read(self, size: int) -> bytearray:
        data = bytearray(size)
        rest = memoryview(data)
        while rest:
            if not (count := self._link.recv_into(rest)):
                raise EOFError
            rest = rest[count:]
        return data


def work(link: socket.socket, current_job: ctypes.c_int64) -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # solvers print
    link.setblocking(True)
    with BackgroundProcess() as background:
        try:
            Worker(link, current_job, background).run()
        except (EOFError, ConnectionError):
            return
        except Exception as error:
            logs.error("a worker failed", error)
            sys.exit(1)


def _end_with_parent() -> None:
    """End this process when the service ends, even in the middle of a long solve."""
    parent = multiprocessing.parent_process()
    assert parent
    parent.join()
    os._exit(0)
