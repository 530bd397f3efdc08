"""A file of verdicts, as `replay` wrote it or as a tool saved it from a topic."""

import re
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any

import msgspec

from gridverdict.models.contract.errors import InputError, RejectedEvent
from gridverdict.models.contract.verdict import SCHEMA, Verdict
from gridverdict.stream.loadfiles import Source
from gridverdict.stream.loadfiles.documents import documents
from gridverdict.stream.loadfiles.source import Line
from gridverdict.stream.messages.faults import printable
from gridverdict.stream.messages.times import parse_time

_KEY_PREFIX = re.compile(r'[^{}"]{1,400}(?=\{\s*")')  # what console consumers print before the value
_UNREADABLE = (msgspec.MsgspecError, ValueError, RecursionError)


class _Label(msgspec.Struct):
    schema: Any = SCHEMA
    grid: str | None = None
    time: str | None = None
    verdict: str | None = None
    payload: str | None = None  # `kcat -J` wraps each record


class SavedVerdicts:
    """The verdicts saved in a file or given on a pipe.

    A first pass finds the grids and the newest time. Iterating then gives each line's verdict, or its fault.
    """

    def __init__(self, source: Source) -> None:
        self.name = source.name
        self.grids: Counter[str] = Counter()
        self.newest = 0.0
        self._source = source
        self._copy: IO[str] | None = None
        if source.size is None:
            self._copy = tempfile.TemporaryFile("w+", encoding="utf-8")  # noqa: SIM115
            self._copy.writelines(line for _, line in source.lines())
        first = None
        for _, text, label in self._labelled():
            first = first or text
            if label.verdict:
                self.grids[label.grid or ""] += 1
                with suppress(RejectedEvent):
                    self.newest = max(self.newest, parse_time(label.time or 0).timestamp())
        if first is None:
            raise InputError(f"{self.name} holds no verdicts")
        if not self.grids:
            raise InputError(
                f"{self.name} holds no JSON verdicts; it starts with '{printable(first)}'. "
                "verify takes the case, then the events, then the verdicts as JSON Lines"
            )

    def close(self) -> None:
        if self._copy:
            self._copy.close()

    def __iter__(self) -> Iterator[tuple[int, Verdict | str]]:
        for line, text, label in self._labelled():
            if label.schema != SCHEMA:
                yield line, f"its schema is {printable(str(label.schema))}, and this version reads {SCHEMA}"
                continue
            try:
                yield line, msgspec.json.decode(text, type=Verdict)
            except _UNREADABLE as error:
                yield line, f"it is not a verdict: {printable(str(error), 200)}"

    def _lines(self) -> Iterator[Line]:
        if self._copy is None:
            return self._source.read_ahead()
        self._copy.seek(0)
        return enumerate(self._copy, 1)

    def _labelled(self) -> Iterator[tuple[int, str, _Label]]:
        for line, text in documents(self._lines()):
            if prefix := _KEY_PREFIX.match(text):
                text = text[prefix.end() :]
            label = _read_label(text)
            if label.payload and not label.verdict:
                text = label.payload
                label = _read_label(label.payload)
            yield line, text, label


def _read_label(text: str) -> _Label:
    try:
        return msgspec.json.decode(text, type=_Label)
    except _UNREADABLE:
        return _Label()
