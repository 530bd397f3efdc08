"""The time that Numba spends on compiling and loading machine code, which is no event's own."""

import functools
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from numba.core import event


class _Stopwatch(event.Listener):
    """Sums the outermost of nested events."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._depth = 0
        self._started = 0.0

    def on_start(self, _: event.Event) -> None:
        if not self._depth:
            self._started = time.perf_counter()
        self._depth += 1

    def on_end(self, _: event.Event) -> None:
        self._depth -= 1
        if not self._depth:
            self.seconds += time.perf_counter() - self._started


class _Announcer(event.Listener):
    """Names each of our own functions as its compilation starts. Numba compiles many of its own on the way."""

    def __init__(self, announce: Callable[[str], None]) -> None:
        self._announce = announce

    def on_start(self, started: event.Event) -> None:
        function = started.data["dispatcher"].py_func
        if function.__module__.startswith("gridverdict."):
            self._announce(function.__name__)

    def on_end(self, _: event.Event) -> None:
        pass


@functools.cache
def own_clock() -> Callable[[], float]:
    """A clock in seconds that stands still while this process compiles."""
    stopwatch = _Stopwatch()
    event.register("numba:compiler_lock", stopwatch)
    return lambda: time.perf_counter() - stopwatch.seconds


@contextmanager
def announcing(announce: Callable[[str], None]) -> Iterator[None]:
    """Calls `announce` for each function that is compiled, and not for one that is found on disk."""
    with event.install_listener("numba:compile", _Announcer(announce)):
        yield
