"""The rows of a table as events: one for each row, or in a long table one for each run of rows with a time."""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import Any

import msgspec

from gridverdict.models.contract.errors import InputError, RejectedEvent
from gridverdict.models.contract.update import ELEMENTS, Address
from gridverdict.stream.loadfiles.dates import Dates, SkippedTime, Stamp
from gridverdict.stream.loadfiles.header import Column, Header, listed
from gridverdict.stream.loadfiles.numbers import Numbers
from gridverdict.stream.loadfiles.records import Entry, FeedFormat
from gridverdict.stream.loadfiles.rows import Exact, Row
from gridverdict.stream.loadfiles.source import Origin
from gridverdict.stream.loadfiles.stamps import Stamps
from gridverdict.stream.loadfiles.titles import OTHER_UNITS, squeeze
from gridverdict.stream.messages.events import Event, decode_event
from gridverdict.stream.messages.faults import printable

_LISTS = {element.__struct_fields__[0]: name for name, element in ELEMENTS.items()} | {"load": "loads"}
_STATUS = dict.fromkeys(("1", "true", "yes", "on"), True) | dict.fromkeys(("0", "false", "no", "off"), False)
_NUMERAL = re.compile(r"\d[\d.,'\s]*(e\+?\d\d)?", re.I)
_ROWS_AHEAD = 5000  # rows searched for a number that shows which mark is the decimal one

_Elements = dict[tuple[str, Address, int], dict[str, Any]]  # by kind, address and line


class Table:
    """Turns the rows below a header into events. `rows_ahead` gives them again, or nothing for a pipe."""

    def __init__(
        self, source: Origin, form: FeedFormat, header: Header, separator: str, rows_ahead: Callable[[], Iterator[Row]]
    ) -> None:
        self._source = source
        self._header = header
        self._separator = separator
        self._rows_ahead = rows_ahead
        self._dates = Dates(source, form, header.zone)
        self._stamps = Stamps(source, header, self._whole_rows_ahead)
        self._numbers = Numbers(source, separator, form.decimal, self._cells_ahead)
        self._naming = [*header.time.values(), *header.labels.values()]
        self._previous: list[str] = []

    def entries(self, header_line: int, rows: Iterable[Row]) -> Iterator[Entry]:
        if self._header.ignored:
            self._source.warn_once("columns", header_line, f"these columns are ignored: {listed(self._header.ignored)}")
        for run in self._runs(self._rows(rows)):
            yield from self._entries_of(run)

    def _rows(self, rows: Iterable[Row]) -> Iterator[Row]:
        titles = self._header.titles
        first = True
        for line, cells, fault in rows:
            if not fault:
                if self._is_filler(cells) or (first and self._is_units(cells, line)):
                    continue
                first = False
                if any(cells[len(titles) :]):
                    hint = "; a decimal comma needs quotes or semicolons" if self._separator == "," else ""
                    fault = f"the row has {len(cells)} cells and the header {len(titles)}{hint}"
                elif any(titles[len(cells) :]) and self._source.is_text:
                    self._source.warn_once(
                        "short", line, "the row is shorter than the header; the rest counts as empty"
                    )
            yield Row(line, cells + [""] * (len(titles) - len(cells)), fault)

    def _is_filler(self, cells: list[str]) -> bool:
        if not any(cells) or cells == self._header.titles:
            return True
        # A cell such as #N/A or #12 starts no comment.
        return cells[0].startswith("```") or (cells[0].startswith("#") and not any(cells[1:]))

    def _is_units(self, cells: list[str], line: int) -> bool:
        if any(letter.isdigit() for cell in cells for letter in cell):
            return False
        for column in self._header.readings:
            unit = squeeze(cells[column.place]) if column.place < len(cells) else ""
            if (unit in OTHER_UNITS or unit == "kv") and not column.field.endswith(f"_{unit}"):
                raise InputError(
                    f"{self._source.name}, line {line}: {column.title} is in {printable(cells[column.place])}; "
                    "readings must be in MW, MVAr and MVA, and set-points in per unit"
                )
        return not any(map(squeeze, cells)) or any(
            squeeze(cell) in ("mw", "mvar", "mva", "pu", "mwmin") for cell in cells
        )

    def _runs(self, rows: Iterator[Row]) -> Iterator[list[Row]]:
        if self._header.key is None:
            yield from ([row] for row in rows)
            return
        run: list[Row] = []
        for row in rows:
            if run and any(row.cells[place] != run[0].cells[place] for place in self._naming):
                yield run
                run = []
            run.append(row)
        if run:
            yield run

    def _entries_of(self, rows: list[Row]) -> Iterator[Entry]:
        line = rows[0].line
        rest: list[Row] = []
        outcome: Event | RejectedEvent | None
        try:
            if rows[0].fault:
                raise RejectedEvent("malformed", rows[0].fault)
            event: dict[str, Any] = {"time": self._time(rows[0])}
            if len(rows) > 1 and self._dates.comes_again:
                rows, rest = self._split_at_repeat(rows)
            elements: _Elements = {}
            for row in rows:
                line = row.line
                self._read_row(row, event, elements)
            line = rows[0].line
            outcome = self._event(rows[0], event, elements)
        except SkippedTime as error:  # exports keep an empty row for the hour that the clocks skip
            outcome = error if any(self._filled(row) for row in rows) else None
        except RejectedEvent as error:
            outcome = error
        if outcome is None:
            self._source.warn_once("no readings", line, "a time with no readings is skipped")
        else:
            yield line, outcome, "\n".join(self._separator.join(row.cells) for row in rows)
        if rest:
            yield from self._entries_of(rest)

    def _time(self, row: Row) -> str:
        stamp = self._stamps.of(row.cells, row.line)
        if self._header.ignored:
            self._warn_of_whole_days(stamp, row)
        grid = row.cells[self._header.labels["grid"]] if "grid" in self._header.labels else ""
        return self._dates.respell(stamp, row.line, grid, partial(self._subject, row))

    def _warn_of_whole_days(self, stamp: Stamp, row: Row) -> None:
        naming = [row.cells[place] for place in self._naming]
        if naming == self._previous and stamp == Stamp(stamp.text, stamp.zone) and len(stamp.text) <= len("2020-07-20"):
            advice = "if a column gives the hour, name it as in --column 'TITLE=hour_ending'"
            self._source.warn_once("days", row.line, f"this row has the same date as the last, and no clock; {advice}")
        self._previous = naming

    def _filled(self, row: Row) -> tuple[int, ...]:
        return tuple(column.place for column in self._header.readings if row.cells[column.place])

    def _subject(self, row: Row) -> object:
        return row.cells[self._header.key[1]] if self._header.key else self._filled(row)

    def _split_at_repeat(self, rows: list[Row]) -> tuple[list[Row], list[Row]]:
        subjects = [self._subject(row) for row in rows]
        again = subjects.index(subjects[0], 1) if subjects[0] in subjects[1:] else len(rows)
        return rows[:again], rows[again:]

    def _read_row(self, row: Row, event: dict[str, Any], elements: _Elements) -> None:
        if row.fault:
            raise RejectedEvent("malformed", row.fault)
        for column in self._header.readings:
            if not row.cells[column.place]:
                continue
            value = self._value(column, row)
            if not column.kind:
                event[column.field] = value
                continue
            address = self._key(row) if column.address is None else column.address
            # Keyed by line too, so that a bus given twice reaches the check that rejects it.
            elements.setdefault((column.kind, address, row.line), {column.kind: address})[column.field] = value

    def _event(self, first: Row, event: dict[str, Any], elements: _Elements) -> Event | None:
        for (kind, _, _), element in elements.items():
            event.setdefault(_LISTS[kind], []).append(element)
        if len(event) == 1:
            return None
        event |= {label: str(first.cells[place]) for label, place in self._header.labels.items() if first.cells[place]}
        return decode_event(msgspec.json.encode(event))

    def _value(self, column: Column, row: Row) -> float | bool:
        cell = row.cells[column.place]
        if column.field not in ("in_service", "startable"):
            unit = "mw/min" if column.field == "ramp_mw_per_min" else column.field.rpartition("_")[2]
            return self._numbers.read(cell, column.title, row.line, unit)
        if (status := _STATUS.get(cell.lower().removesuffix(".0"))) is None:
            raise RejectedEvent("wrong_type", f"{column.title} must be true, false, 1 or 0, not '{printable(cell)}'")
        return status

    def _key(self, row: Row) -> Address:
        assert self._header.key
        kind, place = self._header.key
        cell = row.cells[place]
        if not cell:
            raise RejectedEvent("missing_field", f"{kind} is empty")
        if kind == "load" or (kind != "area" and not _NUMERAL.fullmatch(cell)):
            return str(cell)
        if cell.isdecimal() and len(cell) < 19:
            return int(cell)
        number = self._numbers.read(cell, kind, row.line)
        if not number.is_integer():
            raise RejectedEvent("wrong_type", f"{kind} must be a whole number, not '{printable(cell)}'")
        return int(number)

    def _whole_rows_ahead(self) -> Iterator[list[str]]:
        width = len(self._header.titles)
        return (cells + [""] * (width - len(cells)) for _, cells, _ in self._rows_ahead() if not self._is_filler(cells))

    def _cells_ahead(self) -> Iterator[str]:
        for cells in islice(self._whole_rows_ahead(), _ROWS_AHEAD):
            yield from (cell for column in self._header.readings if type(cell := cells[column.place]) is not Exact)
