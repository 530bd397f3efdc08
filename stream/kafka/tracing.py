"""The W3C trace context of an event, which its answers carry on."""

import re
from collections.abc import Iterable

Headers = tuple[tuple[str, bytes], ...]

STATE_BYTES = 512  # as much of tracestate as the standard asks to be passed on

_PARENT = re.compile(rb"(?!ff)[0-9a-f]{2}-(?!0{32})[0-9a-f]{32}-(?!0{16})[0-9a-f]{16}-[0-9a-f]{2}")


def trace_headers(headers: Iterable[tuple[str, bytes | None]]) -> Headers:
    """A valid `traceparent`, with its `tracestate`. Of a header that is there twice, the last counts, as in Java."""
    last = {name.lower(): value or b"" for name, value in headers}
    if not _PARENT.fullmatch(parent := last.get("traceparent", b"")):
        return ()
    if 0 < len(state := last.get("tracestate", b"")) <= STATE_BYTES:
        return ("traceparent", parent), ("tracestate", state)
    return (("traceparent", parent),)
