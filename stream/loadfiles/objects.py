"""Events that a Python program hands over, put through the same checks as those of a file."""

import json
from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from typing import Any

from gridverdict.models.contract.errors import InputError, RejectedEvent
from gridverdict.stream.loadfiles.dates import Dates
from gridverdict.stream.loadfiles.records import FeedFormat
from gridverdict.stream.loadfiles.source import Origin
from gridverdict.stream.messages.events import decode_event
from gridverdict.stream.messages.records import Record


def records_of(events: Iterable[Mapping[str, Any] | str | bytes], form: FeedFormat) -> Iterator[Record]:
    if form.columns or form.time_column is not None:
        raise InputError("events that are given as dicts or JSON have no columns to name")
    dates = Dates(Origin("events"), form)
    return (_record(count, event, dates) for count, event in enumerate(events, 1))


def _record(count: int, given: Mapping[str, Any] | str | bytes, dates: Dates) -> Record:
    payload = b""
    try:
        payload = _as_json(given)
        event = decode_event(payload, lambda event: dates.respell_event(event, count))
        error = None
    except RejectedEvent as rejection:
        event = None
        error = rejection
    return Record(count, f"event-{count}", event, error, payload.decode(errors="replace"))


def _as_json(event: Mapping[str, Any] | str | bytes) -> bytes:
    if isinstance(event, bytes):
        return event
    try:
        # Python's own encoder keeps NaN for the decoder to reject, where others turn it into null.
        return (event if isinstance(event, str) else json.dumps(event, default=_plain)).encode()
    except (TypeError, ValueError, RecursionError) as error:
        raise RejectedEvent("malformed", f"the event cannot be written as JSON: {error}") from None


def _plain(value: Any) -> Any:
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "tolist"):  # NumPy's numbers
        return value.tolist()
    raise TypeError(f"it holds a {type(value).__name__}")
