"""Tell what kind of load file this is, and read it."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from datetime import datetime
from functools import partial
from itertools import chain, islice
from pathlib import Path

from gridverdict.models.contract.errors import InputError, RejectedEvent
from gridverdict.stream.loadfiles.dates import Dates
from gridverdict.stream.loadfiles.documents import documents, starts_json
from gridverdict.stream.loadfiles.header import Header, Titles, listed
from gridverdict.stream.loadfiles.records import Entry, FeedFormat
from gridverdict.stream.loadfiles.rows import SEPARATORS, Line, Row, csv_rows, split
from gridverdict.stream.loadfiles.sheets import Sheet
from gridverdict.stream.loadfiles.source import Source
from gridverdict.stream.loadfiles.table import Table
from gridverdict.stream.loadfiles.titles import EXPECTED
from gridverdict.stream.loadfiles.zones import find_zone
from gridverdict.stream.messages.events import decode_event
from gridverdict.stream.messages.faults import printable
from gridverdict.stream.messages.records import Record
from gridverdict.stream.messages.times import parse_time

_LINES_ABOVE_HEADER = 200  # room for the titles and notes that exports put above their table
_DATE = re.compile(r"\d[-/. ]+\w+[-/., ]+\d")
_FLAGS = "--time-column and --column name the columns of any other table"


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
    find_zone(form.timezone)  # a wrong zone is an error even for a file that needs none
    sheets = source.sheets()
    return _text_entries(source, form) if sheets is None else _sheet_entries(source, form, sheets)


class _HeaderSearch:
    """Looks at a file's first rows in turn, and remembers the one that came nearest to being a header."""

    def __init__(self, source: Source, form: FeedFormat) -> None:
        self._source = source
        self._form = form
        self._nearest: tuple[int, Titles] | None = None

    def header(self, line: int, cells: list[str], below: Callable[[], list[str]]) -> Header | None:
        """None for a row that is no header, such as a title. `below` gives the next row's cells."""
        titles = Titles(cells, self._form)
        if titles.has_readings and (titles.has_time or _holds_a_date(below, titles.index)):
            return self._checked(line, titles)
        if len(cells) > 1 and _nearness(titles) > (_nearness(self._nearest[1]) if self._nearest else 0):
            self._nearest = line, titles
        return None

    def refuse_nearest(self) -> None:
        """Say which column is missing, if any row had the makings of a header."""
        if self._nearest:
            line, titles = self._nearest
            self._checked(line, titles)
            raise InputError(f"{self._source.name}, line {line}: {titles.lacks_time()}")

    def _checked(self, line: int, titles: Titles) -> Header:
        try:
            return titles.header()
        except InputError as error:
            raise InputError(f"{self._source.name}, line {line}: {error}") from None


def _nearness(titles: Titles) -> int:
    return 2 * titles.has_time + titles.has_readings


def _holds_a_date(below: Callable[[], list[str]], place: int | None) -> bool:
    """An index may just as well count the rows."""
    return place is not None and any(_DATE.search(cell) for cell in below()[place : place + 1])


def _text_entries(source: Source, form: FeedFormat) -> Iterator[Entry]:
    search = _HeaderSearch(source, form)
    lines = source.lines()
    above: list[Line] = []
    peeked: list[Line] = []

    def below(separator: str) -> list[str]:
        while not (peeked and peeked[-1][1].strip()) and (line := next(lines, None)):
            peeked.append(line)
        return split(peeked[-1][1], separator) if peeked else []

    while len(above) < _LINES_ABOVE_HEADER and (line := peeked.pop(0) if peeked else next(lines, None)):
        number, text = line
        if not text.strip():
            continue
        above.append(line)
        if starts_json(text):
            return _json_entries(source, form, chain(above, peeked, lines))
        for separator in sorted(SEPARATORS, key=text.count, reverse=True):
            if header := search.header(number, split(text, separator), partial(below, separator)):
                table = Table(source, form, header, separator, partial(_csv_ahead, source, separator, number))
                return table.entries(number, csv_rows(chain(peeked, lines), separator, number))
    if not above or source.name.lower().endswith((".jsonl", ".ndjson", ".json")):
        return _json_entries(source, form, chain(above, peeked, lines))
    if any("\0" in text for _, text in above):
        raise InputError(f"{source.name} is not a text file")
    search.refuse_nearest()
    raise InputError(
        f"{source.name}, line {above[0][0]}: '{printable(above[0][1].strip())}' is neither a JSON event nor a CSV "
        f"header such as {EXPECTED}; {_FLAGS}"
    )


def _csv_ahead(source: Source, separator: str, header_line: int) -> Iterator[Row]:
    return csv_rows(islice(source.read_ahead(), header_line, None), separator, header_line)


def _sheet_entries(source: Source, form: FeedFormat, sheets: list[Sheet]) -> Iterator[Entry]:
    """From the first sheet that has a header."""
    search = _HeaderSearch(source, form)
    for place, sheet in enumerate(sheets):
        top = list(islice((row for row in sheet.rows() if any(row.cells)), _LINES_ABOVE_HEADER))
        for row, below in zip(top, [*top[1:], Row(0, [])], strict=False):
            if header := search.header(row.line, row.cells, below.cells.copy):
                if others := [each.name for each in sheets[place + 1 :] if any(each.rows())]:
                    message = f"only the sheet '{printable(sheet.name)}' is read, and not {listed(others)}"
                    source.warn_once("sheets", row.line, message)
                source.choose(sheet)
                rows = partial(_rows_below, sheet, row.line)
                return Table(source, form, header, "\t", rows).entries(row.line, rows())
    search.refuse_nearest()
    raise InputError(f"{source.name} has no header such as {EXPECTED}; {_FLAGS}")


def _rows_below(sheet: Sheet, line: int) -> Iterator[Row]:
    return islice(sheet.rows(), line, None)


def _json_entries(source: Source, form: FeedFormat, lines: Iterable[Line]) -> Iterator[Entry]:
    if form.columns or form.time_column is not None:
        raise InputError(f"{source.name} holds JSON events, which have no columns to name")
    dates = Dates(source, form)
    for number, text in documents(lines):
        try:
            yield number, decode_event(text.encode(), partial(dates.respell_event, line=number)), text
        except RejectedEvent as error:
            yield number, error, text
