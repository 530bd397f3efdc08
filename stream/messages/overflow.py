"""Messages that are too large for their topic even when compressed.

The topic gets the message without its largest fields, and the overflow topic gets all of it, in parts.
"""

import hashlib
from collections.abc import Callable, Iterable

import msgspec

# A reader needs these to know what a message is about, and each is short.
_LABELS = frozenset(("schema", "grid", "event_id", "time", "verdict", "path", "objective", "alert"))


class Overflow(msgspec.Struct):
    """The whole message is on the overflow topic, as the values of the keys SHA256/0, SHA256/1 and so on."""

    sha256: str
    parts: int
    fields: list[str]  # those that were emptied

    def keys(self) -> list[bytes]:
        return [f"{self.sha256}/{index}".encode() for index in range(self.parts)]


class _Marked(msgspec.Struct):
    overflow: Overflow | None = None


def divide(message: bytes, fits: Callable[[bytes], bool], part_bytes: int) -> tuple[bytes, list[tuple[bytes, bytes]]]:
    """The shortened message, and the keys and values of the parts."""
    parts = [message[at : at + part_bytes] for at in range(0, len(message), part_bytes)]
    overflow = Overflow(hashlib.sha256(message).hexdigest(), len(parts), [])
    fields = msgspec.json.decode(message, type=dict[str, msgspec.Raw])
    short = message
    for name in sorted(fields.keys() - _LABELS, key=lambda name: (-len(fields[name]), name)):
        fields[name] = msgspec.Raw(b"[]" if bytes(fields[name]).startswith(b"[") else b"null")
        overflow.fields.append(name)
        if fits(short := msgspec.json.encode({**fields, "overflow": overflow})):
            break
    return short, list(zip(overflow.keys(), parts, strict=True))


def overflow_of(message: bytes) -> Overflow | None:
    try:
        return msgspec.json.decode(message, type=_Marked).overflow if b'"overflow":' in message else None
    except msgspec.DecodeError:
        return None


def rejoin(overflow: Overflow, parts: Iterable[bytes]) -> bytes | None:
    whole = b"".join(parts)
    return whole if hashlib.sha256(whole).hexdigest() == overflow.sha256 else None
