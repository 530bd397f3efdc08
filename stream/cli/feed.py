"""A load file opened for a command, with its warnings and a progress bar on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from gridverdict.models.contract.errors import InputError
from gridverdict.stream.cli.terminal import Bar, say
from gridverdict.stream.loadfiles import FeedFormat, Record, Source, read_events


class Feed:
    """A load file as a command reads it. Iterate over it once, for the file's records."""

    def __init__(self, source: Source, form: FeedFormat, bar: Bar, silence_seconds: float | None = None) -> None:
        self.name = source.name
        self.bar = bar
        self.on_silence: Callable[[], None] = lambda: None  # called when a pipe gives nothing for `silence_seconds`
        self._source = source
        if silence_seconds:
            source.on_silence(silence_seconds, lambda: self.on_silence())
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
def open_feed(
    path: str, form: FeedFormat, *, may_be_empty: bool = False, silence_seconds: float | None = None
) -> Iterator[Feed]:
    with ExitStack() as stack:
        source = stack.enter_context(Source(path, lambda message: say(f"warning: {message}")))
        typed = path == "-" and sys.stdin.isatty()
        feed = Feed(source, form, Bar(stack, source.size, wanted=not typed), silence_seconds)
        if not feed and not may_be_empty:
            raise InputError(f"{source.name} holds no events")
        yield feed
