"""Confluent's wire format: a value names its schema in its first bytes, or in a header. This needs no library."""

import re
from collections.abc import Iterable
from typing import NamedTuple
from uuid import UUID

SCHEMA_HEADER = "__value_schema_id"

_BY_ID = b"\0"
_BY_GUID = b"\1"
_ID_ENDS = 5
_GUID_ENDS = 17
_UTF16_JSON = re.compile(rb"\0[{\[ \t\r\n]\0")  # no registry has given out ids as high as this would be


class Framed(NamedTuple):
    """A value and the id of its writer's schema. Protobuf's message indexes lead `body`."""

    schema: int | UUID
    body: bytes


def frame(schema: int, body: bytes) -> bytes:
    return _BY_ID + schema.to_bytes(_ID_ENDS - 1) + body


def unframe(value: bytes | None, headers: Iterable[tuple[str, bytes | None]]) -> Framed | None:
    """None for a value that names no schema."""
    if value is None:
        return None
    for name, header in headers:
        if name == SCHEMA_HEADER and header:
            if header.startswith(_BY_GUID) and len(header) >= _GUID_ENDS:
                return Framed(UUID(bytes=header[1:_GUID_ENDS]), header[_GUID_ENDS:] + value)
            if _starts_with_id(header):
                return Framed(int.from_bytes(header[1:_ID_ENDS]), header[_ID_ENDS:] + value)
    return Framed(int.from_bytes(value[1:_ID_ENDS]), value[_ID_ENDS:]) if _starts_with_id(value) else None


def _starts_with_id(data: bytes) -> bool:
    return data.startswith(_BY_ID) and len(data) >= _ID_ENDS and not _UTF16_JSON.match(data)
