"""A worker process: it takes its grids' events in turn and answers them. It knows nothing of Kafka."""

import ctypes
import dataclasses
import functools
import multiprocessing
import os
import pickle
import select
import socket
import sys
import threading
from typing import Any

from gridverdict.stream.messages import logs
from gridverdict.stream.runtime.background import BackgroundProcess
from gridverdict.stream.runtime.engine import Engine
from gridverdict.stream.service.workers.handoff import HEADER_BYTES, IDLE, Close, Feed, Open, Setup, frame
from gridverdict.stream.service.workers.job import Job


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
            case = self._setup.cases[grid]
            self._engines[grid] = Engine(
                grid,
                pickle.loads(case.pickled),
                dataclasses.replace(case.options, contingencies=None),  # studies have a process of their own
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
