"""Events: from bytes to a checked `Event`, or to a rejection that says what is wrong."""

from gridverdict.stream.events.codec import MAX_EVENT_BYTES, Event, decode_event, encode_event, peek
from gridverdict.stream.events.faults import REASONS
from gridverdict.stream.events.times import format_time, parse_time

__all__ = ["MAX_EVENT_BYTES", "REASONS", "Event", "decode_event", "encode_event", "format_time", "parse_time", "peek"]
