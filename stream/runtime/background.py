"""A low-priority child process for proof searches and headroom.

It is a plain subprocess, since `multiprocessing` lets no daemonic worker have children.
"""

import contextlib
import ctypes
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import IO, Any, NamedTuple, Self, TypeVar

T = TypeVar("T")

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "RAYON_NUM_THREADS"), "1"
)
_LOADING_SECONDS = 300.0  # for the child's imports, which do not count against a job's own time
_LOWEST_PRIORITY = 19  # the largest nice value, so that background work never delays a verdict
_PR_SET_PDEATHSIG = 1  # Linux: ask for a signal when the parent ends


class _Task(NamedTuple):
    future: Future[Any]
    seconds: float
    job: Callable[..., Any]
    arguments: tuple[Any, ...]


class BackgroundProcess:
    """Runs jobs one at a time, in order. Nothing is started until the first job, and `submit` never waits.

    A future fails with `TimeoutError` if its job overruns and with `ChildProcessError` if the child dies. The next
    job then gets a new child.
    """

    def __init__(self) -> None:
        self._tasks: queue.SimpleQueue[_Task | None] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._thread: threading.Thread | None = None
        self._child: subprocess.Popen[bytes] | None = None
        self._closed = False

    def submit(self, seconds: float, job: Callable[..., T], *arguments: Any) -> Future[T]:
        future: Future[T] = Future()
        if self._closed:
            future.set_exception(ChildProcessError("the background process is closed"))
            return future
        self._tasks.put(_Task(future, seconds, job, arguments))
        if self._thread is None:
            self._thread = threading.Thread(target=self._manage, name="background work", daemon=True)
            self._thread.start()
        return future

    def close(self) -> None:
        """End the child at once, and fail the jobs that are running or waiting."""
        with self._lock:
            self._closed = True
            if self._child:
                self._child.kill()
        if self._thread:
            self._tasks.put(None)
            self._thread.join(timeout=5)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _manage(self) -> None:
        while task := self._tasks.get():
            if task.future.set_running_or_notify_cancel():
                try:
                    result = self._run(task)
                except Exception as error:
                    task.future.set_exception(error)
                else:
                    task.future.set_result(result)
        self._discard_child()

    def _run(self, task: _Task) -> Any:
        request = pickle.dumps((task.job, task.arguments), pickle.HIGHEST_PROTOCOL)
        child = self._living_child()
        self._exchange(child, request, _LOADING_SECONDS)
        succeeded, outcome = pickle.loads(self._exchange(child, None, task.seconds))
        if not succeeded:
            raise outcome
        return outcome

    def _exchange(self, child: subprocess.Popen[bytes], request: bytes | None, seconds: float) -> bytes:
        assert child.stdin and child.stdout
        seconds = min(seconds, threading.TIMEOUT_MAX / 2)
        deadline = time.monotonic() + seconds
        timer = threading.Timer(seconds, child.kill)
        timer.daemon = True
        timer.start()
        try:
            if request is not None:
                _send(child.stdin, request)
            return _receive(child.stdout)
        except (EOFError, OSError):
            self._discard_child()
            if time.monotonic() >= deadline:
                raise TimeoutError(f"the job ran for longer than {seconds:g} s") from None
            raise ChildProcessError(f"the background process ended with status {child.returncode}") from None
        finally:
            timer.cancel()

    def _living_child(self) -> subprocess.Popen[bytes]:
        if self._child and self._child.poll() is not None:
            self._discard_child()
        with self._lock:
            if self._closed:
                raise ChildProcessError("the background process is closed")
            if self._child is None:
                self._child = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env={**os.environ, **ONE_THREAD},
                )
                with contextlib.suppress(AttributeError, OSError):
                    os.setpriority(os.PRIO_PROCESS, self._child.pid, _LOWEST_PRIORITY)
            return self._child

    def _discard_child(self) -> None:
        with self._lock:
            child = self._child
            self._child = None
        if child:
            with contextlib.suppress(OSError), child:
                child.kill()


def _send(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(len(message).to_bytes(8))
    pipe.write(message)
    pipe.flush()


def _receive(pipe: IO[bytes]) -> bytes:
    header = pipe.read(8)
    if len(header) == 8 and len(message := pipe.read(size := int.from_bytes(header))) == size:
        return message
    raise EOFError


def _read_requests(requests: queue.SimpleQueue[bytes]) -> None:
    """The pipe closes when the parent ends, however it ends."""
    with contextlib.suppress(EOFError, OSError):
        while True:
            requests.put(_receive(sys.stdin.buffer))
    os._exit(0)


def _answer(request: bytes, replies: IO[bytes]) -> bytes:
    try:
        try:
            job, arguments = pickle.loads(request)
        finally:
            _send(replies, b"")  # the job's time starts here
        return pickle.dumps((True, job(*arguments)), pickle.HIGHEST_PROTOCOL)
    except Exception as error:
        try:
            pickle.loads(reply := pickle.dumps((False, error)))
        except Exception:
            reply = pickle.dumps((False, RuntimeError(repr(error))))
        return reply


def _work() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle
    if sys.platform == "linux":
        # A solver that holds the GIL would keep the reading thread from noticing that the parent is gone.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # solvers print
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_read_requests, args=(requests,), daemon=True).start()
    with contextlib.suppress(BrokenPipeError):
        while True:
            _send(replies, _answer(requests.get(), replies))
    os._exit(0)


if __name__ == "__main__":
    _work()
