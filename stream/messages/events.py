"""The event as it travels, and the checks that need no case."""

import codecs
from collections.abc import Callable
from typing import Any

import msgspec

from gridverdict.models.contract.errors import RejectedEvent
from gridverdict.models.contract.update import ELEMENTS, Update
from gridverdict.stream.messages.faults import check_values, diagnose
from gridverdict.stream.messages.times import parse_time

MAX_EVENT_BYTES = 8 * 2**20  # bounds the memory and time that one event can take
MAX_META_BYTES = 16 * 2**10  # meta is copied into the event's verdict, so it must stay small
MAX_NAME_LENGTH = 256  # ids and grid names are repeated in keys, logs and verdicts


class Event(Update, kw_only=True):
    """New readings for one grid. It needs `time` and at least one update."""

    time: str | float
    grid: str | None = None
    id: str | int | None = None
    meta: dict[str, Any] | None = None


class _Label(msgspec.Struct):
    grid: Any = None
    id: Any = None


_EVENTS = msgspec.json.Decoder(Event)
_LABELS = msgspec.json.Decoder(_Label)
_ENCODER = msgspec.json.Encoder()
_KEYS = {name: element.__struct_fields__[0] for name, element in ELEMENTS.items()}
_UNREADABLE = (msgspec.MsgspecError, ValueError, RecursionError)


def decode_event(payload: bytes | None, respell_time: Callable[[Event], str] | None = None) -> Event:
    """Any bytes give an event or raise `RejectedEvent`. A load file's own times go through `respell_time`."""
    if not payload or payload.isspace():
        raise RejectedEvent("empty", "the payload is null" if payload is None else "the payload is blank")
    if len(payload) > MAX_EVENT_BYTES:
        raise RejectedEvent("too_large", f"the event is larger than the limit of {MAX_EVENT_BYTES:,} bytes")
    payload = payload.removeprefix(codecs.BOM_UTF8)
    try:
        event = _EVENTS.decode(payload)
    except _UNREADABLE as error:
        if "got `float`" in str(error) and (repaired := _with_whole_numbers(payload)):
            return decode_event(repaired, respell_time)
        raise diagnose(payload, str(error), Event.__struct_fields__) from None
    if respell_time and isinstance(event.time, str):
        event.time = respell_time(event)
    _check(event)
    return event


def encode_event(event: Event) -> bytes:
    return _ENCODER.encode(event)


def peek(payload: bytes | None, key: bytes | None = None) -> tuple[str | None, str | None]:
    """The grid (the payload's, else the Kafka key's) and the id, as far as they can be read. Never raises.

    Much cheaper than decoding, for routing an event and for labelling its rejection.
    """
    try:
        label = _LABELS.decode(payload.removeprefix(codecs.BOM_UTF8)) if payload else _Label()
    except _UNREADABLE:
        label = _Label()
    grid = label.grid if isinstance(label.grid, str) and label.grid else (key or b"").decode(errors="replace")
    event_id = str(label.id) if type(label.id) in (str, int) else ""
    return grid[:MAX_NAME_LENGTH] or None, event_id[:MAX_NAME_LENGTH] or None


def _with_whole_numbers(payload: bytes) -> bytes | None:
    """The payload with `"bus": 5.0` as `"bus": 5`, if it has such. JSON Schema allows both, and pandas writes 5.0."""
    try:
        document = msgspec.json.decode(payload)
        places = [(element, key) for name, key in _KEYS.items() for element in document.get(name) or ()]
        numbers = [(holder, key) for holder, key in [(document, "id"), *places] if type(holder.get(key)) is float]
        whole = [(holder, key) for holder, key in numbers if holder[key].is_integer() and abs(holder[key]) < 2**53]
        for holder, key in whole:
            holder[key] = int(holder[key])
        return _ENCODER.encode(document) if whole else None
    except (*_UNREADABLE, AttributeError, TypeError):
        return None


def _check(event: Event) -> None:
    if event.total_p_mw is None and not (
        event.loads or event.areas or event.generators or event.branches or event.dclines
    ):
        raise RejectedEvent(
            "empty", "the event has no update: give total_p_mw, areas, loads, generators, branches or dclines"
        )
    parse_time(event.time)
    for field, text in (("id", event.id), ("grid", event.grid)):
        if text is not None and len(str(text)) > MAX_NAME_LENGTH:
            raise RejectedEvent("too_large", f"{field} is longer than the limit of {MAX_NAME_LENGTH} characters")
    if event.meta:
        check_values(event.meta, ("meta",))
        if len(_ENCODER.encode(event.meta)) > MAX_META_BYTES:
            raise RejectedEvent("too_large", f"meta is larger than the limit of {MAX_META_BYTES:,} bytes")
