"""What a command is busy with: on the bar at a terminal, and as an occasional line anywhere else."""

import sys
import time
from contextlib import ExitStack

from gridverdict.stream.cli.terminal import Bar, say

_QUIET_SECONDS = 5.0  # without a terminal, the least time between two lines


class Steps:
    """Shows the steps of a run, compiling among them. With `logged`, a pipe or a file is told of the others too."""

    def __init__(self, stack: ExitStack, bar: Bar, logged: bool) -> None:
        from gridverdict.stream.runtime.compiling import announcing

        self._bar = bar
        self._logged = logged
        self._started = self._last_line = time.monotonic()
        self._compiled = 0
        stack.enter_context(announcing(self._compiling))

    def show(self, step: str) -> None:
        self._bar.update(step)
        if self._logged:
            self._log(step)

    def _compiling(self, _: str) -> None:
        if not self._compiled:
            say("Compiling for this machine, which can take a minute or two. Later runs reuse the result.")
        self._compiled += 1
        step = f"compiling function {self._compiled}"
        self._bar.update(step)
        self._log(step)

    def _log(self, step: str) -> None:
        now = time.monotonic()
        if now - self._last_line > _QUIET_SECONDS and not sys.stderr.isatty():
            self._last_line = now
            say(f"{now - self._started:.0f} s: {step}")
