"""Messages for the person at the terminal. They go to standard error."""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from gridverdict.stream.messages.wording import count

__all__ = ["Bar", "count", "harmless", "say"]

_UPDATE_SECONDS = 0.1  # redrawing more often costs time and shows nothing more


def say(message: str) -> None:
    print(harmless(message), file=sys.stderr, flush=True)


def harmless(text: str) -> str:
    """Text from a file or an event must not be able to drive the terminal."""
    return "".join(letter if letter.isprintable() or letter == "\n" else ascii(letter)[1:-1] for letter in text)


class Bar:
    """A progress bar. It is shown only on a terminal, and is gone when the work is done."""

    def __init__(self, stack: ExitStack, total: int | None, wanted: bool = True) -> None:
        self._progress: Any = None
        self._due = 0.0
        if wanted and sys.stderr.isatty():
            from rich import progress
            from rich.console import Console

            columns = (
                progress.BarColumn(bar_width=24),
                progress.TaskProgressColumn(),
                progress.TimeElapsedColumn(),
                progress.TextColumn("{task.description}", markup=False),
            )
            self._progress = progress.Progress(
                *columns,
                console=Console(stderr=True, soft_wrap=True, highlight=False),
                transient=True,
                refresh_per_second=4,
                redirect_stdout=False,
            )
            self._task = self._progress.add_task("", total=total)
            stack.enter_context(self._progress)

    def due(self) -> bool:
        return self._progress is not None and time.monotonic() >= self._due

    def update(self, text: str, completed: int | None = None) -> None:
        if self._progress:
            self._due = time.monotonic() + _UPDATE_SECONDS
            self._progress.update(self._task, description=harmless(text), completed=completed)

    @contextmanager
    def aside(self) -> Iterator[None]:
        """Take the bar away while something is written to standard output."""
        if self._progress:
            self._progress.stop()
        yield
        if self._progress:
            self._progress.start()
