"""Tell what kind of load file this is, and read it."""

from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from datetime import datetime
from functools import partial
from itertools import chain, islice
from pathlib import Path

from gridverdict.models.contract.errors import InputError, RejectedEvent
from gridverdict.stream.loadfiles.dates import Dates
from gridverdict.stream.loadfiles.documents import documents, starts_json
from gridverdict.stream.loadfiles.header import EXPECTED, names_a_time, read_header
from gridverdict.stream.loadfiles.records import Entry, FeedFormat
from gridverdict.stream.loadfiles.source import Line, Source
from gridverdict.stream.loadfiles.table import Table
from gridverdict.stream.messages.events import decode_event
from gridverdict.stream.messages.faults import printable
from gridverdict.stream.messages.records import Record
from gridverdict.stream.messages.times import parse_time

_LINES_ABOVE_HEADER = 200  # room for the titles and notes that exports put above their table


def read_events(source: str | Path | Source, form: FeedFormat | None = None) -> Iterator[Record]:
    """A record for each event of a file (`-` is standard input), as soon as it has been read.

    What is wrong with one event is in its record. What is wrong with the whole file raises `InputError`.
    """
    with nullcontext(source) if isinstance(source, Source) else Source(source) as opened:
        newest: dict[str | None, datetime] = {}
        for count, (line, outcome, text) in enumerate(_entries(opened, form or FeedFormat()), 1):
            if isinstance(outcome, RejectedEvent):
                yield Record(line, f"event-{count}", None, outcome, text)
                continue
            moment = parse_time(outcome.time)
            if moment < newest.setdefault(outcome.grid, moment):
                opened.warn_once(
                    "late",
                    line,
                    "this event is older than one above it, so it changes only values that have no newer reading; "
                    "sort the file by time if that is not meant",
                )
            else:
                newest[outcome.grid] = moment
            yield Record(line, f"event-{count}", outcome, None, text)


def _entries(source: Source, form: FeedFormat) -> Iterator[Entry]:
    dates = Dates(source, form)
    lines = source.lines()
    above: list[Line] = []
    for number, text in islice((line for line in lines if line[1].strip()), _LINES_ABOVE_HEADER):
        above.append((number, text))
        if starts_json(text):
            return _json_entries(chain(above, lines), dates)
        try:
            header = read_header(text)
        except InputError as error:
            raise InputError(f"{source.name}, line {number}: {error}") from None
        if header:
            return Table(source, form, dates, header, number).entries(lines)
    if not above or source.name.lower().endswith((".jsonl", ".ndjson", ".json")):
        return _json_entries(chain(above, lines), dates)
    if any("\0" in text for _, text in above):
        raise InputError(f"{source.name} is not a text file")
    number, text = next((line for line in above if names_a_time(line[1])), above[0])
    raise InputError(
        f"{source.name}, line {number}: '{printable(text.strip())}' is neither a JSON event nor a CSV header "
        f"such as {EXPECTED}"
    )


def _json_entries(lines: Iterable[Line], dates: Dates) -> Iterator[Entry]:
    for number, text in documents(lines):
        try:
            yield number, decode_event(text.encode(), partial(dates.respell, line=number)), text
        except RejectedEvent as error:
            yield number, error, text
