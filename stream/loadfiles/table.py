"""The rows of a CSV load file as events: one for each row, or in a long table one for each run of rows with a time.

The standard `csv` module splits the cells. No data-frame library reads the table, because it would guess types and
missing values, where each bad row here must become a rejection that names its line.
"""

import csv
from collections.abc import Iterable, Iterator
from datetime import UTC
from itertools import islice
from typing import Any, NamedTuple

import msgspec

from gridverdict.models.contract.errors import InputError, RejectedEvent
from gridverdict.stream.loadfiles.dates import Dates
from gridverdict.stream.loadfiles.header import Column, Header, split, squeeze
from gridverdict.stream.loadfiles.numbers import Numbers
from gridverdict.stream.loadfiles.records import Entry, FeedFormat
from gridverdict.stream.loadfiles.source import Line, Source
from gridverdict.stream.messages.events import Event, decode_event
from gridverdict.stream.messages.faults import printable

_LISTS = {"area": "areas", "bus": "loads", "gen": "generators", "branch": "branches"}
_STATUS = dict.fromkeys(("1", "true", "yes", "on"), True) | dict.fromkeys(("0", "false", "no", "off"), False)
_OTHER_UNITS = {"w", "kw", "gw", "var", "kvar", "kva", "pu", "kwh", "mwh"}
_ROWS_AHEAD = 5000  # rows searched for a number that shows which mark is the decimal one

_Elements = dict[tuple[str, int, int], dict[str, Any]]  # by kind, number and line


class _Row(NamedTuple):
    line: int
    cells: list[str]
    fault: str | None = None


class Table:
    """Turns the rows below a CSV file's header into events."""

    def __init__(self, source: Source, form: FeedFormat, dates: Dates, header: Header, header_line: int) -> None:
        self._source = source
        self._header = header
        self._header_line = header_line
        self._dates = dates
        self._numbers = Numbers(source, header.separator, form.decimal, self._cells_ahead)
        self._naming = header.time + list(header.labels.values())
        if header.utc:
            dates.zone = UTC
        if header.ignored:
            names = ", ".join(f"'{title}'" for title in header.ignored[:10])
            source.warn_once("columns", header_line, f"these columns are ignored: {names}")

    def entries(self, lines: Iterable[Line]) -> Iterator[Entry]:
        for rows in self._runs(self._rows(lines)):
            yield from self._entries_of(rows)

    def _rows(self, lines: Iterable[Line]) -> Iterator[_Row]:
        titles = self._header.titles
        reader = csv.reader(
            (text for _, text in lines), delimiter=self._header.separator, skipinitialspace=True, strict=True
        )
        first = True
        while True:
            line = self._header_line + reader.line_num + 1
            try:
                cells = [cell.strip() for cell in next(reader)]
            except StopIteration:
                return
            except csv.Error as error:
                last = self._header_line + reader.line_num
                reach = f", and the rows up to line {last} are lost in it" if last > line else ""
                yield _Row(line, [""] * len(titles), f"the row's quotes are broken{reach}: {error}")
                continue
            if not any(cells) or cells == titles or self._is_comment(cells) or (first and self._is_units(cells, line)):
                continue
            first = False
            if any(cells[len(titles) :]):
                hint = "; a decimal comma needs quotes or semicolons" if self._header.separator == "," else ""
                yield _Row(line, cells, f"the row has {len(cells)} cells and the header {len(titles)}{hint}")
                continue
            if any(titles[len(cells) :]):
                self._source.warn_once("short", line, "the row is shorter than the header; the rest counts as empty")
            yield _Row(line, cells + [""] * (len(titles) - len(cells)))

    def _is_comment(self, cells: list[str]) -> bool:
        # A cell such as #N/A or #12 starts no comment.
        return cells[0].startswith("```") or (cells[0].startswith("#") and not any(cells[1:]))

    def _is_units(self, cells: list[str], line: int) -> bool:
        if any(letter.isdigit() for cell in cells for letter in cell):
            return False
        for column in self._header.readings:
            if column.place < len(cells) and squeeze(cells[column.place]) in _OTHER_UNITS:
                raise InputError(
                    f"{self._source.name}, line {line}: {column.title} is in {printable(cells[column.place])}; "
                    "readings must be in MW, MVAr and MVA"
                )
        return any(squeeze(cell) in ("mw", "mvar", "mva") for cell in cells)

    def _runs(self, rows: Iterator[_Row]) -> Iterator[list[_Row]]:
        if self._header.key is None:
            yield from ([row] for row in rows)
            return
        run: list[_Row] = []
        for row in rows:
            if run and any(row.cells[place] != run[0].cells[place] for place in self._naming):
                yield run
                run = []
            run.append(row)
        if run:
            yield run

    def _entries_of(self, rows: list[_Row]) -> Iterator[Entry]:
        line = rows[0].line
        rest: list[_Row] = []
        outcome: Event | RejectedEvent | None
        try:
            if rows[0].fault:
                raise RejectedEvent("malformed", rows[0].fault)
            spelt = " ".join(rows[0].cells[place] for place in self._header.time).strip()
            event: dict[str, Any] = {"time": self._dates.respell(spelt, line)}
            if len(rows) > 1 and self._dates.comes_again(spelt, line):
                rows, rest = self._split_at_repeat(rows)
            elements: _Elements = {}
            for row in rows:
                line = row.line
                self._read_row(row, event, elements)
            line = rows[0].line
            outcome = self._event(rows[0], event, elements)
        except RejectedEvent as error:
            outcome = error
        if outcome is None:
            self._source.warn_once("no readings", line, "a time with no readings is skipped")
        else:
            yield line, outcome, "\n".join(self._header.separator.join(row.cells) for row in rows)
        if rest:
            yield from self._entries_of(rest)

    def _split_at_repeat(self, rows: list[_Row]) -> tuple[list[_Row], list[_Row]]:
        assert self._header.key
        numbers = [row.cells[self._header.key[1]] for row in rows]
        again = numbers.index(numbers[0], 1) if numbers[0] in numbers[1:] else len(rows)
        return rows[:again], rows[again:]

    def _read_row(self, row: _Row, event: dict[str, Any], elements: _Elements) -> None:
        if row.fault:
            raise RejectedEvent("malformed", row.fault)
        for column in self._header.readings:
            if not row.cells[column.place]:
                continue
            value = self._value(column, row)
            if not column.kind:
                event[column.field] = value
                continue
            number = self._key(row) if column.number is None else column.number
            # Keyed by line too, so that a bus given twice reaches the check that rejects it.
            elements.setdefault((column.kind, number, row.line), {column.kind: number})[column.field] = value

    def _event(self, first: _Row, event: dict[str, Any], elements: _Elements) -> Event | None:
        for (kind, _, _), element in elements.items():
            event.setdefault(_LISTS[kind], []).append(element)
        if len(event) == 1:
            return None
        event |= {label: first.cells[place] for label, place in self._header.labels.items() if first.cells[place]}
        return decode_event(msgspec.json.encode(event))

    def _value(self, column: Column, row: _Row) -> float | bool:
        cell = row.cells[column.place]
        if column.field != "in_service":
            return self._numbers.read(cell, column.title, row.line, unit=column.field.rpartition("_")[2])
        if (status := _STATUS.get(cell.lower().removesuffix(".0"))) is None:
            raise RejectedEvent("wrong_type", f"{column.title} must be true, false, 1 or 0, not '{printable(cell)}'")
        return status

    def _key(self, row: _Row) -> int:
        assert self._header.key
        kind, place = self._header.key
        cell = row.cells[place]
        if not cell:
            raise RejectedEvent("missing_field", f"{kind} is empty")
        if cell.isdecimal() and len(cell) < 19:
            return int(cell)
        number = self._numbers.read(cell, kind, row.line)
        if not number.is_integer():
            raise RejectedEvent("wrong_type", f"{kind} must be a whole number, not '{printable(cell)}'")
        return int(number)

    def _cells_ahead(self) -> Iterator[str]:
        for _, text in islice(self._source.read_ahead(), self._header_line, self._header_line + _ROWS_AHEAD):
            cells = split(text, self._header.separator)
            yield from (cells[column.place] for column in self._header.readings if column.place < len(cells))
