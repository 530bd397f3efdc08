"""The compressed batches of a fetch, rewritten as plain ones of bounded size before aiokafka sees them.

Nothing is lost by this. What does not fit is left for the next fetch, which begins where this one ends.
A record that is too large by itself gives way to a stand-in at its offset. The layout is Kafka's message format 2.
"""

import asyncio
import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

from aiokafka import ConsumerRecord
from aiokafka.record.util import calc_crc32c, decode_varint_py, encode_varint

from gridverdict.stream.kafka.fetching.codecs import DAMAGE, inflating

FETCH_BYTES = 16 * 2**20  # a fetch takes no further batch or record once it holds this much
READ_BYTES = 2**18  # inflated at a time. A read allocates this much, however small the batch.
ENVELOPE_BYTES = 2**16  # what a record may hold beside its value: its key, its headers and their lengths
HEAD_BYTES = 8192  # what is looked at of a record that is too large
KEY_BYTES = 1024  # a stand-in keeps this much of the key, which is enough for any grid's name
VALUE_BYTES = 4096  # and as much of the value as a rejection shows

TOO_LARGE = "gridverdict.too-large"  # a stand-in's header, with the size in bytes of the value that it stands for
DAMAGED = "gridverdict.damaged"  # or with why its batch could not be inflated

_HEADER = struct.Struct(">qiibIhiqqqhii")
_LENGTH_ENDS = 12  # the length counts the bytes after itself
_MAGIC_AT = 16
_CHECKED_FROM = 21  # the CRC covers the bytes after itself
_CODEC_BITS = 0b111
_VARINT_BYTES = 5


class _Header(NamedTuple):
    base_offset: int
    length: int
    leader_epoch: int
    magic: int
    crc: int
    attributes: int
    last_offset_delta: int
    first_timestamp: int
    max_timestamp: int
    producer_id: int
    producer_epoch: int
    base_sequence: int
    records: int


async def inflate_response(request: Any, response: Any, value_bytes: int) -> None:
    """Rewrite a fetch's response in place."""
    offsets = {(topic, number): offset for topic, wanted in request.topics for number, offset, _ in wanted}
    room = FETCH_BYTES
    for topic, partitions in response.topics:
        for index, (number, *middle, batches) in enumerate(partitions):
            if batches:
                plain = await inflate(batches, offsets[topic, number], value_bytes, room)
                partitions[index] = (number, *middle, plain)
                room -= len(plain)


async def inflate(batches: bytes, offset: int, value_bytes: int, room: int = FETCH_BYTES) -> bytes:
    """Plain batches that hold the records from `offset` on, or the first of them. With any room, some are there."""
    plain: list[bytes] = []
    for batch in _split(batches):
        if room <= 0:
            break
        whole = _inflate_whole(batch, value_bytes)
        if whole is None:
            # This may take seconds, and the group's heartbeats share the event loop.
            plain.append(await asyncio.to_thread(_inflate_part, batch, offset, value_bytes, room))
            break
        plain.append(whole)
        room -= len(whole)
    return b"".join(plain)


def header_of(record: ConsumerRecord, name: str) -> bytes | None:
    return next((value for key, value in record.headers if key == name), None)


def _split(batches: bytes) -> Iterator[bytes]:
    """A broker may cut the last batch short."""
    at = 0
    while at < len(batches):
        end = at + _LENGTH_ENDS + int.from_bytes(batches[at + 8 : at + _LENGTH_ENDS])
        yield batches[at:end]
        at = end


def _inflate_whole(batch: bytes, limit: int) -> bytes | None:
    """None for a batch that is damaged or inflates beyond the limit."""
    if len(batch) < _HEADER.size or batch[_MAGIC_AT] != 2:
        return batch
    header = _Header(*_HEADER.unpack_from(batch))
    if not header.attributes & _CODEC_BITS or header.crc != calc_crc32c(batch[_CHECKED_FROM:]):
        return batch  # aiokafka inflates no batch that is cut short or fails its CRC
    parts = []
    try:
        stream = inflating(header.attributes & _CODEC_BITS, batch[_HEADER.size :])
        while limit >= 0:
            parts.append(stream.read(READ_BYTES))
            limit -= len(parts[-1])
            if len(parts[-1]) < READ_BYTES:
                return _pack(header, parts)
    except DAMAGE:
        pass
    return None


def _inflate_part(batch: bytes, offset: int, value_bytes: int, room: int) -> bytes:
    header = _Header(*_HEADER.unpack_from(batch))
    wanted = max(offset - header.base_offset, 0)
    records = []
    try:
        for delta, record in _records(header, batch[_HEADER.size :], value_bytes + ENVELOPE_BYTES):
            if delta >= wanted:
                records.append(record)
                wanted = delta + 1
                room -= len(record)
                if room <= 0:
                    header = header._replace(last_offset_delta=delta)
                    break
    except DAMAGE as error:
        # Raising would stop the partition here for ever. Each later offset gets its stand-in from a later fetch.
        if wanted <= header.last_offset_delta:
            records.append(_stand_in(0, wanted, None, b"", DAMAGED, str(error)))
            header = header._replace(last_offset_delta=wanted)
    return _pack(header._replace(records=len(records)), records)


def _records(header: _Header, data: bytes, record_bytes: int) -> Iterator[tuple[int, bytes]]:
    """Each record or its stand-in, with its offset in the batch. A large one is inflated only to reach the next."""
    stream = inflating(header.attributes & _CODEC_BITS, data)
    unread = 0
    for _ in range(header.records):
        while unread:
            unread -= len(_read(stream, min(unread, READ_BYTES)))
        length = _read_length(stream)
        body = _read(stream, length if length <= record_bytes else HEAD_BYTES)
        unread = length - len(body)
        head = bytearray(body[:HEAD_BYTES])
        timestamp, at = decode_varint_py(head, 1)
        delta, at = decode_varint_py(head, at)
        yield delta, _shortened(timestamp, delta, head[at:], length) if unread else _varint(length) + body


def _shortened(timestamp: int, delta: int, rest: bytearray, length: int) -> bytes:
    """`rest` begins at the key's length."""
    key_bytes, at = decode_varint_py(rest, 0)
    key = None if key_bytes < 0 else bytes(rest[at : at + min(key_bytes, KEY_BYTES)])
    value = b""
    if key_bytes <= KEY_BYTES:
        value_bytes, at = decode_varint_py(rest, at + max(key_bytes, 0))
        value = bytes(rest[at : at + min(max(value_bytes, 0), VALUE_BYTES)])
        if length - value_bytes < ENVELOPE_BYTES:  # else the bulk is in the headers
            length = value_bytes
    return _stand_in(timestamp, delta, key, value, TOO_LARGE, str(length))


def _stand_in(timestamp: int, delta: int, key: bytes | None, value: bytes, mark: str, note: str) -> bytes:
    headers = _varint(1) + _field(mark.encode()) + _field(note.encode())
    return _field(b"\0" + _varint(timestamp) + _varint(delta) + _field(key) + _field(value) + headers)


def _pack(header: _Header, records: list[bytes]) -> bytes:
    length = _HEADER.size - _LENGTH_ENDS + sum(map(len, records))
    header = header._replace(length=length, attributes=header.attributes & ~_CODEC_BITS)
    checked = b"".join([_HEADER.pack(*header)[_CHECKED_FROM:], *records])
    return _HEADER.pack(*header._replace(crc=calc_crc32c(checked)))[:_CHECKED_FROM] + checked


def _read(stream: Any, size: int) -> bytes:
    if len(data := stream.read(size)) < size:
        raise EOFError("the batch ends within a record")
    return data


def _read_length(stream: Any) -> int:
    digits = bytearray(_read(stream, 1))
    while digits[-1] & 0x80 and len(digits) < _VARINT_BYTES:
        digits += _read(stream, 1)
    if digits[-1] & 0x80 or (length := decode_varint_py(digits, 0)[0]) < 0:
        raise ValueError("a record has no valid length")
    return length


def _varint(number: int) -> bytes:
    digits = bytearray()
    encode_varint(number, digits.append)
    return bytes(digits)


def _field(data: bytes | None) -> bytes:
    return _varint(-1) if data is None else _varint(len(data)) + data
