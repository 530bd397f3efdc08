"""A file of verdicts and contingency studies, as `replay` wrote it or as a tool saved it from a topic."""

import re
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any

import msgspec

from gridverdict.models.contract.errors import InputError, RejectedEvent
from gridverdict.models.contract.verdict import SCHEMA, Cure, Security, Verdict
from gridverdict.stream.loadfiles import Source
from gridverdict.stream.loadfiles.documents import documents
from gridverdict.stream.loadfiles.source import Line
from gridverdict.stream.messages.faults import printable
from gridverdict.stream.messages.proof_references import ProofResolver
from gridverdict.stream.messages.times import parse_time

_KEY_PREFIX = re.compile(r'[^{}"]{1,400}(?=\{\s*")')  # what console consumers print before the value
_UNREADABLE = (msgspec.MsgspecError, ValueError, RecursionError)


class _Label(msgspec.Struct):
    schema: Any = SCHEMA
    grid: str | None = None
    event_id: str | None = None
    time: str | None = None
    verdict: str | None = None
    unsolved: int | None = None  # only a study has this
    payload: str | None = None  # `kcat -J` wraps each record

    @property
    def is_message(self) -> bool:
        return bool(self.verdict) or self.unsolved is not None


class SavedVerdicts:
    """The verdicts saved in a file or given on a pipe.

    A first pass finds the grids, the newest time and the chains of large proofs. Iterating then gives each line's
    verdict with its proofs made whole, or its fault. Studies from the security topic come apart, from `studies`.
    """

    def __init__(self, source: Source) -> None:
        self.name = source.name
        self.grids: Counter[str] = Counter()
        self.newest = 0.0
        self._source = source
        self._resolver = ProofResolver()
        self._studied: dict[tuple[str | None, ...], list[Verdict]] = {}  # the verdicts of the events that have a study
        self._copy: IO[str] | None = None
        if source.size is None:
            self._copy = tempfile.TemporaryFile("w+", encoding="utf-8")  # noqa: SIM115
            self._copy.writelines(line for _, line in source.lines())
        first = None
        for _, text, label in self._labelled():
            first = first or text
            if '"chain"' in text and not isinstance(message := _decode(text, label), str):
                for claim in _with_proofs(message):
                    self._resolver.learn(claim.proof)
            if label.unsolved is not None:
                self._studied[label.grid, label.event_id, label.time] = []
            if label.is_message:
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
            if label.unsolved is None and not isinstance(message := self._whole(text, label), Security):
                if isinstance(message, Verdict):
                    self._studied.get((label.grid, label.event_id, label.time), []).append(message)
                yield line, message

    def studies(self) -> Iterator[tuple[int, Security | str, list[Verdict]]]:
        """Each with the verdicts for its event, once those have been iterated."""
        for line, text, label in self._labelled() if self._studied else ():
            if label.unsolved is not None and not isinstance(message := self._whole(text, label), Verdict):
                yield line, message, self._studied[label.grid, label.event_id, label.time]

    def _whole(self, text: str, label: _Label) -> Verdict | Security | str:
        if isinstance(message := _decode(text, label), str):
            return message
        try:
            for claim in _with_proofs(message):
                claim.proof = self._resolver.resolve(claim.proof)
        except InputError as error:
            return str(error)
        return message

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
            if label.payload and not label.is_message:
                text = label.payload
                label = _read_label(label.payload)
            yield line, text, label


def _decode(text: str, label: _Label) -> Verdict | Security | str:
    if label.schema != SCHEMA:
        return f"its schema is {printable(str(label.schema))}, and this version reads {SCHEMA}"
    try:
        if label.unsolved is not None:
            return msgspec.json.decode(text, type=Security)
        return msgspec.json.decode(text, type=Verdict)
    except _UNREADABLE as error:
        return f"it is not a verdict: {printable(str(error), 200)}"


def _with_proofs(message: Verdict | Security) -> Iterator[Verdict | Cure]:
    study = message.security if isinstance(message, Verdict) else message
    if isinstance(message, Verdict):
        yield message
    yield from (outcome.cure for outcome in (study.outcomes if study else ()) if outcome.cure)


def _read_label(text: str) -> _Label:
    try:
        return msgspec.json.decode(text, type=_Label)
    except _UNREADABLE:
        return _Label()
