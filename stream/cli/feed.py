"""A load file opened for a command, with its warnings and a progress bar on standard error."""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from gridverdict.models.errors import InputError
from gridverdict.stream.cli.terminal import harmless, say
from gridverdict.stream.feeds import FeedFormat, Record, Source, read_events

_UPDATE_SECONDS = 0.1


class Bar:
    """Shown only on a terminal, and gone when the work is done."""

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


class Feed:
    """Iterate over it once, for the file's records."""

    def __init__(self, source: Source, form: FeedFormat, bar: Bar) -> None:
        self.name = source.name
        self.bar = bar
        self._source = source
        self._records = read_events(source, form)
        self._first = next(self._records, None)  # a fault of the whole file shows before any work is done

    def __bool__(self) -> bool:
        return self._first is not None

    def __iter__(self) -> Iterator[Record]:
        if self._first is None:
            return
        yield self._first
        for count, record in enumerate(self._records, 1):
            if self.bar.due():
                self.bar.update(f"{count:,} events", self._source.bytes_read)
            yield record


@contextmanager
def open_feed(path: str, form: FeedFormat, *, may_be_empty: bool = False) -> Iterator[Feed]:
    with ExitStack() as stack:
        source = stack.enter_context(Source(path, lambda message: say(f"warning: {message}")))
        typed = path == "-" and sys.stdin.isatty()
        feed = Feed(source, form, Bar(stack, source.size, wanted=not typed))
        if not feed and not may_be_empty:
            raise InputError(f"{source.name} holds no events")
        yield feed
